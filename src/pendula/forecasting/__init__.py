"""Transmission over time, forecasts, backtests, scenarios and the test of commuting."""
