"""Checks of the raw files before any run: which are there, a proposed column mapping, and a cleaned sample."""
