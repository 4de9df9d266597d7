"""Forecasts and backtests.

`independent.py` and `drift.py` simulate from the two models, and `wave.py` has the milestones of the second.
`forecast.py` and `backtest.py` work on either.
"""
