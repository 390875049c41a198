"""A writer for each format, and the functions that drive them."""
