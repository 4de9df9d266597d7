"""A Metropolis jump between two modes of the posterior under the lag-block prior.

If the GARPs at a lag form a high and a low cluster, either cluster can have the first candidate. That candidate tends
to have the most prior weight, so it also takes the GARPs that could belong to either cluster. The two modes therefore
differ in their values as well as their labels, and relabelling one GARP at a time seldom leads from one to the other.

Take the GARPs at one lag that have either of the first two labels. They lie in different regressions, so each has a
normal likelihood of its own. The move reflects the two candidates about those GARPs' pooled estimate, with the labels
summed out and each entry's first stick X integrated out. The integral is exact, because the likelihood is a polynomial
in X, whose prior is Beta(1, beta).
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.covariance.gibbs.draws import draw_stick
from zoo.models.covariance.gibbs.state import Data, State, first_garp
from zoo.models.covariance.gibbs.weights import complements, pass_probability
from zoo.numerics.jit import Array, Rng, inlined, kernel
from zoo.numerics.metropolis import accept
from zoo.numerics.records import as_record, by_reference
from zoo.numerics.vectors import pick_category, sum_of

# The move needs the second candidate to have a stick, which the last candidate lacks.
FEWEST_CANDIDATES = 3


@by_reference
class Workspace(NamedTuple):
    """What the move knows of the GARPs at one lag."""

    precision: Array  # (time, group): the normal likelihood of each GARP
    linear: Array  # (time, group)
    u_rest: Array  # (group, stick): 1 - U
    moments: Array  # (power,): E X^k (1 - X)^(M - k) for M groups, up to a common factor
    terms: Array  # (power,): the terms of one entry's polynomial
    first_weight: Array  # (group,): one entry's likelihood and weight under the first label, apart from X
    later_weight: Array  # (group,): the same under its later label, apart from 1 - U X


@kernel
def reflect(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Propose the reflection at each lag whose first two candidates are not zero."""
    candidate = state.garps.candidate
    beta = state.garps.beta[0]
    n_groups, n_times = data.present.shape

    moments = np.empty(n_groups + 1)
    for k in range(n_groups + 1):
        moments[k] = math.exp(math.lgamma(k + 1) + math.lgamma(n_groups - k + beta) - math.lgamma(n_groups + beta))
    work = as_record(
        Workspace(
            precision=np.empty((n_times, n_groups)),
            linear=np.empty((n_times, n_groups)),
            u_rest=complements(state.garps.group_stick, 1.0),
            moments=moments,
            terms=np.empty(n_groups + 1),
            first_weight=np.empty(n_groups),
            later_weight=np.empty(n_groups),
        )
    )

    change = 0.0
    for lag in range(1, n_times):
        old = (candidate[0, lag - 1], candidate[1, lag - 1])
        if old[0] == 0 or old[1] == 0:
            continue
        centre = _set_likelihoods_and_pool(state, work, lag)
        new = (2 * centre - old[0], 2 * centre - old[1])

        if accept(_log_marginal(state, work, lag, new) - _log_marginal(state, work, lag, old), rng):
            change -= _log_joint(state, work, lag, old)
            candidate[0, lag - 1], candidate[1, lag - 1] = new
            _draw_sticks_and_labels(state, work, lag, new, rng)
            change += _log_joint(state, work, lag, new)
    return change


@inlined
def _entry(t: int, lag: int) -> int:
    """Return the entry j of the GARP of time t on time t - lag."""
    return first_garp(t) + t - lag


@kernel
def _set_likelihoods_and_pool(state: State, work: Workspace, lag: int) -> float:
    """Set the likelihoods of the GARPs with either label, and return their estimate, which the move does not change."""
    labels = state.garps.label
    garps = state.garps.value
    cross = state.cross
    precision = work.precision
    linear = work.linear
    total_precision = 1 / state.slab_variance[0]
    total_linear = 0.0

    for t in range(lag, len(linear)):
        k = t - lag
        for m in range(len(labels)):
            if labels[m, _entry(t, lag)] > 1:
                continue
            partial_product = cross[m, t, t, k]  # the paper's sum of e* x*
            for other in range(t):
                if other != k:
                    partial_product -= cross[m, t, k, other] * garps[m, first_garp(t) + other]
            weight = math.exp(-state.variances.value[m, t])
            precision[t, m] = weight * cross[m, t, k, k]
            linear[t, m] = weight * partial_product
            total_precision += precision[t, m]
            total_linear += linear[t, m]
    return total_linear / total_precision


