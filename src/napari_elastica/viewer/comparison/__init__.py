"""Ways to compare an image, its parts and their variants."""
