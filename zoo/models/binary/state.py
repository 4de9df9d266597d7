"""What the compiled moves read and write. Rows of one cluster with the same covariates are merged into a cell."""

from typing import NamedTuple

import numpy as np

from zoo.models.binary.link import Link, log_likelihood
from zoo.numerics.jit import inlined, inner, leaf
from zoo.numerics.mixture import Mixture, log_density, mixture_of


class Hyper(NamedTuple):
    beta_variance: float
    mean_variance: float
    variance_shape: float
    variance_scale: float
    concentration: float


class Grid(NamedTuple):
    """Even nodes for a cluster's whole intercept, beta_0 + level. See `zoo.models.binary.quadrature`."""

    first: float
    spacing: float
    size: int
    reach: int  # in nodes: how far the covariates may shift a cell's predictor
    shifted: np.ndarray  # (non-event or event, fraction of a node, node): log probabilities
    probes: np.ndarray  # (events, node): the likelihoods of a typical cluster


class Data(NamedTuple):
    link: Link
    hyper: Hyper
    grid: Grid
    x: np.ndarray  # the distinct rows of the design
    kind: np.ndarray  # each cell's row of x
    starts: np.ndarray  # each cluster's first cell
    lines: np.ndarray  # directions of separation


class Seen(NamedTuple):
    """What follows from the outcomes. Clusters with the same cells and outcomes share a pattern."""

    events: np.ndarray
    others: np.ndarray
    members: np.ndarray  # the clusters, by pattern
    pattern_starts: np.ndarray
    information: np.ndarray  # a fixed guess at each cluster's; it and all below shape proposals and nothing else
    centres: np.ndarray  # each cluster's mean x
    within: np.ndarray  # the information about beta from within clusters
    root: np.ndarray  # the Cholesky factor of all the information about beta
    tries: np.ndarray  # in a collapsed move: of the mixture alone, and with the coefficients
    work: np.ndarray  # (2, pattern, node)


class State(NamedTuple):
    """`level` is the paper's -u: a cluster's intercept before centring."""

    beta_std: np.ndarray
    component_weight: np.ndarray
    component_mean: np.ndarray
    component_variance: np.ndarray
    level: np.ndarray
    seen: Seen

    @property
    def unit_effect(self) -> np.ndarray:
        return self.level - self.component_weight @ self.component_mean


@inner
def mixture(s: State) -> Mixture:
    return mixture_of(s.component_weight, s.component_mean, s.component_variance)


@inner
def predictors(d: Data, beta: np.ndarray) -> np.ndarray:
    eta = np.empty(len(d.x))
    for k in range(len(eta)):
        eta[k] = 0.0
        for j in range(len(beta)):
            eta[k] += d.x[k, j] * beta[j]
    return eta


@inlined
def cluster_density(d: Data, s: State, m: Mixture, eta: np.ndarray, i: int, level: float) -> float:
    """The joint log density of cluster i's level and its outcomes."""
    total = log_density(m, level)[0]
    for c in range(d.starts[i], d.starts[i + 1]):
        total += log_likelihood(d.link, s.seen.events[c], s.seen.others[c], eta[d.kind[c]] + level)[0]
    return total


@inner
def clusters_density(d: Data, s: State) -> float:
    m, eta, total = mixture(s), predictors(d, s.beta_std), 0.0
    for i, level in enumerate(s.level):
        total += cluster_density(d, s, m, eta, i, level)
    return total


@inner
def copied(s: State) -> State:
    weight, mean, variance = s.component_weight.copy(), s.component_mean.copy(), s.component_variance.copy()
    return State(s.beta_std.copy(), weight, mean, variance, s.level.copy(), s.seen)


@leaf
def assign(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@leaf
def assign_parameters(source: State, target: State) -> None:
    assign(source.beta_std, target.beta_std)
    assign(source.component_weight, target.component_weight)
    assign(source.component_mean, target.component_mean)
    assign(source.component_variance, target.component_variance)
