"""What the compiled moves read and write. All of it is on the centred and scaled data.

Time t is regressed on times 0 to t - 1 among the subjects who have not dropped out, so dropout is integrated
out exactly. Its GARPs are the entries from `first_of(t)` on.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.numerics import normal
from zoo.numerics.jit import Array, inlined, inner, leaf

# Whether a kernel draws, or only gives a density. For a literal True and False, Numba would compile it twice.
DRAW: Any = np.True_
KEEP: Any = np.False_


class Part(NamedTuple):
    """The GARPs or the log innovation variances, as (group, entry) values chosen from (H, block) candidates."""

    value: Array
    candidate: Array
    block: Array
    label: Array
    group_stick: Array  # -log(1 - U), as (group, H - 1)
    entry_stick: Array  # -log(1 - X), as (entry, H - 1)
    alpha: Array
    beta: Array
    free: Array  # whether alpha and beta are random


class Hyper(NamedTuple):
    slab_shape: float
    slab_scale: float
    stick_shape: float
    stick_rate: float
    lambda_shape: float
    lambda_rate: float
    rho: float
    omega_shape: float
    omega_scale: float
    psi_variance: float
    mean_sd: float
    flat_subjects: float


class Data(NamedTuple):
    hyper: Hyper
    present: Array  # (group, time): the subjects who have not dropped out
    basis: Array
    lag: Array  # of each block of GARPs, less 1
    zero_prior: Array  # (2, lag); empty where no GARP can be zero
    rows: Array  # (group, time) pairs, in runs that share no candidate with each other
    run_starts: Array
    gaps: Array  # (subject with gaps, time)


class Seen(NamedTuple):
    """The subjects with gaps, and then a few rows that have the cross-products of all the others who share a group
    and a last time. A row's mean is `constant` times its group's, plus x beta."""

    group: Array
    last: Array
    constant: Array
    filled: Array  # (row, time)
    x: Array  # (row, time, covariate)


class State(NamedTuple):
    garps: Part
    variances: Part
    slab_variance: Array
    zero_chance: Array
    lambda1: Array
    lambda2: Array
    psi: Array
    omega: Array
    mean_coefficient: Array
    covariate_coefficient: Array
    seen: Seen
    offset: Array  # (row, time): the mean
    cross: Array  # (group, time, time2, time3): cross-products about it, of those who have not dropped out by `time`

    def __getattr__(self, name: str) -> Any:
        """A part's variables, by their names in the `pm.Model`."""
        if name == "log_variance_candidate":
            return self.variances.candidate
        if name == "variance_candidate":
            return np.exp(self.variances.candidate)
        part, _, field = name.partition("_")
        if part in ("garp", "variance"):
            return getattr(self.garps if part == "garp" else self.variances, field)
        raise AttributeError(name)


@inlined
def first_of(t: int) -> int:
    return t * (t - 1) // 2


@leaf
def choose(part: Part) -> None:
    """Bring the values up to date with the labels and candidates."""
    for m in range(len(part.value)):
        for j in range(part.value.shape[1]):
            part.value[m, j] = part.candidate[part.label[m, j], part.block[m, j]]


@inner
def count_users(part: Part) -> Array:
    """How many entries choose each candidate."""
    users = np.zeros(part.candidate.shape)
    for m in range(len(part.value)):
        for j in range(part.value.shape[1]):
            users[part.label[m, j], part.block[m, j]] += 1
    return users


@inner
def everything(part: Part) -> Array:
    """A 1 for each candidate."""
    return np.ones(part.candidate.shape)


@leaf
def sum_of(table: Array) -> float:
    total = 0.0
    for i in range(len(table)):
        for j in range(table.shape[1]):
            total += table[i, j]
    return total


@inner
def transposed(table: Array) -> Array:
    out = np.empty((table.shape[1], len(table)))
    for i in range(len(table)):
        for j in range(table.shape[1]):
            out[j, i] = table[i, j]
    return out


@inner
def draw_whitened(lower: Array, whitened: Array, rng: np.random.Generator) -> Array:
    """A draw from the normal with precision L L', given L^-1 times its linear term."""
    z = np.empty(len(whitened))
    for i in range(len(z)):
        z[i] = whitened[i] + rng.standard_normal()
    return normal.backward(lower, z)


@leaf
def residual_squares(cross: Array, garps: Array, t: int) -> float:
    """The sum of squared innovations at time t, from one group's cross-products there and all its GARPs."""
    total, first = cross[t, t], first_of(t)
    for k in range(t):
        if garps[first + k] != 0:
            fitted = 0.0
            for other in range(t):
                fitted += cross[k, other] * garps[first + other]
            total += garps[first + k] * (fitted - 2 * cross[t, k])
    return max(total, 0.0)


@leaf
def redraw_gamma(shape: float, rate: float, x: Array, rng: np.random.Generator) -> float:
    """Replace `x[0]` by a draw. Returns the change in its log density."""
    old, x[0] = x[0], rng.standard_gamma(shape) / rate
    return (shape - 1.0) * math.log(x[0] / old) - rate * (x[0] - old)


@leaf
def log_gamma_draw(shape: float, rng: np.random.Generator) -> float:
    """The log of a standard gamma draw, which for a small shape would itself underflow."""
    if shape >= 1:
        return math.log(rng.standard_gamma(shape))
    return math.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential() / shape