@kernel
def _set_weights(state: State, work: Workspace, lag: int, t: int, pair: tuple[float, float]) -> float:
    """Set one entry's weights for this pair of candidates, relative to the larger. Return the log of their scale."""
    first, second = pair
    j = _entry(t, lag)
    labels = state.garps.label
    precision = work.precision
    linear = work.linear
    u_rest = work.u_rest
    first_weight = work.first_weight
    later_weight = work.later_weight
    second_x = -math.expm1(-state.garps.entry_stick[j, 1])
    log_scale = 0.0

    for m in range(len(labels)):
        if labels[m, j] > 1:  # the label stays, and only has to pass the first stick
            first_weight[m] = 0.0
            later_weight[m] = 1.0
            continue
        log_first = first * (linear[t, m] - 0.5 * precision[t, m] * first) + math.log(1 - u_rest[m, 0])
        log_second = second * (linear[t, m] - 0.5 * precision[t, m] * second) + math.log((1 - u_rest[m, 1]) * second_x)
        larger = max(log_first, log_second)
        first_weight[m] = math.exp(log_first - larger)
        later_weight[m] = math.exp(log_second - larger)
        log_scale += larger
    return log_scale


@kernel
def _expand_polynomial(work: Workspace) -> None:
    """Set the terms of E prod_m (X first_weight_m + (1 - U_m X) later_weight_m), in powers of X and 1 - X."""
    terms = work.terms
    terms[0] = 1.0
    for m in range(len(terms) - 1):
        without_x = work.later_weight[m]
        with_x = work.first_weight[m] + work.u_rest[m, 0] * without_x
        terms[m + 1] = 0.0
        for k in range(m + 1, 0, -1):
            terms[k] = terms[k] * without_x + terms[k - 1] * with_x
        terms[0] *= without_x

    moments = work.moments
    for k in range(len(terms)):
        terms[k] *= moments[k]


@inlined
def _log_slab(state: State, pair: tuple[float, float]) -> float:
    first, second = pair
    return -0.5 * (first**2 + second**2) / state.slab_variance[0]


@kernel
def _log_marginal(state: State, work: Workspace, lag: int, pair: tuple[float, float]) -> float:
    """Return the log density of the pair of candidates, with the labels and the first sticks integrated out."""
    total = _log_slab(state, pair)
    for t in range(lag, len(work.linear)):
        total += _set_weights(state, work, lag, t, pair)
        _expand_polynomial(work)
        total += math.log(sum_of(work.terms))
    return total


@kernel
def _log_joint(state: State, work: Workspace, lag: int, pair: tuple[float, float]) -> float:
    """Return the log density of the pair of candidates together with the present labels and first sticks."""
    garps = state.garps
    total = _log_slab(state, pair)
    for t in range(lag, len(work.linear)):
        j = _entry(t, lag)
        x_rest = math.exp(-garps.entry_stick[j, 0])
        total += _set_weights(state, work, lag, t, pair) - garps.beta[0] * garps.entry_stick[j, 0]
        for m in range(len(garps.label)):
            if garps.label[m, j] == 0:
                total += math.log(work.first_weight[m] * (1 - x_rest))
            else:
                total += math.log(work.later_weight[m] * pass_probability(work.u_rest[m, 0], x_rest))
    return total


@kernel
def _draw_sticks_and_labels(state: State, work: Workspace, lag: int, pair: tuple[float, float], rng: Rng) -> None:
    """Draw each entry's first stick from its mixture of beta distributions, and then its labels."""
    garps = state.garps
    n_groups = len(garps.label)
    for t in range(lag, len(work.linear)):
        j = _entry(t, lag)
        _set_weights(state, work, lag, t, pair)
        _expand_polynomial(work)
        # The term in X^k (1 - X)^(M - k) is the component Beta(1 + k, beta + M - k).
        power = pick_category(work.terms, rng.random())
        garps.entry_stick[j, 0] = draw_stick(1.0 + power, garps.beta[0] + n_groups - power, rng)

        x_rest = math.exp(-garps.entry_stick[j, 0])
        for m in range(n_groups):
            if garps.label[m, j] > 1:
                continue
            first_weight = work.first_weight[m] * (1 - x_rest)
            second_weight = work.later_weight[m] * pass_probability(work.u_rest[m, 0], x_rest)
            label = 0 if rng.random() * (first_weight + second_weight) < first_weight else 1
            garps.label[m, j] = label
            garps.value[m, j] = pair[label]
