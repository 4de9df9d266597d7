"""The weights of the matrix stick-breaking process (Dunson, Xue and Carin 2008).

Entry j of group m picks candidate h with probability pi = U_mh X_jh prod_{l < h} (1 - U_ml X_jl). The moves work with
the complements `u_rest` = 1 - U and `x_rest` = 1 - X, which keep their precision when U or X is close to 1.
"""

import math

import numpy as np

from zoo.models.covariance.gibbs.state import Hyperpriors, Part
from zoo.numerics.elementary import exp_negative
from zoo.numerics.jit import Array, inlined, kernel, vectorised
from zoo.numerics.vectors import sum_of


@vectorised
def _exponentiate(sticks: Array, factor: float, out: Array) -> None:
    for i in range(len(out)):
        out[i] = exp_negative(-factor * sticks[i])


@kernel
def complements(sticks: Array, factor: float) -> Array:
    """Return 1 - U from the sticks -log(1 - U), after multiplying the sticks by `factor`."""
    out = np.empty(sticks.shape)
    _exponentiate(sticks.reshape(-1), factor, out.reshape(-1))
    return out


@inlined
def pass_probability(u_rest: float, x_rest: float) -> float:
    """Return 1 - U X, the probability of passing a candidate over."""
    return u_rest + x_rest - u_rest * x_rest


@inlined
def fill_weights(u_rest: Array, x_rest: Array, m: int, j: int, out: Array) -> None:
    """Set `out` to the weights pi of entry j in group m."""
    remaining = 1.0
    for h in range(len(out) - 1):
        out[h] = remaining * (1.0 - u_rest[m, h]) * (1.0 - x_rest[j, h])
        remaining *= pass_probability(u_rest[m, h], x_rest[j, h])
    out[-1] = remaining


@kernel
def log_prior(part: Part, prior: Hyperpriors) -> float:
    """Return the joint log prior of a part's labels, sticks, alpha and beta, up to a constant."""
    u_rest = complements(part.group_stick, 1.0)
    x_rest = complements(part.entry_stick, 1.0)
    labels = part.label
    total = 0.0

    for m in range(len(u_rest)):
        for j in range(len(x_rest)):
            label = labels[m, j]
            weight = 1.0
            if label < u_rest.shape[1]:
                weight = (1.0 - u_rest[m, label]) * (1.0 - x_rest[j, label])
            for h in range(label):
                weight *= pass_probability(u_rest[m, h], x_rest[j, h])
            total += math.log(weight)

    for sticks, concentration in ((part.group_stick, part.alpha[0]), (part.entry_stick, part.beta[0])):
        total += (sticks.size + prior.stick_shape - 1) * math.log(concentration)
        total -= concentration * (sum_of(sticks.reshape(-1)) + prior.stick_rate)
    return total
