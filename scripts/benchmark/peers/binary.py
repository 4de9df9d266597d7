"""`binary-mixture` with its default link and prior, for nutpie."""

from functools import partial
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scripts.benchmark.peers.base import Nutpie
from zoo.models.base import Draws
from zoo.models.binary.model import BinaryMixture

# The quadrature nodes of a cluster's whole intercept, which is the model's intercept plus the cluster's effect.
SPACING = 0.5
NODES = np.arange(-18, 18.1, SPACING)

# The clusters' effects are drawn for this many posterior draws at a time, which bounds the memory.
BATCH = 100


def plain(model: BinaryMixture) -> Nutpie:
    """Return the model with one standardised effect for each cluster, from a mixture whose labels are summed out."""
    outcomes = model.outcomes
    priors = model.priors
    n_components = model.n_components
    n_clusters = len(outcomes.units)

    with pm.Model() as peer:
        overall_sd = pm.HalfNormal("overall_sd", priors["sd_scale"])
        mean = pm.Normal("relative_mean", 0.0, np.sqrt(priors["mean_variance"]), shape=n_components)
        variance = pm.InverseGamma(
            "relative_variance", priors["variance_shape"], priors["variance_scale"], shape=n_components
        )

        if n_components == 1:
            centre = mean[0]
            sd = pt.sqrt(variance[0])
            score = pm.Normal("unit_score", shape=n_clusters)
        else:
            weight = pm.Dirichlet("component_weight", np.full(n_components, priors["concentration"]))
            centre = (weight * mean).sum()
            sd = pt.sqrt((weight * (variance + (mean - centre) ** 2)).sum())
            score = pm.NormalMixture("unit_score", weight, (mean - centre) / sd, variance**0.5 / sd, shape=n_clusters)

        is_intercept = np.eye(outcomes.distinct_x.shape[1])[0]
        beta = pm.Normal("beta_whole", is_intercept * overall_sd * centre, np.sqrt(priors["beta_variance"]))
        eta = pt.dot(outcomes.distinct_x[outcomes.design_row], beta) + (overall_sd * sd * score)[outcomes.unit]
        pm.Bernoulli("events", logit_p=eta, observed=outcomes.y.astype(np.int64))
    return Nutpie(peer)


def quadrature(model: BinaryMixture) -> Nutpie:
    """Return the model with the clusters' intercepts integrated out numerically.

    The integral is computed once for each distinct pattern of covariates and outcomes.
    """
    outcomes = model.outcomes
    x = outcomes.distinct_x[:, 1:]

    # A cluster's pattern is its events at each distinct row of the design, followed by its trials at each such row.
    by_cluster = np.zeros((len(outcomes.units), 2 * len(x)))
    np.add.at(by_cluster, (outcomes.unit, outcomes.design_row), outcomes.y)
    np.add.at(by_cluster, (outcomes.unit, len(x) + outcomes.design_row), outcomes.trials)
    patterns, pattern_of_cluster, frequencies = np.unique(by_cluster, axis=0, return_inverse=True, return_counts=True)

    with pm.Model() as peer:
        slopes = pm.Normal("slopes", 0.0, np.sqrt(model.priors["beta_variance"]), shape=x.shape[1])
        node_masses = _node_masses(*_mixture(model))
        eta = pt.dot(x, slopes)[:, None] + NODES
        likelihood = pt.exp(pt.dot(patterns, pt.concatenate([eta, -pt.softplus(eta)])))
        pm.Potential("data", (frequencies * pt.log(pt.dot(likelihood, node_masses))).sum())
    return Nutpie(peer, partial(_draw_effects, x, patterns, pattern_of_cluster), adaptation="low_rank", draws=4000)


