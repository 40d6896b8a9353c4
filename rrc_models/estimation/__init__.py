"""From a spec and counts to a fit or a comparison, for any kind of model."""
