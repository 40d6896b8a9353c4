"""The compiled loops of a recursion: its mean, its losses, their solver, and its paths."""
