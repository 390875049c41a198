"""What the controls of the widget do, a module for each group of them."""
