"""Probabilities in the population, with the clusters' random effects integrated out.

An event occurs when w - level <= x' beta, where w is drawn from the link's mixture. The difference w - level is itself
a mixture of normals, with a component for each pair of components, so the probability has a closed form.

In the paper's symbols, w - level - x' beta is the latent variable m.

The *marginal predictor* is F_w^-1 of that probability.
"""

import math

import numpy as np

from zoo.models.binary.link_function import Link, predictor_at
from zoo.models.binary.mixture import ABOVE, BELOW, log_tail, make_mixture, mixture_sd
from zoo.numerics.jit import Array, kernel
from zoo.numerics.records import as_record

# Cubic interpolation with this many nodes per SD of the narrowest component is accurate to about 1e-6.
NODES_PER_SD = 12
FEWEST_NODES = 4

# Above this log probability, one minus the probability would lose too many digits.
NEARLY_CERTAIN = -1e-3

# A smaller probability may have lost terms to underflow, so it is computed again on the log scale.
SMALLEST_PROBABILITY = 1e-280


def marginalise(
    link: Link, weight: Array, mean: Array, variance: Array, eta: Array, n_predictors: int
) -> tuple[Array, Array]:
    """Integrate random intercepts out. A long `eta` is interpolated, to about 1e-6.

    Parameters
    ----------
    link : Link
    weight, mean, variance : (component,) array
        The mixture of the levels.
    eta : (row,) array
        Each row's x' beta.
    n_predictors : int
        How many rows, from the first, need their marginal predictor.

    Returns
    -------
    probability : (row,) array
    marginal_eta : (n_predictors,) array
    """
    lowest = eta.min()
    width = eta.max() - lowest
    narrowest_sd = math.sqrt(link.mixture.variance.min() + variance.min())
    wanted_nodes = FEWEST_NODES + NODES_PER_SD * width / narrowest_sd
    if not FEWEST_NODES < wanted_nodes < len(eta):
        return _marginalise_exactly(link, weight, mean, variance, eta, n_predictors)

    n_nodes = int(wanted_nodes)
    spacing = width / (n_nodes - 1)
    nodes = lowest + spacing * np.arange(n_nodes)
    probability, marginal_eta = _marginalise_exactly(link, weight, mean, variance, nodes, n_nodes)
    return (
        _interpolate(probability, lowest, spacing, eta),
        _interpolate(marginal_eta, lowest, spacing, eta[:n_predictors]),
    )


@kernel
def _interpolate(values: Array, first_node: float, spacing: float, x: Array) -> Array:
    """Evaluate at each x Lagrange's cubic through the four nearest of some evenly spaced values."""
    linear = np.empty(len(values))
    quadratic = np.empty(len(values))
    cubic = np.empty(len(values))
    for k in range(1, len(values) - 2):
        quadratic[k] = (values[k - 1] + values[k + 1]) / 2 - values[k]
        cubic[k] = (values[k + 2] - values[k - 1]) / 6 + (values[k] - values[k + 1]) / 2
        linear[k] = values[k + 1] - values[k] - quadratic[k] - cubic[k]

    last_node = len(values) - 3.0
    result = np.empty(len(x))
    for row in range(len(x)):
        place = (x[row] - first_node) * (1.0 / spacing)
        limited = place if place > 1.0 else 1.0  # Written so that nan also stays within the nodes.
        node = int(min(limited, last_node))
        t = place - node
        at = np.uint64(node)
        result[row] = values[at] + t * (linear[at] + t * (quadratic[at] + t * cubic[at]))
    return result


