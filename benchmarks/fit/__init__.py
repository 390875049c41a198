"""Fit the recipes again: ``python -m benchmarks.fit [FOLDER]``."""
