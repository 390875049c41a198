"""Find objects and spots in a decomposition, and measure them."""
