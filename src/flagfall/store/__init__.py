"""The warehouse: its tables, lock, transactions, fingerprints and migrations."""
