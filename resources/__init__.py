"""The resources of assets: the study, its warehouse and the Dask cluster."""
