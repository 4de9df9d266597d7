"""Dates, weeks, clock times and visits, and the evenly spaced periods behind them."""
