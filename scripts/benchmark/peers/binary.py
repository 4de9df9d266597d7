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

NODES = np.arange(-18, 18.1, 0.5)  # of a cluster's whole intercept


def _parameters(model: BinaryMixture) -> tuple[Any, Any, Any, Any]:
    """The slopes, and the weights, means and variances of the mixture for whole intercepts. The model's own intercept
    is integrated out of the means."""
    p, size = model.priors, model.n_components
    slopes = pm.Normal("slopes", 0.0, np.sqrt(p["beta_variance"]), shape=model.outcomes.distinct_x.shape[1] - 1)
    mean = pm.Flat("component_mean", shape=size)
    square = pm.HalfNormal("overall_sd", p["sd_scale"]) ** 2
    apart = p["mean_variance"] * square  # the prior variance of the means about their average,
    together = apart + size * p["beta_variance"]  # and along it
    squares = ((mean - mean.mean()) ** 2).sum() / apart + size * mean.mean() ** 2 / together
    pm.Potential("mean_prior", -0.5 * (squares + (size - 1) * pt.log(apart) + pt.log(together)))
    variance = pm.InverseGamma("component_variance", p["variance_shape"], p["variance_scale"] * square, shape=size)
    weight = pm.Dirichlet("component_weight", np.full(size, p["concentration"])) if size > 1 else np.ones(1)
    return slopes, weight, mean, variance


def _with_beta(draws: Draws) -> Draws:
    """With the zoo model's own variables, from which the reported ones are derived."""
    mean, overall = draws["component_mean"], draws["overall_sd"][:, None]
    intercept = (draws.get("component_weight", 1.0) * mean).sum(axis=1)
    return draws | {
        "beta_whole": np.column_stack([intercept, draws["slopes"]]),
        "relative_mean": mean / overall,
        "relative_variance": draws["component_variance"] / overall**2,
    }


def plain(model: BinaryMixture) -> Nutpie:
    """One standardised effect for each cluster, from a mixture with its labels summed out."""
    o, p, size = model.outcomes, model.priors, model.n_components
    with pm.Model() as own:
        overall = pm.HalfNormal("overall_sd", p["sd_scale"])
        mean = pm.Normal("relative_mean", 0.0, np.sqrt(p["mean_variance"]), shape=size)
        variance = pm.InverseGamma("relative_variance", p["variance_shape"], p["variance_scale"], shape=size)
        if size == 1:
            centre, sd, score = mean[0], pt.sqrt(variance[0]), pm.Normal("unit_score", shape=len(o.units))
        else:
            weight = pm.Dirichlet("component_weight", np.full(size, p["concentration"]))
            centre = (weight * mean).sum()
            sd = pt.sqrt((weight * (variance + (mean - centre) ** 2)).sum())
            score = pm.NormalMixture("unit_score", weight, (mean - centre) / sd, variance**0.5 / sd, shape=len(o.units))
        beta = pm.Normal("beta_whole", np.eye(o.distinct_x.shape[1])[0] * overall * centre, np.sqrt(p["beta_variance"]))
        eta = pt.dot(o.distinct_x[o.design_row], beta) + (overall * sd * score)[o.unit]
        pm.Bernoulli("events", logit_p=eta, observed=o.y.astype(np.int64))
    return Nutpie(own)


def quadrature(model: BinaryMixture) -> Nutpie:
    """The intercepts are integrated out numerically, once for each distinct pattern of covariates and outcomes.
    The mixture's tails go to the end nodes, beyond which the likelihood is level."""
    o, kinds = model.outcomes, len(model.outcomes.distinct_x)
    table = np.zeros((len(o.units), 2 * kinds))
    np.add.at(table, (np.tile(o.unit, 2), np.r_[o.design_row, kinds + o.design_row]), np.r_[o.y, o.trials])
    patterns, pattern, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    with pm.Model() as own:
        slopes, weight, mean, variance = _parameters(model)
        eta = pt.dot(o.distinct_x[:, 1:], slopes)[:, None] + NODES
        likelihood = pt.exp(pt.dot(patterns, pt.concatenate([eta, -pt.softplus(eta)])))
        sd, spacing = pt.sqrt(variance), NODES[1] - NODES[0]
        inside = pt.exp(-0.5 * (NODES[:, None] - mean) ** 2 / variance) * (spacing / np.sqrt(2 * np.pi) / sd)
        tails = 0.5 * pt.erfc((NODES[-1] + spacing / 2 + np.array([[1.0], [-1.0]]) * mean) / (np.sqrt(2) * sd))
        share = weight / (inside.sum(axis=0) + tails.sum(axis=0))
        prior = (inside * share).sum(axis=1) + pt.dot(np.eye(len(NODES))[:, [0, -1]], (tails * share).sum(axis=1))
        pm.Potential("data", (counts * pt.log(pt.dot(likelihood, prior))).sum())
    return Nutpie(own, partial(_effects, o.distinct_x[:, 1:], patterns, pattern), adaptation="low_rank", draws=4000)


def _effects(x: np.ndarray, patterns: np.ndarray, pattern: np.ndarray, draws: Draws, rng: Any) -> Draws:
    mean, variance = draws["component_mean"], draws["component_variance"]
    weight, effects = draws.get("component_weight", np.ones_like(mean)), rng.random((len(mean), len(pattern)))
    for first in range(0, len(mean), 100):
        own = slice(first, first + 100)
        eta = (draws["slopes"][own] @ x.T)[..., None] + NODES
        terms = np.exp(-0.5 * (NODES[:, None, None] - mean[own]) ** 2 / variance[own]) / np.sqrt(variance[own])
        masses = np.exp(patterns @ np.concatenate([eta, -np.log1p(np.exp(eta))], axis=1))
        masses *= (terms * weight[own]).sum(axis=2).T[:, None]
        _invert(masses.cumsum(axis=2), pattern, effects[own])
    return _with_beta(draws) | {"unit_effect": effects - (weight * mean).sum(axis=1)[:, None]}


@numba.njit
def _invert(running: np.ndarray, pattern: np.ndarray, uniforms: np.ndarray) -> None:
    """Replace uniforms by draws from histograms on the nodes. That is quicker than exact draws, and a little off."""
    for s in range(len(running)):
        for i, k in enumerate(pattern):
            target, g = uniforms[s, i] * running[s, k, -1], 0
            for node in range(running.shape[2]):
                g += running[s, k, node] < target
            below = running[s, k, g - 1] if g else 0.0
            uniforms[s, i] = NODES[g] + (NODES[1] - NODES[0]) * ((target - below) / (running[s, k, g] - below) - 0.5)
