"""A Gaussian approximation to the posterior of the latent log rates, given beta, sigma2 and W.

Each count is replaced by a normal pseudo-observation. An area's residuals are then a linear Gaussian state-space
model, and a backward information filter turns their posterior into an autoregression that runs forwards::

    r[cell] = slope[cell] * r[cell - 1] + shift[cell] + sd[cell] * u[cell],   with u standard normal

The approximation only shapes proposals. The exact density accepts or rejects them.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.hiv.svar.gibbs import likelihood
from zoo.models.hiv.svar.gibbs.state import Data, State
from zoo.numerics.jit import Array, inlined, kernel

# A running product of variances is moved into a sum of logarithms before it can underflow.
SMALLEST_PRODUCT = 1e-200


class Approximation(NamedTuple):
    """The approximation, by cell. The slope is 0 in an area's first cell."""

    mean: Array  # The log rate less the residual: x' beta, with any trends and season.
    slope: Array
    shift: Array
    sd: Array


@kernel
def new_approximation(state: State) -> Approximation:
    """Return an approximation that has its `mean`, and room for `fit_area` to fill in the rest."""
    log_rate = state.log_rate
    r = state.r
    mean = np.empty(len(r))
    for cell in range(len(r)):
        mean[cell] = log_rate[cell] - r[cell]
    return Approximation(mean, np.empty(len(r)), np.empty(len(r)), np.empty(len(r)))


@kernel
def fit_area(approximation: Approximation, data: Data, area: int, w: float, sigma2: float) -> float:
    """Fill in one area's cells. Return the sum of their log SDs, which is the log Jacobian from u to r.

    The filter runs from the last cell to the first. Let the prior of a cell's r be N(s previous, v), and let the
    pseudo-observations from that cell onwards have the precision p and the linear term b in r. Then::

        shrinkage = 1 / (1 + v p)
        r | previous, pseudo-observations ~ N(shrinkage (s previous + v b), shrinkage v)

    Integrating r out leaves the precision shrinkage s^2 p and the linear term shrinkage s b in the previous residual.
    """
    gap = data.gap
    pseudo_value = data.counts.pseudo_value
    pseudo_precision = data.counts.pseudo_precision
    rho, complement = likelihood.link(w, data.w_limit)

    # What this cell and the later ones say about this cell's r, as a precision and a linear term.
    precision = 0.0
    linear = 0.0

    log_variances = 0.0
    variance_product = 1.0
    for cell in range(data.starts[area + 1] - 1, data.starts[area] - 1, -1):
        precision += pseudo_precision[cell]
        linear += pseudo_precision[cell] * (pseudo_value[cell] - approximation.mean[cell])

        slope, prior_variance = likelihood.transition(rho, complement, gap[cell])
        shrinkage = 1.0 / (1.0 + sigma2 * prior_variance * precision)
        posterior_variance = sigma2 * prior_variance * shrinkage
        approximation.slope[cell] = slope * shrinkage
        approximation.shift[cell] = posterior_variance * linear
        approximation.sd[cell] = math.sqrt(posterior_variance)

        precision = slope * slope * precision * shrinkage
        linear = slope * linear * shrinkage

        variance_product *= posterior_variance
        if variance_product < SMALLEST_PRODUCT:
            log_variances += math.log(variance_product)
            variance_product = 1.0
    return 0.5 * (log_variances + math.log(variance_product))


@inlined
def next_residual(approximation: Approximation, cell: int, previous: float, u: float) -> float:
    return approximation.slope[cell] * previous + approximation.shift[cell] + approximation.sd[cell] * u


@inlined
def standardised(approximation: Approximation, cell: int, r: Array) -> float:
    """Return the u that gives this cell's residual."""
    innovation = r[cell] - approximation.slope[cell] * r[cell - 1] - approximation.shift[cell]
    return innovation / approximation.sd[cell]
