"""The structural model: its settings, its calendar, its pass over the counts and its paths."""
