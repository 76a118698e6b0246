"""Forecasts, backtests and the cluster that can run them."""
