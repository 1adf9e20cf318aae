"""The market model on arrays: matching, drivers, riders and their equilibrium. Start with `reference.py`."""
