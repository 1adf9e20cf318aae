"""From an operator's files to frames of one shape, staged by feed and day."""
