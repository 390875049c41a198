"""Even out bleaching and flicker over the frames of a movie, or fading with depth."""
