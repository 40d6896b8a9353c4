"""From a forecast to a decision: totals and orders."""
