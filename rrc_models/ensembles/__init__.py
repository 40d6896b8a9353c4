"""Mixtures of models: `auto` and `combine`."""
