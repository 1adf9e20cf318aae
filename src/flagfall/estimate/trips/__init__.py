"""Vacant taxis and riders' arrivals from trips alone, after Buchholz (2015)."""
