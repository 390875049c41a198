"""Decompose files and folders, for the command line and the widget alike."""
