"""What assets work with: the study, its warehouse and the Dask cluster."""
