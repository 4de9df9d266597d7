"""Forecasts and backtests.

`independent.py` and `drift.py` simulate from the two models. `forecast.py` and `backtest.py` work on either.
"""
