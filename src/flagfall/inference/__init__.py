"""Intervals, by resampling days through the whole chain."""
