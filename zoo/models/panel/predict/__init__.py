"""Predictions of counts and of their sums, and backtests."""

from zoo.models.panel.predict.backtesting import backtest
from zoo.models.panel.predict.forecast import predict, summarise
from zoo.models.panel.predict.scenario import Rows
from zoo.models.panel.predict.simulator import Simulator

__all__ = ["Rows", "Simulator", "backtest", "predict", "summarise"]