@kernel
def _marginalise_exactly(
    link: Link, weight: Array, mean: Array, variance: Array, eta: Array, n_predictors: int
) -> tuple[Array, Array]:
    """Return what `marginalise` does, without interpolating."""
    link_record = as_record(link)
    n_pairs = len(link.mixture.mean) * len(mean)
    pair_weight = np.empty(n_pairs)
    pair_mean = np.empty(n_pairs)
    pair_variance = np.empty(n_pairs)
    for pair in range(n_pairs):
        j, k = divmod(pair, len(mean))
        pair_weight[pair] = link.mixture.weight[j] * weight[k]
        pair_mean[pair] = link.mixture.mean[j] - mean[k]
        pair_variance[pair] = link.mixture.variance[j] + variance[k]
    difference = make_mixture(pair_weight, pair_mean, pair_variance)

    probability = np.empty(len(eta))
    for row in range(n_predictors, len(eta)):
        total = 0.0
        for pair in range(n_pairs):
            total += pair_weight[pair] * math.erfc((pair_mean[pair] - eta[row]) / math.sqrt(2 * pair_variance[pair]))
        probability[row] = total / 2

    # A marginal predictor needs the log odds, which must keep their digits far in the tails.
    marginal_eta = np.empty(n_predictors)
    for row in range(n_predictors):
        log_event = log_tail(difference, eta[row], BELOW)
        if log_event < NEARLY_CERTAIN:
            log_non_event = math.log(-math.expm1(log_event))
        else:
            log_non_event = log_tail(difference, eta[row], ABOVE)
        probability[row] = math.exp(log_event)
        marginal_eta[row] = predictor_at(link_record, log_event - log_non_event)
    return probability, marginal_eta


@kernel
def marginalise_with_slopes(
    link: Link, weight: Array, mean: Array, variance: Array, factor: Array, eta: Array, z: Array, n_predictors: int
) -> tuple[Array, Array]:
    """Integrate random intercepts and slopes out, and return what `marginalise` does.

    At given values of the slopes' terms, a cluster's whole effect is a multiple of its level plus an independent
    normal, and so is still a mixture of normals.

    Parameters
    ----------
    link : Link
    weight, mean, variance : (component,) array
        The mixture of the levels, which must have a mean of zero.
    factor : (slope, effect) array
        The slopes' rows of the Cholesky factor of the effects' covariance.
    eta : (row,) array
    z : (row, slope) array
    n_predictors : int
    """
    link_record = as_record(link)
    link_weight, link_mean, link_variance, _ = link.mixture
    sd = mixture_sd(weight, mean, variance)
    effect_mean = np.empty(len(mean))
    effect_variance = np.empty(len(mean))

    probability = np.empty(len(eta))
    marginal_eta = np.empty(n_predictors)
    for row in range(len(eta)):
        multiple = 1.0
        added_variance = 0.0
        for effect in range(factor.shape[1]):
            loading = 0.0
            for j in range(len(factor)):
                loading += z[row, j] * factor[j, effect]
            if effect == 0:
                multiple += loading / sd
            else:
                added_variance += loading**2

        # Each pair's smaller tail is computed directly, so both probabilities keep their digits.
        event = 0.0
        non_event = 0.0
        for k in range(len(weight)):
            effect_mean[k] = multiple * mean[k]
            effect_variance[k] = multiple**2 * variance[k] + added_variance
            for j in range(len(link_weight)):
                pair_weight = link_weight[j] * weight[k]
                t = (eta[row] + effect_mean[k] - link_mean[j]) / math.sqrt(2 * (link_variance[j] + effect_variance[k]))
                tail = 0.5 * pair_weight * math.erfc(abs(t))
                event += tail if t < 0 else pair_weight - tail
                non_event += pair_weight - tail if t < 0 else tail
        probability[row] = event

        if row >= n_predictors:
            continue
        if min(event, non_event) > SMALLEST_PROBABILITY:
            marginal_eta[row] = predictor_at(link_record, math.log(event / non_event))
        else:
            _, exact_eta = _marginalise_exactly(link, weight, effect_mean, effect_variance, eta[row : row + 1], 1)
            marginal_eta[row] = exact_eta[0]
    return probability, marginal_eta
