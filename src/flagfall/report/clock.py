"""Ordering hours across midnight."""

import numpy as np


def running(hours: np.ndarray) -> np.ndarray:
    """Clock hours, with those after midnight numbered from 24 if they continue an evening."""
    known = np.unique(hours[np.isfinite(hours)])
    gaps = np.flatnonzero(np.diff(known) > 1)
    if not (len(gaps) and known[0] == 0 and known[-1] == 23):
        return hours
    return np.where(hours <= known[gaps[np.diff(known)[gaps].argmax()]], hours + 24, hours)
