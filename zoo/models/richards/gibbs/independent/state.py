"""What the compiled moves read and write when the errors are independent."""

from typing import NamedTuple

import numpy as np

from zoo.models.richards.curve import RATE, SIZE, THETAS, TIME
from zoo.models.richards.data.series import Series
from zoo.models.richards.gibbs.independent.products import N_COLUMNS, N_ROWS, ONE, Y, evaluate_curve, fill_products
from zoo.models.richards.gibbs.independent.ridge import Approximation, empty_approximation
from zoo.models.richards.gibbs.population import (
    Population,
    Shape,
    array_or_zeros,
    build_population,
    curve_of,
    hyperparameter_arrays,
    shape_of,
)
from zoo.models.richards.priors import CurvePriors
from zoo.models.richards.rough import RoughFit
from zoo.numerics.jit import Array, inlined, kernel
from zoo.numerics.records import by_reference
from zoo.steps.base import Values


@by_reference
class Data(NamedTuple):
    """The fields of `Series`, `RoughFit` and `CurvePriors` that the moves read, under the same names."""

    population: Population
    t: Array
    y: Array
    starts: Array
    pivot: Array
    noise_shape: float
    noise_scale: Array
    has_theta0: bool
    baseline_mean: Array
    baseline_variance: Array
    positive_rate: bool


@by_reference
class State(NamedTuple):
    """The variables, the summaries that every move keeps up to date, and work space."""

    theta: Array
    xi: Array
    alpha: Array
    sigma2_theta: Array
    beta: Array
    tau: Array
    lam: Array
    sigma2: Array  # One for all the units, or one for each
    theta0: Array

    products: Array  # (unit, 4, 6), as `products.py` describes them
    centring: Array  # For each unit, 0 unless theta0 is integrated out (see `baseline.py`)
    sum_of_y: Array
    sum_of_y_squared: Array

    vectors: Array  # h and its derivatives, for one unit at a time
    proposed_products: Array
    member_products: Array
    approximation: Approximation

    @property
    def theta1(self) -> Array:
        return self.theta[SIZE]

    @property
    def theta2(self) -> Array:
        return self.theta[RATE]

    @property
    def theta3(self) -> Array:
        return self.theta[TIME]


def build_data(series: Series, rough: RoughFit, priors: CurvePriors) -> Data:
    """Return the moves' data, which share the array of observations with `series`."""
    return Data(
        population=build_population(series.x, priors),
        t=series.t,
        y=series.y,
        starts=series.starts,
        pivot=rough.pivot,
        noise_shape=priors.noise_shape,
        noise_scale=priors.noise_scale,
        has_theta0=priors.has_theta0,
        baseline_mean=priors.baseline_mean,
        baseline_variance=priors.baseline_variance,
        positive_rate=priors.positive_rate,
    )


def build_state(data: Data, values: Values) -> State:
    """Return a new state that holds these values of the variables."""
    n_units = len(data.starts) - 1
    state = State(
        theta=np.array([values[name] for name in THETAS], dtype=float),
        xi=np.array(values["xi"], dtype=float),
        **hyperparameter_arrays(values),
        sigma2=np.array(values["sigma2"], dtype=float, ndmin=1),
        theta0=array_or_zeros(values, "theta0", (n_units,)),
        products=np.empty((n_units, N_ROWS, N_COLUMNS)),
        centring=np.zeros(n_units),
        sum_of_y=np.add.reduceat(data.y, data.starts[:-1]),
        sum_of_y_squared=np.add.reduceat(data.y**2, data.starts[:-1]),
        vectors=np.empty((N_ROWS, np.diff(data.starts).max())),
        proposed_products=np.empty((N_ROWS, N_COLUMNS)),
        member_products=np.empty((N_ROWS, N_COLUMNS)),
        approximation=empty_approximation(),
    )
    _refresh_all(data, state)
    return state


@kernel
def unit_products(data: Data, state: State, i: int, shape: Shape, products: Array) -> None:
    """Write the products that unit i would have with this shape into `products`."""
    first = data.starts[i]
    end = data.starts[i + 1]
    evaluate_curve(data.t[first:end], shape, state.vectors)
    fill_products(state.vectors, data.y[first:end], products)
    if not data.has_theta0:
        return

    # Subtract theta0 from y, and then turn each product a'b into a'(I - centring 11')b.
    theta0 = state.theta0[i]
    centring = state.centring[i]
    level = theta0 + centring * (state.sum_of_y[i] - (end - first) * theta0)
    for row in range(N_ROWS):
        products[row, Y] -= products[row, ONE] * level
        for column in range(N_ROWS):
            products[row, column] -= centring * products[row, ONE] * products[column, ONE]


@inlined
def refresh_products(data: Data, state: State, i: int) -> None:
    """Bring the products of unit i up to date with its variables."""
    unit_products(data, state, i, shape_of(curve_of(state, i)), state.products[i])


@kernel
def _refresh_all(data: Data, state: State) -> None:
    for i in range(len(state.xi)):
        refresh_products(data, state, i)


@inlined
def sigma2_of(data: Data, state: State, i: int) -> float:
    """Return the noise variance of unit i."""
    return state.sigma2[0 if data.population.pooled else i]
