"""Structural models that learn from all the series of a panel."""
