"""The log posterior and its gradient, in coordinates without bounds."""
