"""Everything that writes to ClickHouse: the loader, migrations and retention."""
