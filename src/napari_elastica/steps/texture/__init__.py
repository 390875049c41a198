"""Separate texture from noise."""
