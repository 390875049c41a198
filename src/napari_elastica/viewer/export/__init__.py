"""Results out of the viewer and into files."""
