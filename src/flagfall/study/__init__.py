"""The study file, presets, calendar and tariff."""
