"""In and out: user input to counts, time labels, files, saved results and example data."""
