"""The sections of the study file, one module per area."""
