"""Uneven illumination, fitted to the background apart from the solver."""
