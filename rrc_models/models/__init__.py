"""A spec with parameters, run on counts: one file for each kind of model."""
