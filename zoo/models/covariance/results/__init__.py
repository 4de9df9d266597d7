"""The tables that are worked out from the draws."""

from zoo.models.covariance.results.covariances import (
    covariance_estimates,
    dic,
    garps,
    losses,
    probability_equal,
    quadratic,
    sharing,
    stein,
)
from zoo.models.covariance.results.trial import trial_tables

__all__ = [
    "covariance_estimates",
    "dic",
    "garps",
    "losses",
    "probability_equal",
    "quadratic",
    "sharing",
    "stein",
    "trial_tables",
]
