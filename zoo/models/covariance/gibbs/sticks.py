"""Updates of a part's sticks and their concentrations alpha and beta, which mix slowly in the paper's scheme.

The collapsed update draws the concentrations with the sticks integrated out. The non-centred update moves them with the
labels summed out and each stick held at its prior quantile (Papaspiliopoulos, Roberts and Skold 2007, "A general
framework for the parametrization of hierarchical models"). The labels are then drawn again.
"""

import math
from typing import Any

import numpy as np

from zoo.models.covariance.gibbs.draws import draw_stick
from zoo.models.covariance.gibbs.state import Hyperpriors, Part, refresh_values
from zoo.models.covariance.gibbs.weights import complements, fill_weights, log_prior, pass_probability
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.metropolis import accept_and_record
from zoo.numerics.slices import stepping_out
from zoo.numerics.vectors import pick_category

# The non-centred proposals, in (log alpha, log beta): alpha alone, beta alone, and one against the other.
DIRECTIONS = ((1.0, 0.0), (0.0, 1.0), (1.0, -1.0))

# With fewer ones than this among its dummies, a stick is drawn faster as a sum of exponentials.
_FEW_ONES = 8


@kernel
def update_weights(
    part: Part, prior: Hyperpriors, likelihood: Array, scales: Array, accepted: Array, rng: Rng
) -> float:
    """Update a part's sticks, concentrations and labels, and return the change in the log density.

    `likelihood` is that of each label, as (group, entry, H).
    """
    change = -log_prior(part, prior)
    _update_collapsed(part, prior, rng)
    _update_noncentred(part, prior, likelihood, scales, accepted, rng)
    change += log_prior(part, prior)
    return change + _draw_labels(part, likelihood, rng)


@kernel
def _update_collapsed(part: Part, prior: Hyperpriors, rng: Rng) -> None:
    """Draw the dummies up to each label, then alpha and beta with the sticks integrated out, then the sticks."""
    u_counts, x_counts = _count_dummies(part, rng)
    most_dummies = max(len(part.group_stick), len(part.entry_stick))

    if part.alpha_is_random:
        part.alpha[0] = _draw_concentration(part.alpha[0], u_counts, most_dummies, prior, rng)
    _draw_sticks(part.group_stick, u_counts, part.alpha[0], rng)

    if part.beta_is_random:
        part.beta[0] = _draw_concentration(part.beta[0], x_counts, most_dummies, prior, rng)
    _draw_sticks(part.entry_stick, x_counts, part.beta[0], rng)


@kernel
def _count_dummies(part: Part, rng: Rng) -> tuple[Array, Array]:
    """Draw the paper's dummies u and x, and count each stick's zeros and ones, as (dummy's value, row, stick).

    The dummies beyond a label follow their prior, so they are left out (as by Dunson, Xue and Carin 2008).
    """
    u_rest = complements(part.group_stick, 1.0)
    x_rest = complements(part.entry_stick, 1.0)
    labels = part.label
    n_groups, n_entries = labels.shape
    n_sticks = u_rest.shape[1]
    u_counts = np.zeros((2, n_groups, n_sticks), dtype=np.int64)
    x_counts = np.zeros((2, n_entries, n_sticks), dtype=np.int64)

    for m in range(n_groups):
        for j in range(n_entries):
            label = labels[m, j]
            for h in range(label):
                # The pairs (u, x) = (0, 1), (0, 0) and (1, 0) divide the interval from 0 to 1 - U X, in that order.
                point = rng.random() * pass_probability(u_rest[m, h], x_rest[j, h])
                u = 1 if point > u_rest[m, h] else 0
                x = 1 if point < u_rest[m, h] * (1.0 - x_rest[j, h]) else 0
                u_counts[u, m, h] += 1
                x_counts[x, j, h] += 1
            if label < n_sticks:
                u_counts[1, m, label] += 1
                x_counts[1, j, label] += 1
    return u_counts, x_counts


@kernel
def _concentration_logp(log_concentration: float, arguments: Any) -> float:
    """Return the log density of log c, in which c + i has the exponent `-powers[i]`."""
    shape, rate, powers = arguments
    concentration = math.exp(log_concentration)
    total = shape * log_concentration - rate * concentration
    for offset in range(len(powers)):
        if powers[offset]:
            total -= powers[offset] * math.log(concentration + offset)
    return total


_slice_concentration = kernel(stepping_out(_concentration_logp))


