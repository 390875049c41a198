"""The smooth part that the solver finds itself, as in the paper."""
