"""The method `"bayes"`: priors, NUTS, and laws that average over the draws."""
