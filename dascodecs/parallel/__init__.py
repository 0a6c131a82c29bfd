"""Tasks on threads or on a dask cluster. Nothing here knows of DAS."""
