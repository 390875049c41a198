"""Objects and spots in the widget: their layers, their controls and their table."""
