"""What the compiled moves read and write, and the log densities that they share."""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary.cells import Cells, Counts, fixed_predictors
from zoo.models.binary.link_function import Link, log_likelihoods
from zoo.models.binary.mixture import Mixture, make_mixture, mixture_sd
from zoo.models.binary.parameters import Hyperparameters
from zoo.models.binary.quadrature import Grid
from zoo.numerics.elementary import exp_negative
from zoo.numerics.jit import Array, kernel, vectorised
from zoo.numerics.records import as_record, by_reference
from zoo.numerics.vectors import copy_into, dot


@by_reference
class Data(NamedTuple):
    """What stays fixed while a model is sampled."""

    link: Link
    hyper: Hyperparameters
    grid: Grid
    cells: Cells
    separating: Array  # (direction, coefficient): the directions of separation


@by_reference
class Tuning(NamedTuple):
    """Fixed guesses, made from the outcomes, that shape the proposals and cannot change the target."""

    cluster_information: Array  # (cluster,): the Fisher information about each level
    cluster_mean_x: Array  # (cluster, coefficient)
    within_information: Array  # (coefficient, coefficient): about beta, from the prior and from within clusters
    beta_cholesky: Array  # The Cholesky factor of all the information about beta.
    mixture_tries: int  # In one collapsed move, the expected number of proposals that change the mixture alone.
    coefficient_tries: int  # The same for proposals that change the coefficients.
    local_move_rate: float  # The share of sweeps that make the steps `components` and `levels`.


@by_reference
class State(NamedTuple):
    """The parameters, beginning with the fields of `zoo.models.binary.parameters.Parameters`.

    The slopes' arrays are empty in a model without slopes. What depends on the outcomes is here and not in `Data`,
    because the joint-distribution check rewrites the outcomes between sweeps.
    """

    beta: Array
    weight: Array
    mean: Array
    variance: Array
    overall_sd: Array
    level: Array
    slope_scale: Array  # (slope,)
    slope_partial: Array  # (1 + partial correlation) / 2, for each row of the effects' Cholesky factor in turn
    slope_score: Array  # (cluster, slope)
    counts: Counts
    tuning: Tuning


class ClusterDensities(NamedTuple):
    """The joint log density of each cluster's level and outcomes, with its derivatives."""

    logp: Array  # (cluster,)
    level_gradient: Array  # (cluster,)
    cell_gradient: Array  # (cell,): in each cell's linear predictor


@kernel
def copy_state(state: State) -> State:
    """Return a state with its own copy of the `Parameters`. It shares the slopes and all else."""
    copy = State(
        beta=state.beta.copy(),
        weight=state.weight.copy(),
        mean=state.mean.copy(),
        variance=state.variance.copy(),
        overall_sd=state.overall_sd.copy(),
        level=state.level.copy(),
        slope_scale=state.slope_scale,
        slope_partial=state.slope_partial,
        slope_score=state.slope_score,
        counts=state.counts,
        tuning=state.tuning,
    )
    return as_record(copy)


@kernel
def copy_global_parameters(target: State, source: State) -> None:
    """Copy beta, the components and the overall SD."""
    copy_into(target.beta, source.beta)
    copy_into(target.weight, source.weight)
    copy_into(target.mean, source.mean)
    copy_into(target.variance, source.variance)
    copy_into(target.overall_sd, source.overall_sd)


@kernel
def level_mixture(state: State) -> Mixture:
    """Return the distribution of the levels."""
    return make_mixture(state.weight, state.mean, state.variance)


@kernel
def level_mean(state: State) -> float:
    """Return the mean of the levels' distribution."""
    return dot(state.weight, state.mean)


@kernel
def level_sd(state: State) -> float:
    """Return the SD of the levels' distribution."""
    return mixture_sd(state.weight, state.mean, state.variance)


