"""Plan a decomposition, and run it in memory: steps, smooth model, steps, checks."""
