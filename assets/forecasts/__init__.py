"""Forecasts, backtests, scenarios and advice."""
