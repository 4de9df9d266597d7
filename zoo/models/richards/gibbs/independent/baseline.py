"""Integrating one unit's baseline theta0 out, and drawing it again.

With theta0 ~ N(m, v) integrated out, the unit's n values less m have the precision (I - c 11') / sigma2, where
c = 1 / (n + sigma2 / v). So the curve's moves work as before, on products that are centred by that share c.
"""

from zoo.models.richards.curve import SIZE
from zoo.models.richards.gibbs.independent.products import ONE, H
from zoo.models.richards.gibbs.independent.state import Data, State, refresh_products, sigma2_of
from zoo.models.richards.gibbs.population import Gaussian, draw_normal, log_normal
from zoo.numerics.jit import Rng, kernel


@kernel
def _conditional(data: Data, state: State, i: int) -> Gaussian:
    sigma2 = sigma2_of(data, state, i)
    prior_weight = sigma2 / data.baseline_variance[i]
    centring = 1.0 / (data.starts[i + 1] - data.starts[i] + prior_weight)
    sum_of_residuals = state.sum_of_y[i] - state.theta[SIZE, i] * state.products[i, H, ONE]
    return Gaussian(centring * (prior_weight * data.baseline_mean[i] + sum_of_residuals), centring * sigma2)


@kernel
def integrate_out(data: Data, state: State, i: int) -> float:
    """Integrate theta0 out of the products of unit i, and return the conditional log density that theta0 had."""
    conditional = _conditional(data, state, i)
    logp = log_normal(state.theta0[i], conditional)
    state.theta0[i] = data.baseline_mean[i]
    state.centring[i] = conditional.variance / sigma2_of(data, state, i)
    refresh_products(data, state, i)
    return logp


@kernel
def redraw(data: Data, state: State, i: int, rng: Rng) -> float:
    """Draw theta0 of unit i after `integrate_out`, and return the conditional log density of the draw."""
    conditional = _conditional(data, state, i)
    state.theta0[i] = draw_normal(conditional, rng)
    state.centring[i] = 0.0
    refresh_products(data, state, i)
    return log_normal(state.theta0[i], conditional)
