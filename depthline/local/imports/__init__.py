"""Loads history files into ClickHouse, through the same books and loader as the running pipeline."""
