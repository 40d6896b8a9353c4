"""The method `"bayes"`: priors, a chart of the space, NUTS, and what a fit says of the draws."""
