"""A session's whole state as bytes. `codec` reads and writes them; each version has a module."""
