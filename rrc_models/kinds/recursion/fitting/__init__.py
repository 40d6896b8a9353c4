"""What the methods of estimation share: starts, the search, covariances and criteria."""
