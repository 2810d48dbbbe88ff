"""Everything that reads ClickHouse, and the connection to it."""
