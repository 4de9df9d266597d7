"""Forecasts of the area models, and their backtests."""

from zoo.models.hiv.predict.backtest import read_held_out, score_areas
from zoo.models.hiv.predict.future import Future, future_of
from zoo.models.hiv.predict.tables import NO_DATA, forecast_table
from zoo.models.hiv.predict.totals import score_totals

__all__ = ["NO_DATA", "Future", "forecast_table", "future_of", "read_held_out", "score_areas", "score_totals"]
