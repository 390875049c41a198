"""One decomposition from end to end: axes, scaling, missing pixels and the result."""
