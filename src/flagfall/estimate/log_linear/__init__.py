"""Demand of constant elasticity, by trip length and transit access: Buchholz's equations 11 to 14."""
