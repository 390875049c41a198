"""Lazy decomposition with dask, by plane and by tile."""
