"""Recursions that need a whole panel: coupled to their neighbours, or with shared parameters."""
