"""The napari side: the widget, its workers, layers in and out, and sample data."""
