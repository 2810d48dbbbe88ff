"""Settings, secrets, limits, and the parser of the config file."""
