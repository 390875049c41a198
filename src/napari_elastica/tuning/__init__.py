"""Measure an image, and choose the solver's parameters from the measurements."""
