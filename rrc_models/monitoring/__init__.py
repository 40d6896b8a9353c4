"""Outbreak detection: each count is judged against a baseline that outbreaks have not raised."""
