"""From measurements of an image to the numbers that drive a solver."""
