"""Figures of R(t), forecasts, backtests and scenarios."""
