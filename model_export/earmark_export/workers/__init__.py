"""Reads files in processes that may crash or hang, here or on a Dask cluster."""
