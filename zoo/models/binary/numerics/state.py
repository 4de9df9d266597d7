"""What the compiled moves read and write. Rows of one cluster with the same covariates are merged into a cell."""

from typing import NamedTuple

import numpy as np

from zoo.models.binary.numerics.link import Link, log_likelihoods
from zoo.numerics.jit import inner, leaf
from zoo.numerics.mixture import Mixture, log_density, mixture_of
from zoo.numerics.normal import total_of


class Hyper(NamedTuple):
    beta_variance: float
    mean_variance: float
    variance_shape: float
    variance_scale: float
    concentration: float


class Grid(NamedTuple):
    """Even nodes for a cluster's whole intercept, beta_0 + level. See `zoo.models.binary.numerics.quadrature`."""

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


@leaf
def _cell_predictors(kind: np.ndarray, starts: np.ndarray, eta: np.ndarray, level: np.ndarray, x: np.ndarray) -> None:
    for i, own in enumerate(level):
        for c in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            x[c] = eta[np.uint64(kind[c])] + own


@leaf
def _by_cluster(starts: np.ndarray, m: Mixture, level: np.ndarray, cells: np.ndarray, clusters: np.ndarray) -> None:
    for i, own in enumerate(level):
        value, slope = log_density(m, own)
        for c in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            value, slope = value + cells[0, c], slope + cells[1, c]
        clusters[0, i], clusters[1, i] = value, slope


@inner
def densities(d: Data, s: State, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At these levels: each cell's log likelihood, and each cluster's joint log density with its level. The second
    row of each has the slopes."""
    x, cells, clusters = np.empty(len(d.kind)), np.empty((2, len(d.kind))), np.empty((2, len(level)))
    _cell_predictors(d.kind, d.starts, predictors(d, s.beta_std), level, x)
    log_likelihoods(d.link, s.seen.events, s.seen.others, x, cells)
    _by_cluster(d.starts, mixture(s), level, cells, clusters)
    return cells, clusters


@inner
def clusters_density(d: Data, s: State) -> float:
    return total_of(densities(d, s, s.level)[1][0])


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
