"""The parts of the exact log density that involve the hyperparameters, in compiled code."""

import math
import weakref
from typing import Any

import numba
import numpy as np

from zoo.latent.observations import dispersion_logp
from zoo.latent.sampler.data import Density, Prior
from zoo.numerics import leroux
from zoo.numerics.jit import Array, inlined, kernel
from zoo.numerics.sparse import add_transposed, times

# The assemblies of this process that have custom priors, by `Density.custom_priors`. Compiled code cannot hold them.
ASSEMBLIES: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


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
        return bounds["lower"] + math.exp(position)
    return bounds["lower"] + (bounds["upper"] - bounds["lower"]) / (1.0 + math.exp(-position))


@kernel
def weights_at(density: Density, theta: Array) -> Array:
    """Return the weights of the structure matrices, followed by the row precision."""
    factors = density.factors
    summands = density.summands
    slots = np.zeros(summands[-1]["slot"] + 1)
    for index in range(len(theta)):
        slots[index] = theta[index]

    monomial = -1
    product = 1.0
    next_factor = 0
    for summand in summands:
        if summand["monomial"] != monomial:
            monomial = summand["monomial"]
            product = 1.0
        while next_factor < len(factors) and factors[next_factor]["monomial"] == monomial:
            factor = factors[next_factor]
            next_factor += 1
            base = factor["constant"] + factor["sign"] * slots[factor["slot"]]
            if factor["exponent"] == 1.0:
                product *= base
            elif factor["exponent"] == -1.0:
                product /= base
            else:
                product *= math.pow(base, factor["exponent"])
        slots[summand["slot"]] += summand["coefficient"] * product

    weights = density.weight_factors.copy()
    first_weight = len(slots) - len(weights)
    for k in range(len(weights)):
        weights[k] *= slots[first_weight + k]
    return weights


@kernel
def hyperparameters_logp(density: Density, theta: Array, indices: Array) -> float:
    """Return the terms of the log density that involve some hyperparameters, but neither the field nor the noise.

    These are the log prior, the hyperparameters' part of half the precision's log determinant, and the likelihood's
    normalising terms. The result is nan if a hyperparameter has rounded to one of its bounds.
    """
    logp = 0.0
    for index in indices:
        coefficients = density.hyperparameters[index]
        a = theta[index]
        if not coefficients["lower"] < a < coefficients["upper"]:
            return np.nan

        # A term whose coefficient is zero may be undefined at a, so it is skipped.
        logp += (coefficients["linear"] + coefficients["square"] * a) * a
        if coefficients["inverse"]:
            logp += coefficients["inverse"] / a
        if coefficients["log"] or coefficients["log_squared"]:
            log_a = math.log(a)
            logp += (coefficients["log"] + coefficients["log_squared"] * log_a) * log_a
        if coefficients["log_one_minus"]:
            logp += coefficients["log_one_minus"] * math.log(1.0 - a)
        if coefficients["log_one_plus"]:
            logp += coefficients["log_one_plus"] * math.log(1.0 + a)
        if coefficients["student"]:
            standardised = a / coefficients["student_scale"]
            logp += coefficients["student"] * math.log1p(standardised * standardised)
        if coefficients["leroux_logdet"]:
            logp += coefficients["leroux_logdet"] * leroux.logdet(density.graph, a)
        if coefficients["has_custom_prior"]:
            logp += _custom_logp(density.custom_priors, index, a)
        if coefficients["is_dispersion"]:
            observations = density.observations
            dispersion = math.pow(a, coefficients["scale_power"])
            logp += dispersion_logp(observations.is_overdispersed, observations.counts, dispersion)
    return logp


@kernel
def _custom_logp(key: int | None, index: int, value: float) -> float:
    """Return a log prior that only Python can evaluate. Numba drops the call to Python if the key is None."""
    if key is None:
        return 0.0
    return _call_python(key, index, value)


@kernel
def _call_python(key: int, index: int, value: float) -> float:
    with numba.objmode(logp="float64"):
        logp = _log_prior_in_python(key, index, value)
    return logp


def _log_prior_in_python(key: int, index: int, value: float) -> float:
    return ASSEMBLIES[key].by_entry[index].logp(value)


@kernel
def prior_squares(density: Density, field: Array) -> Array:
    """Return what each weight multiplies in x' Q x. The entry of the row precision is 0."""
    squares = np.zeros(len(density.weight_factors))
    starts, columns, values = density.prior.roots

    # The rows of one weight are neighbours, so their sum stays in a register.
    current = np.uint32(0)
    total = 0.0
    for root, k in enumerate(density.prior.weight_index):
        if k != current:
            squares[current] = total
            current = k
            total = 0.0
        value = 0.0
        for entry in range(starts[root], starts[root + 1]):
            value += values[entry] * field[columns[entry]]
        total += value * value
    squares[current] = total
    return squares


@inlined
def prior_logp_adding_grad(prior: Prior, weights: Array, field: Array, grad: Array) -> float:
    """Return -x' Q x / 2, and add its gradient to `grad`."""
    logp = 0.0
    roots = times(prior.roots, field)
    for row, k in enumerate(prior.weight_index):
        logp -= 0.5 * weights[k] * roots[row] ** 2
        roots[row] *= -weights[k]
    add_transposed(prior.roots, roots, grad)
    return logp
