"""Counts that are reported late or revised: what the recent ones will become."""
