"""Exports of stored data, as Parquet or as Tardis CSV files."""
