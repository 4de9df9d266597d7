"""The data and the state of the population of curves, which the two schemes share.

Row l of `theta`, `alpha`, `beta` and the other arrays belongs to theta_(l+1). Under --errors drift, the rows `SIZE` and
`RATE` hold logarithms.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from zoo.models.richards.curve import RATE, SIZE, TIME
from zoo.models.richards.priors import CurvePriors
from zoo.numerics.jit import Array, Rng, inlined, kernel
from zoo.numerics.records import by_reference
from zoo.steps.base import Values

# The columns of X have unit length, so a singular value below this is rounding error.
RANK_TOLERANCE = 1e-10


@by_reference
class Population(NamedTuple):
    """The covariates, and the priors of the thetas as `CurvePriors` describes them."""

    pooled: bool
    location_mean: Array
    location_variance: Array
    alpha_mean: Array
    alpha_variance: Array
    variance_shape: Array
    variance_scale: Array
    horseshoe_df: float
    covariates: Array  # X', as (covariate, unit)
    gram: Array  # X'X
    basis: Array  # B, an orthonormal basis of the columns of X, as (unit, rank)
    loadings: Array  # X'B, as (covariate, rank)
    block_members: Array  # Each unit alone, and then each set of units with the same covariates
    block_starts: Array


class ModelData(Protocol):
    """The data of either scheme."""

    @property
    def population(self) -> Population: ...


class ModelState(Protocol):
    """The fields that the state of either scheme has. A variable that the model lacks is zero or empty."""

    @property
    def theta(self) -> Array: ...
    @property
    def xi(self) -> Array: ...
    @property
    def alpha(self) -> Array: ...
    @property
    def sigma2_theta(self) -> Array: ...
    @property
    def beta(self) -> Array: ...
    @property
    def tau(self) -> Array: ...
    @property
    def lam(self) -> Array: ...


class Curve(NamedTuple):
    """One unit's parameters as the state holds them, with eta = log xi."""

    size: float
    rate: float
    time: float
    eta: float


class Shape(NamedTuple):
    """The three parameters of a `Curve` other than its size. The paper's "shape" is xi = exp(eta) alone."""

    rate: float
    time: float
    eta: float


class Gaussian(NamedTuple):
    """A univariate normal distribution."""

    mean: float
    variance: float


class CurvePrior(NamedTuple):
    """The independent normal priors of the parameters of a `Curve`."""

    size: Gaussian
    rate: Gaussian
    time: Gaussian
    eta: Gaussian


def build_population(x: Array, priors: CurvePriors) -> Population:
    """Return the population's data, for the (unit, covariate) matrix `x`."""
    left_vectors, singular_values, _ = np.linalg.svd(x, full_matrices=False)
    basis = left_vectors[:, singular_values > RANK_TOLERANCE]

    blocks = [np.array([i]) for i in range(len(x))]
    if x.size:
        _, pattern, sizes = np.unique(x, axis=0, return_inverse=True, return_counts=True)
        blocks += [np.flatnonzero(pattern == shared) for shared in np.flatnonzero(sizes > 1)]

    return Population(
        pooled=priors.pooled,
        location_mean=priors.location_mean,
        location_variance=priors.location_variance,
        alpha_mean=priors.alpha_mean.copy(),
        alpha_variance=priors.alpha_variance.copy(),
        variance_shape=priors.variance_shape,
        variance_scale=priors.variance_scale,
        horseshoe_df=priors.horseshoe_df,
        covariates=np.ascontiguousarray(x.T),
        gram=x.T @ x,
        basis=np.ascontiguousarray(basis),
        loadings=np.ascontiguousarray(x.T @ basis),
        block_members=np.concatenate(blocks),
        block_starts=np.cumsum([0, *map(len, blocks)]),
    )


def hyperparameter_arrays(values: Values) -> dict[str, Array]:
    """Return new arrays for the fields of `ModelState` other than `theta` and `xi`."""
    return {
        "alpha": array_or_zeros(values, "alpha", (3,)),
        "sigma2_theta": array_or_zeros(values, "sigma2_theta", (3,)),
        "beta": array_or_zeros(values, "beta", (3, 0)),
        "tau": array_or_zeros(values, "tau", (3,)),
        "lam": array_or_zeros(values, "lam", (3, 0)),
    }


def array_or_zeros(values: Values, name: str, shape: tuple[int, ...]) -> Array:
    """Return a copy of a variable's values, or zeros of this shape if the model lacks the variable."""
    return np.array(values[name], dtype=float, order="C") if name in values else np.zeros(shape)


@inlined
def log_normal(x: float, normal: Gaussian) -> float:
    """Return the normal log density at x, without its term in pi."""
    return -0.5 * (math.log(normal.variance) + (x - normal.mean) ** 2 / normal.variance)


@inlined
def draw_normal(normal: Gaussian, rng: Rng) -> float:
    """Return a draw from the normal distribution."""
    return normal.mean + math.sqrt(normal.variance) * rng.standard_normal()


@kernel
def shape_log_prior(shape: Shape, prior: CurvePrior) -> float:
    """Return the log prior density of a shape."""
    return log_normal(shape.rate, prior.rate) + log_normal(shape.time, prior.time) + log_normal(shape.eta, prior.eta)


@kernel
def draw_shape(prior: CurvePrior, rng: Rng) -> Shape:
    """Return a shape from the prior."""
    return Shape(draw_normal(prior.rate, rng), draw_normal(prior.time, rng), draw_normal(prior.eta, rng))


@inlined
def shape_of(curve: Curve) -> Shape:
    """Return a curve's parameters other than its size."""
    return Shape(curve.rate, curve.time, curve.eta)


@inlined
def with_size(size: float, shape: Shape) -> Curve:
    """Return the curve that has this size and this shape."""
    return Curve(size, shape.rate, shape.time, shape.eta)


@kernel
def curve_of(state: ModelState, i: int) -> Curve:
    """Return the parameters of unit i."""
    theta = state.theta
    return Curve(theta[SIZE, i], theta[RATE, i], theta[TIME, i], math.log(state.xi[i]))


@kernel
def set_curve(state: ModelState, i: int, curve: Curve) -> None:
    """Set the parameters of unit i."""
    theta = state.theta
    theta[SIZE, i] = curve.size
    theta[RATE, i] = curve.rate
    theta[TIME, i] = curve.time
    state.xi[i] = math.exp(curve.eta)


@kernel
def mean_curve(state: ModelState, members: Array) -> Curve:
    """Return the mean of each parameter over some units."""
    size = rate = time = eta = 0.0
    for i in members:
        curve = curve_of(state, i)
        size += curve.size
        rate += curve.rate
        time += curve.time
        eta += curve.eta
    count = len(members)
    return Curve(size / count, rate / count, time / count, eta / count)


@inlined
def translated(curve: Curve, old_mean: Curve, new_mean: Curve) -> Curve:
    """Return a member's curve after the mean of its block has moved."""
    return Curve(
        curve.size + new_mean.size - old_mean.size,
        curve.rate + new_mean.rate - old_mean.rate,
        curve.time + new_mean.time - old_mean.time,
        curve.eta + new_mean.eta - old_mean.eta,
    )


@kernel
def copy_matrix(target: Array, source: Array) -> None:
    """Do `target[:] = source` for two matrices, which Numba would be slow to compile."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@inlined
def softplus(x: float) -> float:
    """Return log(1 + exp(x)) without overflow."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
