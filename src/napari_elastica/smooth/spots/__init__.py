"""Small spots on a wider background: their size, and the background under them."""
