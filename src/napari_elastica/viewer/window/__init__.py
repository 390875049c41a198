"""What happens in the window, as the few signals that the widget needs."""
