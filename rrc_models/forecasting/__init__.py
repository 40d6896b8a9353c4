"""From a fit to predictions, forecasts, scores, backtests and ensembles."""
