"""The Great Expectations suite of each table."""
