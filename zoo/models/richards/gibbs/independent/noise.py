"""The exact draw of the noise variance sigma2, which is step 4 of the paper."""

from zoo.models.richards.curve import SIZE
from zoo.models.richards.gibbs.independent.products import H, Y
from zoo.models.richards.gibbs.independent.state import Data, State
from zoo.numerics import variance
from zoo.numerics.jit import Array, Rng, kernel


@kernel
def _squared_errors(data: Data, state: State, i: int) -> float:
    """|y - theta0 - theta1 h|^2 for unit i, which rounding must not make negative."""
    theta0 = state.theta0[i]
    theta1 = state.theta[SIZE, i]
    products = state.products[i]
    n_values = data.starts[i + 1] - data.starts[i]
    above_baseline = state.sum_of_y_squared[i] - theta0 * (2.0 * state.sum_of_y[i] - n_values * theta0)
    return max(above_baseline - theta1 * (2.0 * products[H, Y] - theta1 * products[H, H]), 0.0)


@kernel
def draw_sigma2(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw the shared sigma2, or each unit's, from its inverse-gamma conditional."""
    units_per_variance = len(state.xi) // len(state.sigma2)
    change = 0.0
    for k in range(len(state.sigma2)):
        shape = data.noise_shape
        scale = data.noise_scale[k]
        for i in range(k * units_per_variance, (k + 1) * units_per_variance):
            shape += (data.starts[i + 1] - data.starts[i]) / 2
            scale += _squared_errors(data, state, i) / 2
        change += variance.redraw(shape, scale, state.sigma2, k, rng)
    return change
