"""Estimate the illumination: a smooth surface, fitted on coarse bins while ignoring edges."""
