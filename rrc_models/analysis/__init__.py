"""From a fit to summaries, diagnostics, tests and theoretical moments."""
