"""A reader for each format. None loads more pixels than it is asked for."""
