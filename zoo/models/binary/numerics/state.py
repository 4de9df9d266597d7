"""What the compiled moves read and write. Rows of one cluster with the same covariates are merged into a cell."""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary.numerics.link import Link, log_likelihoods
from zoo.numerics.elementary import exp_negative
from zoo.numerics.jit import inner, kernel, leaf, vectorised
from zoo.numerics.mixture import Mixture, mixture_of
from zoo.numerics.normal import dot, overwrite, total_of


class Hyper(NamedTuple):
    beta_variance: float
    mean_variance: float
    variance_shape: float
    variance_scale: float
    concentration: float
    sd_scale: float  # of the overall SD's half-normal prior, or 0 if that SD is fixed at 1


class Grid(NamedTuple):
    """Even nodes for a cluster's whole intercept, beta_0 + level. See `zoo.models.binary.numerics.quadrature`."""

    first: float
    spacing: float
    size: int
    shifted: np.ndarray  # (non-event or event, fraction of a node, column): log probabilities
    probes: np.ndarray  # (events, column): the likelihoods of a typical cluster
    sections: np.ndarray  # the first column of each zoom's part of those tables, and the end
    column: int  # the first node's
    zoom: int
    anchor: float  # about which a zoomed grid lies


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
    chance: float  # in each sweep, of a move whose work the collapsed one does too


class State(NamedTuple):
    """`level` is the paper's -u: a cluster's intercept before centring. The properties are the other variables
    of the `pm.Model`."""

    beta_std: np.ndarray
    component_weight: np.ndarray
    component_mean: np.ndarray
    component_variance: np.ndarray
    overall_sd: np.ndarray
    level: np.ndarray
    seen: Seen

    @property
    def unit_effect(self) -> np.ndarray:
        return self.level - self.component_weight @ self.component_mean

    @property
    def unit_score(self) -> np.ndarray:
        return self.unit_effect / sd_of(self.component_weight, self.component_mean, self.component_variance)

    @property
    def relative_mean(self) -> np.ndarray:
        return self.component_mean / self.overall_sd

    @property
    def relative_variance(self) -> np.ndarray:
        return self.component_variance / self.overall_sd**2

    @property
    def beta_whole(self) -> np.ndarray:
        beta = self.beta_std.copy()
        beta[0] += self.component_weight @ self.component_mean
        return beta


@kernel
def sd_of(weight: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> float:
    centre, total = dot(weight, mean), 0.0
    for k in range(len(weight)):
        total += weight[k] * (variance[k] + (mean[k] - centre) ** 2)
    return math.sqrt(total)


@leaf
def sd_unit(s: State) -> float:
    return sd_of(s.component_weight, s.component_mean, s.component_variance)


@leaf
def whole_intercept(s: State) -> float:
    return s.beta_std[0] + dot(s.component_weight, s.component_mean)


@leaf
def spread_prior(hyper: Hyper, s: State, overall_sd: float) -> float:
    """The log density of this overall SD, and of the components' means and variances given it."""
    theta, tau = hyper.mean_variance * overall_sd**2, hyper.variance_scale * overall_sd**2
    total = -0.5 * (overall_sd / hyper.sd_scale) ** 2 if hyper.sd_scale else 0.0
    total += len(s.component_mean) * (2.0 * hyper.variance_shape - 1.0) * math.log(overall_sd)
    for k, variance in enumerate(s.component_variance):
        total -= 0.5 * s.component_mean[k] ** 2 / theta
        total -= (hyper.variance_shape + 1.0) * math.log(variance) + tau / variance
    return total


@leaf
def log_prior(d: Data, s: State) -> float:
    """Of all but the levels."""
    total = spread_prior(d.hyper, s, s.overall_sd[0]) - 0.5 * dot(s.beta_std, s.beta_std) / d.hyper.beta_variance
    for weight in s.component_weight:
        total += (d.hyper.concentration - 1.0) * math.log(weight)
    return total


@leaf
def log_jacobian(d: Data, s: State) -> float:
    """What the `pm.Model`'s log density has more than the moves' when its variables are relative to the SDs."""
    if not d.hyper.sd_scale:
        return 0.0
    return 3 * len(s.component_mean) * math.log(s.overall_sd[0]) + len(s.level) * math.log(sd_unit(s))


@leaf
def stretch_mixture(s: State, factor: float) -> None:
    """Multiply the overall SD, and with it the components' means and SDs. The whole intercept stays."""
    s.beta_std[0] += (1.0 - factor) * dot(s.component_weight, s.component_mean)
    s.overall_sd[0] *= abs(factor)
    for k in range(len(s.component_mean)):
        s.component_mean[k] *= factor
        s.component_variance[k] *= factor**2


@inner
def mixture(s: State) -> Mixture:
    return mixture_of(s.component_weight, s.component_mean, s.component_variance)


@inner
def predictors(d: Data, beta: np.ndarray) -> np.ndarray:
    eta = np.zeros(len(d.x))
    for j, own in enumerate(beta):
        for k in range(len(eta)):
            eta[k] += d.x[k, j] * own
    return eta


@leaf
def _cell_predictors(kind: np.ndarray, starts: np.ndarray, eta: np.ndarray, level: np.ndarray, x: np.ndarray) -> None:
    for i, own in enumerate(level):
        for c in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            x[c] = eta[np.uint64(kind[c])] + own


@vectorised
def _level_densities(m: Mixture, level: np.ndarray, top: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
    """The mixture's log density and its slope, a component at a time so that the loops vectorise."""
    for i in range(len(level)):
        top[i], values[i], slopes[i] = -np.inf, 0.0, 0.0
    for k, mean in enumerate(m.mean):
        peak, precision = m.peak[k], 1.0 / m.variance[k]
        for i in range(len(level)):
            term = peak - 0.5 * precision * (level[i] - mean) ** 2
            top[i] = term if term > top[i] else top[i]
    for k, mean in enumerate(m.mean):
        peak, precision = m.peak[k], 1.0 / m.variance[k]
        for i in range(len(level)):
            share = exp_negative(peak - 0.5 * precision * (level[i] - mean) ** 2 - top[i]) if len(m.mean) > 1 else 1.0
            values[i] += share
            slopes[i] += share * precision * (mean - level[i])
    for i in range(len(level)):
        slopes[i] /= values[i]
        values[i] = top[i] + math.log(values[i]) if len(m.mean) > 1 else top[i]


@leaf
def _by_cluster(starts: np.ndarray, cells: np.ndarray, clusters: np.ndarray) -> None:
    for i in range(len(starts) - 1):
        value, slope = clusters[0, i], clusters[1, i]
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
    _level_densities(mixture(s), level, np.empty(len(level)), clusters[0], clusters[1])
    _by_cluster(d.starts, cells, clusters)
    return cells, clusters


@inner
def clusters_density(d: Data, s: State) -> float:
    return total_of(densities(d, s, s.level)[1][0])


@inner
def copied(s: State) -> State:
    weight, mean, variance = s.component_weight.copy(), s.component_mean.copy(), s.component_variance.copy()
    return State(s.beta_std.copy(), weight, mean, variance, s.overall_sd.copy(), s.level.copy(), s.seen)


@leaf
def assign_parameters(source: State, target: State) -> None:
    overwrite(target.beta_std, source.beta_std)
    overwrite(target.component_weight, source.component_weight)
    overwrite(target.component_mean, source.component_mean)
    overwrite(target.component_variance, source.component_variance)
    overwrite(target.overall_sd, source.overall_sd)
