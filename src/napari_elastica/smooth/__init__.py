"""The smooth models: what the smooth part holds, and how it is found. Each has a folder."""
