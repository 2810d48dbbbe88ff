"""Exports of stored data, as Parquet, Tardis CSV, hftbacktest or DBN files."""
