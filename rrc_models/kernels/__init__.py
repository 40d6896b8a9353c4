"""Compiled loops on plain arrays. Private: they know nothing of specs or datasets."""
