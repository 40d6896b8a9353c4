"""From a fit to predictions and forecasts."""
