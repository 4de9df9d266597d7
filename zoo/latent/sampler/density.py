"""The parts of the exact log density that involve the hyperparameters, in compiled code."""

import math

import numpy as np

from zoo.latent.sampler.data import Density
from zoo.numerics import leroux
from zoo.numerics.jit import Array, kernel


@kernel
def unconstrain(hyperparameters: Array, index: int, value: float) -> tuple[float, float]:
    """Return a hyperparameter's log or logit, and log|d value / d position| up to a constant."""
    bounds = hyperparameters[index]
    log_above_lower = math.log(value - bounds["lower"])
    if bounds["upper"] == np.inf:
        return log_above_lower, log_above_lower

    log_below_upper = math.log(bounds["upper"] - value)
    return log_above_lower - log_below_upper, log_above_lower + log_below_upper


@kernel
def constrain(hyperparameters: Array, index: int, position: float) -> float:
    """Return the value of a hyperparameter from its log or logit."""
    bounds = hyperparameters[index]
    if bounds["upper"] == np.inf:
        return math.exp(position)
    return bounds["lower"] + (bounds["upper"] - bounds["lower"]) / (1.0 + math.exp(-position))


@kernel
def weights_at(density: Density, theta: Array) -> Array:
    """Return the weights of the structure matrices, followed by the row precision."""
    weights = density.weight_factors.copy()
    powers = density.powers
    for index, a in enumerate(theta):
        for k in range(len(weights)):
            for j, base in enumerate((a, 1.0 - a, 1.0 + a)):
                power = powers[index, k, j]
                for _ in range(abs(power)):
                    weights[k] *= base if power > 0 else 1.0 / base
    return weights


@kernel
def hyperparameters_logp(density: Density, theta: Array, indices: Array) -> float:
    """Return the log prior of some hyperparameters, plus their part of half the precision's log determinant.

    The result is nan if a hyperparameter has rounded to one of its bounds.
    """
    logp = 0.0
    for index in indices:
        coefficients = density.hyperparameters[index]
        a = theta[index]
        if not coefficients["lower"] < a < coefficients["upper"]:
            return np.nan

        # A term whose coefficient is zero may be undefined at a, so it is skipped.
        logp += coefficients["linear"] * a
        if coefficients["inverse"]:
            logp += coefficients["inverse"] / a
        if coefficients["log"]:
            logp += coefficients["log"] * math.log(a)
        if coefficients["log_one_minus"]:
            logp += coefficients["log_one_minus"] * math.log(1.0 - a)
        if coefficients["log_one_plus"]:
            logp += coefficients["log_one_plus"] * math.log(1.0 + a)
        if coefficients["leroux_logdet"]:
            logp += coefficients["leroux_logdet"] * leroux.logdet(density.graph, a)
    return logp
