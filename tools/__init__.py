"""Generators of files that are kept in the repository. Each has a make target."""
