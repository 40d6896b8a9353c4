"""Boosted trees that learn from all series of a panel, each scaled by its own level."""
