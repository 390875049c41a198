"""Collaborative filtering of similar blocks, as in BM3D."""
