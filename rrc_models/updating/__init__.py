"""`update`: a fit brought up to date with later counts, revised counts and new series."""
