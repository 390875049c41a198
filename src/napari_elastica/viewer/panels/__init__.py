"""The widget's panels. They hold what the user entered, and start no work."""
