"""The only code that opens DuckDB: write, migrate, publish, read."""