@kernel
def _draw_concentration(concentration: float, counts: Array, most_dummies: int, prior: Hyperpriors, rng: Rng) -> float:
    """Slice-sample a concentration c. A stick with s ones and f zeros contributes c / ((c + f) ... (c + f + s))."""
    powers = np.zeros(most_dummies + 1)
    shape = prior.stick_shape
    for row in range(counts.shape[1]):
        for h in range(counts.shape[2]):
            zeros = counts[0, row, h]
            ones = counts[1, row, h]
            if zeros + ones == 0:
                break
            shape += 1.0
            for offset in range(zeros, zeros + ones + 1):
                powers[offset] += 1.0

    log_concentration, _ = _slice_concentration(math.log(concentration), 1.0, (shape, prior.stick_rate, powers), rng)
    return math.exp(log_concentration)


@kernel
def _draw_sticks(sticks: Array, counts: Array, concentration: float, rng: Rng) -> None:
    """Draw each U ~ Beta(1 + ones, concentration + zeros), as -log(1 - U)."""
    for row in range(len(sticks)):
        for h in range(sticks.shape[1]):
            zeros = counts[0, row, h]
            ones = counts[1, row, h]
            if ones < _FEW_ONES:
                # 1 - U is a product of independent Beta(concentration + zeros + offset, 1) variables.
                sticks[row, h] = 0.0
                for offset in range(ones + 1):
                    sticks[row, h] += rng.standard_exponential() / (concentration + zeros + offset)
            else:
                sticks[row, h] = draw_stick(1.0 + ones, concentration + zeros, rng)


@kernel
def _update_noncentred(
    part: Part, prior: Hyperpriors, likelihood: Array, scales: Array, accepted: Array, rng: Rng
) -> None:
    """Make a Metropolis move in each of the `DIRECTIONS`, with the labels summed out and so left stale."""
    log_likelihood = _marginal_log_likelihood(part, likelihood, 1.0, 1.0)
    for k, (along_alpha, along_beta) in enumerate(DIRECTIONS):
        if (along_alpha and not part.alpha_is_random) or (along_beta and not part.beta_is_random):
            continue

        jump = scales[k] * rng.standard_normal()
        alpha_factor = math.exp(along_alpha * jump)
        beta_factor = math.exp(along_beta * jump)
        growth = part.alpha[0] * (alpha_factor - 1) + part.beta[0] * (beta_factor - 1)
        log_prior_ratio = prior.stick_shape * math.log(alpha_factor * beta_factor) - prior.stick_rate * growth
        proposed = _marginal_log_likelihood(part, likelihood, alpha_factor, beta_factor)

        if accept_and_record(proposed - log_likelihood + log_prior_ratio, accepted, k, rng):
            log_likelihood = proposed
            _rescale(part.alpha, part.group_stick, alpha_factor)
            _rescale(part.beta, part.entry_stick, beta_factor)


@kernel
def _rescale(concentration: Array, sticks: Array, factor: float) -> None:
    """Multiply a concentration by `factor`, and keep its exponential sticks at their quantiles."""
    concentration[0] *= factor
    for row in range(len(sticks)):
        for h in range(sticks.shape[1]):
            sticks[row, h] /= factor


@kernel
def _marginal_log_likelihood(part: Part, likelihood: Array, alpha_factor: float, beta_factor: float) -> float:
    """Return the log likelihood with the labels summed out, as it would be after `_rescale` by these factors."""
    u_rest = complements(part.group_stick, 1 / alpha_factor)
    x_rest = complements(part.entry_stick, 1 / beta_factor)
    weights = np.empty(len(part.candidate))
    total = 0.0
    for m in range(len(u_rest)):
        for j in range(len(x_rest)):
            fill_weights(u_rest, x_rest, m, j, weights)
            mixture = 0.0
            for h in range(len(weights)):
                mixture += weights[h] * likelihood[m, j, h]
            total += math.log(mixture)
    return total


@kernel
def _draw_labels(part: Part, likelihood: Array, rng: Rng) -> float:
    """Draw each label with probability pi times its `likelihood`, and return the change in the log density."""
    u_rest = complements(part.group_stick, 1.0)
    x_rest = complements(part.entry_stick, 1.0)
    labels = part.label
    weights = np.empty(len(part.candidate))
    change = 0.0

    for m in range(len(u_rest)):
        for j in range(len(x_rest)):
            fill_weights(u_rest, x_rest, m, j, weights)
            for h in range(len(weights)):
                weights[h] *= likelihood[m, j, h]
            new = pick_category(weights, rng.random())
            if new != labels[m, j]:
                change += math.log(weights[new] / weights[labels[m, j]])
                labels[m, j] = new

    refresh_values(part)
    return change
