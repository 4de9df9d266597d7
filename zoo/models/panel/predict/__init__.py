"""Predictions of counts and of their sums, backtests, and leave-one-out densities."""

from zoo.models.panel.predict.backtesting import backtest
from zoo.models.panel.predict.forecast import predict, summarise
from zoo.models.panel.predict.loo import leave_one_out
from zoo.models.panel.predict.scenario import Rows
from zoo.models.panel.predict.simulator import Simulator

__all__ = ["Rows", "Simulator", "backtest", "leave_one_out", "predict", "summarise"]
