"""The layers that this package adds: whose they are, where they lie and how they look."""
