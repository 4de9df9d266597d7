"""The log likelihood and its derivatives in the linear predictor, in compiled code.

Every kernel takes the row precision. It is the inverse variance of a normal likelihood and the dispersion of a negative
binomial one, and the other likelihoods ignore it.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.numerics import poisson
from zoo.numerics.elementary import exp, exp_negative, log1p_unit
from zoo.numerics.jit import Array, inlined, kernel
from zoo.numerics.poisson import Counts
from zoo.numerics.vectors import sum_of

# The kinds of likelihood.
NORMAL = 0
POISSON = 1
BINOMIAL = 2
NEGATIVE_BINOMIAL = 3

# Logarithms are dear, so factors are multiplied up to this size before one logarithm is taken.
LARGEST_PRODUCT = 1e8

# A running sum over a range is rescaled when it passes this size.
LARGEST_SUM = 1e100

# The rising factorials of the dispersion are tabulated for counts below this.
TABULATED_COUNTS = 32

# Above this dispersion, a difference of log gamma functions has too few digits and Stirling's formula has enough.
LARGE_DISPERSION = 1e6


class Observations(NamedTuple):
    """A likelihood's data, in the one form that compiled code reads.

    Attributes
    ----------
    kind : int
    counts : Counts
        The observed values and their offsets, also of a normal likelihood.
    weight : (row,) array
        The weights of a normal likelihood. Otherwise empty.
    is_overdispersed : True or None
        True for the negative binomial. Numba drops a branch on an argument that is None, so other models never compile
        that likelihood.
    """

    kind: int
    counts: Counts
    weight: Array
    is_overdispersed: bool | None = None


class Rows(NamedTuple):
    """Each row's predictor, with its log likelihood, the gradient, and minus the second derivative."""

    predictor: Array
    logp: Array
    grad: Array
    curvature: Array


@inlined
def rows_at(predictor: Array) -> Rows:
    """Return rows with this predictor, and with room for the rest."""
    return Rows(predictor, np.empty(len(predictor)), np.empty(len(predictor)), np.empty(len(predictor)))


@inlined
def row_logp(observations: Observations, row: int, predictor: float, precision: float) -> float:
    """Return one row's log likelihood, without the terms that do not depend on its predictor."""
    counts = observations.counts
    if observations.kind == NORMAL:
        return -0.5 * precision * observations.weight[row] * (counts.value[row] - counts.offset[row] - predictor) ** 2
    if observations.kind == NEGATIVE_BINOMIAL:
        return _negative_binomial(observations.is_overdispersed, counts, row, predictor, precision)[0]
    return poisson.count_logp(poisson.count_at(counts, row), predictor)


@kernel
def logp_and_grad(observations: Observations, predictor: Array, precision: float) -> tuple[float, Array]:
    """Return the sum of `row_logp` over the rows, and its gradient in the predictors."""
    counts = observations.counts
    if observations.kind in (BINOMIAL, NEGATIVE_BINOMIAL):
        rows = rows_at(predictor)
        _fill_logistic(observations, precision, rows)
        return sum_of(rows.logp), rows.grad

    grad = np.empty(len(predictor))
    if observations.kind == POISSON:
        return _poisson_logp(counts, predictor, grad), grad

    logp = 0.0
    for row in range(len(grad)):
        residual = counts.value[row] - counts.offset[row] - predictor[row]
        grad[row] = precision * observations.weight[row] * residual
        logp -= 0.5 * grad[row] * residual
    return logp, grad


@kernel
def fill(observations: Observations, precision: float, rows: Rows) -> None:
    """Compute each row's log likelihood and derivatives from its predictor. The observations must be counts."""
    if observations.kind != POISSON:
        _fill_logistic(observations, precision, rows)
        return

    counts = observations.counts
    predictor, logp, grad, curvature = rows
    for row in range(len(predictor)):
        curvature[row] = exp(predictor[row] + counts.offset[row])
    for row in range(len(predictor)):
        logp[row] = counts.value[row] * (predictor[row] + counts.offset[row]) - curvature[row]
        grad[row] = counts.value[row] - curvature[row]
        if poisson.is_hidden(counts, row):
            logp[row] = poisson.count_logp(poisson.count_at(counts, row), predictor[row])
            grad[row], curvature[row] = poisson.count_derivatives(poisson.count_at(counts, row), predictor[row])


