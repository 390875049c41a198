"""Zeiss' CZI."""
