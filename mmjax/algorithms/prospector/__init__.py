"""Prospector, the default solver."""
