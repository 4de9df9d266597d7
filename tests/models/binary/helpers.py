"""Small tables, a fixed point of the parameters, and reference formulas that the tests of `binary-mixture` share."""

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

from zoo.models import lookup

SPEC = lookup("binary-mixture")

WEIGHT = np.array([0.2, 0.5, 0.3])
MEAN = np.array([-3.0, 0.5, 2.0])
VARIANCE = np.array([0.6, 2.0, 1.0])
POINT = {
    "beta_std": np.array([0.4, -0.7, 1.1]),
    "component_weight": WEIGHT,
    "component_mean": MEAN,
    "component_variance": VARIANCE,
    "unit_effect": np.linspace(-1, 1, 6),
}

# The settings for each file of real data.
REAL = {
    "ohio": {"covariates": "age + smoke"},
    "respiratory": {"covariates": "active + age + female + centre2 + baseline"},
    "toenail": {"covariates": "terbinafine * visit"},
    "crossover": {"covariates": "period + drug"},
    "weil_rats": {"covariates": "treated", "response": "survived", "trials": "n"},
    "baltimore_eye": {"covariates": "black"},
}


def small_table():
    return pd.DataFrame(
        {"id": list("aabbbcddee"), "y": [0, 1, 1, 0, 1, 0, 0, 1, 1, 1], "x": [1, 2, 3, 4, 1, 2, 3, 4, 1, 3]}
    )


def clustered(clusters, size, sd):
    """Return clusters with normal intercepts of exactly this SD, and a treatment that does nothing."""
    rng = np.random.default_rng(1)
    unit = np.arange(clusters * size) // size
    level = sd * stats.norm.ppf((rng.permutation(clusters) + 0.5) / clusters)
    return pd.DataFrame({"id": unit, "arm": unit % 2, "y": rng.binomial(1, special.expit(level[unit] - 0.5))})


def link_cdf(link, eta):
    weight, mean, variance, _ = link.mixture
    return special.ndtr((np.asarray(eta)[..., None] - mean) / np.sqrt(variance)) @ weight


def mean_over_levels(function):
    """Return the mean of a function of the level, under the mixture of `POINT`."""

    def integrand(level):
        return function(level) * (WEIGHT @ stats.norm.pdf(level, MEAN, np.sqrt(VARIANCE)))

    return integrate.quad_vec(integrand, -20, 20)[0]
