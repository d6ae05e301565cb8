"""Fit, predict, backtest, save and load on users' own data. Only `Forecaster` is public."""

from jaxcast.forecaster.forecaster import Forecaster

__all__ = ["Forecaster"]
