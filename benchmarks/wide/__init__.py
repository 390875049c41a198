"""Harm, steadiness, warnings, the cartoon, spots, stripes and movies, on many kinds of image."""
