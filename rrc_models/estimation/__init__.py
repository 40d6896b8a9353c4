"""From a spec and counts to a fit: estimators, covariances and criteria."""
