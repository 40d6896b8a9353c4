"""How good forecasts were: scores, backtests, baselines and tests of accuracy."""
