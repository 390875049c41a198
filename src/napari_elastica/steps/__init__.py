"""The steps before and after the solve. Each has a folder."""
