"""One decoder per feed."""