@kernel
def _fill_logistic(observations: Observations, dispersion: float, rows: Rows) -> None:
    """Fill in binomial or negative binomial rows.

    A negative binomial count has the likelihood of a binomial one with count + dispersion trials, whose odds are the
    mean over the dispersion.
    """
    counts = observations.counts
    value = counts.value
    offset = counts.offset
    predictor, logp, grad, curvature = rows

    is_binomial = observations.kind == BINOMIAL
    trials = counts.trials if is_binomial else value
    further_trials = 0.0 if is_binomial else dispersion
    shift = 0.0 if is_binomial else math.log(dispersion)

    # This loop has no branches, so the compiler vectorises it. The next loop mends the hidden counts.
    for row in range(len(predictor)):
        log_odds = predictor[row] + offset[row] - shift
        all_trials = trials[row] + further_trials
        smaller_odds = exp_negative(-abs(log_odds))
        larger_probability = 1.0 / (1.0 + smaller_odds)
        smaller_probability = smaller_odds * larger_probability
        is_positive = log_odds > 0.0
        softplus = (log_odds if is_positive else 0.0) + log1p_unit(smaller_odds)

        logp[row] = value[row] * log_odds - all_trials * softplus
        grad[row] = value[row] - all_trials * (larger_probability if is_positive else smaller_probability)
        curvature[row] = all_trials * larger_probability * smaller_probability

    for row in range(len(predictor)):
        if poisson.is_hidden(counts, row):
            if is_binomial:
                terms = poisson.binomial(poisson.count_at(counts, row), predictor[row] + offset[row])
            else:
                terms = _negative_binomial(observations.is_overdispersed, counts, row, predictor[row], dispersion)
            logp[row], grad[row], curvature[row] = terms


@kernel
def _negative_binomial(
    is_overdispersed: bool | None, counts: Counts, row: int, predictor: float, dispersion: float
) -> tuple[float, float, float]:
    """Return a count's log likelihood without `dispersion_logp`, its gradient, and minus its second derivative."""
    if is_overdispersed is None:
        return 0.0, 0.0, 0.0

    log_odds = predictor + counts.offset[row] - math.log(dispersion)
    probability = 1.0 / (1.0 + math.exp(-log_odds))
    least = counts.value[row]
    width = 0
    if poisson.is_hidden(counts, row):
        least = 1.0 * counts.low[row]
        width = counts.high[row] - counts.low[row]

    # The sums run over the range, relative to the probability of its least count.
    term = total = 1.0
    first_moment = second_moment = log_scale = 0.0
    for excess in range(1, width + 1):
        term *= probability * (dispersion + least + excess - 1) / (least + excess)
        total += term
        first_moment += excess * term
        second_moment += excess * excess * term
        if total > LARGEST_SUM:
            term /= total
            first_moment /= total
            second_moment /= total
            log_scale += math.log(total)
            total = 1.0
    count_mean = least + first_moment / total
    count_variance = second_moment / total - (first_moment / total) ** 2

    softplus = max(log_odds, 0.0) + math.log1p(math.exp(-abs(log_odds)))
    logp = least * log_odds - (least + dispersion) * softplus + log_scale + math.log(total)
    expected = (count_mean + dispersion) * probability
    curvature = (expected - count_variance * (1.0 - probability)) * (1.0 - probability)
    return logp, count_mean - expected, max(curvature, 0.0)


@kernel
def dispersion_logp(is_overdispersed: bool | None, counts: Counts, dispersion: float) -> float:
    """Return the terms of a negative binomial log likelihood that involve the dispersion but no predictor.

    Each is the log of a rising factorial, gamma(count + dispersion) / gamma(dispersion).
    """
    if is_overdispersed is None:
        return 0.0

    table = np.zeros(TABULATED_COUNTS)
    for k in range(1, TABULATED_COUNTS):
        table[k] = table[k - 1] + math.log(dispersion + (k - 1))
    log_gamma = math.lgamma(dispersion)

    logp = 0.0
    for row in range(len(counts.value)):
        count = 1.0 * counts.low[row] if poisson.is_hidden(counts, row) else counts.value[row]
        if count < TABULATED_COUNTS:
            logp += table[int(count)]
        elif dispersion < LARGE_DISPERSION:
            logp += math.lgamma(count + dispersion) - log_gamma
        else:
            logp += (count + dispersion - 0.5) * math.log1p(count / dispersion) + count * (math.log(dispersion) - 1.0)
            logp -= count / (12.0 * dispersion * (count + dispersion))
    return logp


@kernel
def _poisson_logp(counts: Counts, predictor: Array, grad: Array) -> float:
    """Return the Poisson log likelihood, and write its gradient into `grad`."""
    # The means get a loop of their own, which the compiler can vectorise.
    for row in range(len(grad)):
        grad[row] = exp(predictor[row] + counts.offset[row])

    logp = 0.0
    product = 1.0
    for row in range(len(grad)):
        mean = grad[row]
        count = counts.value[row]
        expected_count = count

        # A range has the likelihood of its lowest count, times the ratio P(range) / P(lowest count).
        if poisson.is_hidden(counts, row):
            ratio, ratio_grad = poisson.range_sums(counts.low[row], counts.high[row], mean)
            count = float(counts.low[row])
            expected_count = count + ratio_grad / ratio
            product *= ratio
            if product > LARGEST_PRODUCT:
                logp += math.log(product)
                product = 1.0

        logp += count * (predictor[row] + counts.offset[row]) - mean
        grad[row] = expected_count - mean
    return logp + math.log(product)
