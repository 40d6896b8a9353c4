"""A file for each method of estimation; each has `estimate(plan, job)`."""
