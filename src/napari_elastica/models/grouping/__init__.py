"""Collaborative filtering of like blocks, after Dabov, Foi, Katkovnik and Egiazarian (2007)."""
