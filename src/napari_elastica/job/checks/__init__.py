"""Warnings that come from looking at a result, whoever chose its parameters."""