def _mixture(model: BinaryMixture) -> tuple[Any, Any, Any]:
    """Declare the weights, means and variances of the whole intercepts' mixture. The intercept is integrated out."""
    priors = model.priors
    size = model.n_components
    mean = pm.Flat("component_mean", shape=size)
    overall_variance = pm.HalfNormal("overall_sd", priors["sd_scale"]) ** 2

    # The means' prior has one variance in the directions of their contrasts, and another in that of their average.
    contrast_variance = priors["mean_variance"] * overall_variance
    average_variance = contrast_variance + size * priors["beta_variance"]
    squares = ((mean - mean.mean()) ** 2).sum() / contrast_variance + size * mean.mean() ** 2 / average_variance
    pm.Potential("mean_prior", -0.5 * (squares + (size - 1) * pt.log(contrast_variance) + pt.log(average_variance)))

    variance_scale = priors["variance_scale"] * overall_variance
    variance = pm.InverseGamma("component_variance", priors["variance_shape"], variance_scale, shape=size)
    weight = pm.Dirichlet("component_weight", np.full(size, priors["concentration"])) if size > 1 else np.ones(1)
    return weight, mean, variance


def _node_masses(weight: Any, mean: Any, variance: Any) -> Any:
    """Return the mixture's mass at each node. Its tails go to the end nodes, beyond which the likelihood is flat."""
    sd = pt.sqrt(variance)
    inside = pt.exp(-0.5 * (NODES[:, None] - mean) ** 2 / variance) * (SPACING / np.sqrt(2 * np.pi) / sd)
    distances_to_ends = NODES[-1] + SPACING / 2 + np.array([[1.0], [-1.0]]) * mean
    tails = 0.5 * pt.erfc(distances_to_ends / (np.sqrt(2) * sd))

    normalised_weight = weight / (inside.sum(axis=0) + tails.sum(axis=0))
    end_nodes = np.eye(len(NODES))[:, [0, -1]]
    return (inside * normalised_weight).sum(axis=1) + pt.dot(end_nodes, (tails * normalised_weight).sum(axis=1))


def _draw_effects(
    x: np.ndarray, patterns: np.ndarray, pattern_of_cluster: np.ndarray, draws: Draws, rng: np.random.Generator
) -> Draws:
    """Add draws of the clusters' effects, and of the zoo model's variables from which the reported ones are derived."""
    mean = draws["component_mean"]
    variance = draws["component_variance"]
    weight = draws.get("component_weight", np.ones_like(mean))

    whole_intercepts = rng.random((len(mean), len(pattern_of_cluster)))
    for start in range(0, len(mean), BATCH):
        batch = slice(start, start + BATCH)
        eta = (draws["slopes"][batch] @ x.T)[..., None] + NODES
        masses = np.exp(patterns @ np.concatenate([eta, -np.log1p(np.exp(eta))], axis=1))
        densities = np.exp(-0.5 * (NODES[:, None, None] - mean[batch]) ** 2 / variance[batch]) / np.sqrt(
            variance[batch]
        )
        masses *= (densities * weight[batch]).sum(axis=2).T[:, None]
        _invert_cdfs(masses.cumsum(axis=2), pattern_of_cluster, whole_intercepts[batch])

    intercept = (weight * mean).sum(axis=1)
    overall_sd = draws["overall_sd"][:, None]
    return draws | {
        "beta_whole": np.column_stack([intercept, draws["slopes"]]),
        "relative_mean": mean / overall_sd,
        "relative_variance": variance / overall_sd**2,
        "unit_effect": whole_intercepts - intercept[:, None],
    }


@numba.njit
def _invert_cdfs(cumulative: np.ndarray, pattern_of_cluster: np.ndarray, uniforms: np.ndarray) -> None:
    """Replace (draw, cluster) uniforms by draws from histograms on the nodes.

    `cumulative` has the unnormalised CDFs, as (draw, pattern, node). Exact draws would be slower and barely different.
    """
    for draw in range(len(cumulative)):
        for cluster, pattern in enumerate(pattern_of_cluster):
            target = uniforms[draw, cluster] * cumulative[draw, pattern, -1]
            # The nodes below the target are counted without a branch, so that the loop is vectorised.
            node = 0
            for other in range(cumulative.shape[2]):
                node += cumulative[draw, pattern, other] < target
            below = cumulative[draw, pattern, node - 1] if node else 0.0
            fraction = (target - below) / (cumulative[draw, pattern, node] - below)
            uniforms[draw, cluster] = NODES[node] + SPACING * (fraction - 0.5)
