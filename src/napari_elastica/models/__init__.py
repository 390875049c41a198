"""The numerical models. Each works on one plane or volume, and knows nothing of files or axes."""
