"""A shading that was given, such as a flat field."""
