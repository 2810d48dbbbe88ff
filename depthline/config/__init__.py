"""Settings, secrets and limits, and the config file that they come from."""
