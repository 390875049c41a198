"""The smooth part, fitted on a coarse grid to what lies between the edges."""