@kernel
def stretch_mixture(state: State, factor: float) -> None:
    """Multiply the overall SD, and the components' means and SDs, by `factor`. The mean intercept stays as it is."""
    state.beta[0] += (1.0 - factor) * level_mean(state)
    state.overall_sd[0] *= abs(factor)
    for k in range(len(state.mean)):
        state.mean[k] *= factor
        state.variance[k] *= factor**2


@kernel
def beta_log_prior(hyper: Hyperparameters, beta: Array) -> float:
    """Return the log prior density of beta, up to a constant."""
    return -0.5 * dot(beta, beta) / hyper.beta_variance


@kernel
def components_log_prior(hyper: Hyperparameters, state: State, overall_sd: float) -> float:
    """Return the log prior density of this overall SD, and of the components' means and variances given that SD."""
    theta = hyper.mean_variance * overall_sd**2
    tau = hyper.variance_scale * overall_sd**2

    total = -0.5 * (overall_sd / hyper.sd_scale) ** 2 if hyper.sd_scale else 0.0
    total += len(state.mean) * (2.0 * hyper.variance_shape - 1.0) * math.log(overall_sd)
    for k in range(len(state.mean)):
        total -= 0.5 * state.mean[k] ** 2 / theta
        total -= (hyper.variance_shape + 1.0) * math.log(state.variance[k]) + tau / state.variance[k]
    return total


@kernel
def global_log_prior(hyper: Hyperparameters, state: State) -> float:
    """Return the log prior density of beta, the components and the overall SD."""
    total = components_log_prior(hyper, state, state.overall_sd[0]) + beta_log_prior(hyper, state.beta)
    for k in range(len(state.weight)):
        total += (hyper.concentration - 1.0) * math.log(state.weight[k])
    return total


@vectorised
def _level_log_prior(mixture: Mixture, level: Array) -> tuple[Array, Array]:
    """Return the mixture's log density and its derivative. Components are the outer loop, so the inner vectorises."""
    is_normal = len(mixture.mean) == 1
    largest = np.full(len(level), -np.inf)
    for k in range(len(mixture.mean)):
        mean = mixture.mean[k]
        log_peak = mixture.log_peak[k]
        precision = 1.0 / mixture.variance[k]
        for i in range(len(level)):
            term = log_peak - 0.5 * precision * (level[i] - mean) ** 2
            largest[i] = term if term > largest[i] else largest[i]

    density = np.zeros(len(level))
    gradient = np.zeros(len(level))
    for k in range(len(mixture.mean)):
        mean = mixture.mean[k]
        log_peak = mixture.log_peak[k]
        precision = 1.0 / mixture.variance[k]
        for i in range(len(level)):
            share = 1.0 if is_normal else exp_negative(log_peak - 0.5 * precision * (level[i] - mean) ** 2 - largest[i])
            density[i] += share
            gradient[i] += share * precision * (mean - level[i])

    logp = largest
    if not is_normal:
        for i in range(len(level)):
            gradient[i] /= density[i]
            logp[i] += math.log(density[i])
    return logp, gradient


@kernel
def cluster_densities(data: Data, state: State, level: Array) -> ClusterDensities:
    """Return the clusters' log densities at these levels, with the state's other parameters."""
    starts = data.cells.starts
    design_row = data.cells.design_row

    # Unsigned indices spare Numba its test for a negative one.
    fixed = fixed_predictors(data.cells, state.beta)
    eta = np.empty(len(design_row))
    for i in range(len(level)):
        for c in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            eta[c] = fixed[np.uint64(design_row[c])] + level[i]
    cell_logp, cell_gradient = log_likelihoods(data.link, state.counts.events, state.counts.non_events, eta)

    logp, level_gradient = _level_log_prior(level_mixture(state), level)
    for i in range(len(level)):
        total = logp[i]
        total_gradient = level_gradient[i]
        for c in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total += cell_logp[c]
            total_gradient += cell_gradient[c]
        logp[i] = total
        level_gradient[i] = total_gradient
    return ClusterDensities(logp, level_gradient, cell_gradient)
