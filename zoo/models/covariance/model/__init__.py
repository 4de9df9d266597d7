"""The model of `grouped-covariance`. Read `definition.py` first: it has the equations and the `pm.Model`."""

from zoo.models.covariance.model.contract import GroupedCovariance
from zoo.models.covariance.model.definition import define

__all__ = ["GroupedCovariance", "define"]
