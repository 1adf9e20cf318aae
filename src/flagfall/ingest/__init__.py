"""Reading an operator's files into frames of one schema, staged by feed and day."""
