"""Writing safely: the guard for sources, staged writes, records, and the shading file."""
