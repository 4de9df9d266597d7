"""The distribution of each row's observation, given the row's linear predictor."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from zoo.distributions import CensoredBinomial, CensoredPoisson
from zoo.latent.hyperparameters import Variance
from zoo.numerics import poisson
from zoo.numerics.elementary import exp
from zoo.numerics.jit import Array, inlined, kernel
from zoo.numerics.poisson import Counts

# The kinds of likelihood that compiled code knows.
NORMAL = 0
POISSON = 1
BINOMIAL = 2

# How far up its range a suppressed Poisson count is first guessed to lie. Small counts are the likelier.
GUESS_IN_RANGE = 0.3

# Logarithms are dear, so factors are multiplied up to this size before one logarithm is taken.
LARGEST_PRODUCT = 1e8


class Observations(NamedTuple):
    """A likelihood's data, in the one form that compiled code reads.

    Attributes
    ----------
    kind : int
        `NORMAL`, `POISSON` or `BINOMIAL`.
    counts : Counts
        The observed values, also of a normal likelihood.
    weight : (row,) array
        The weights of a normal likelihood. Otherwise empty.
    """

    kind: int
    counts: Counts
    weight: Array


class Likelihood(ABC):
    """Observations that are independent given their linear predictors."""

    @property
    @abstractmethod
    def observations(self) -> Observations:
        """The data for compiled code."""

    @abstractmethod
    def initial_predictor(self) -> Array:
        """Return a first guess at each row's linear predictor."""

    @abstractmethod
    def gaussian_approximation(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Approximate each row's likelihood by that of a normal pseudo-observation of the row's predictor.

        Parameters
        ----------
        mean, variance : (row,) array
            Where the predictors lie, which is where the approximation should be good.

        Returns
        -------
        value, precision : (row,) array
        """

    @abstractmethod
    def define(self, name: str, predictor: Any, dims: str) -> Any:
        """Add the observed variable and any hyperparameter to the current PyMC model, and return the variable."""


@dataclass(frozen=True, eq=False)
class NormalLikelihood(Likelihood):
    """value ~ N(predictor, scale / weight).

    Parameters
    ----------
    value, weight : (row,) array
    scale : Variance
    """

    value: Array
    weight: Array
    scale: Variance

    @property
    def observations(self) -> Observations:
        return Observations(NORMAL, Counts.exact(self.value), self.weight)

    def initial_predictor(self) -> Array:
        return self.value.copy()

    def gaussian_approximation(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the observations themselves, with their precisions at a scale of 1."""
        return self.value.copy(), self.weight

    def define(self, name: str, predictor: Any, dims: str) -> Any:
        sd = (self.scale.define() / self.weight) ** 0.5
        return pm.Normal(name, predictor, sd, observed=self.value.copy(), dims=dims)


@dataclass(frozen=True, eq=False)
class PoissonLikelihood(Likelihood):
    """count ~ Poisson(exp(predictor + offset)).

    Parameters
    ----------
    counts : Counts
        The counts with their offsets. A count may be known only to lie in a range.
    """

    counts: Counts

    @property
    def observations(self) -> Observations:
        return Observations(POISSON, self.counts, np.empty(0))

    def initial_predictor(self) -> Array:
        """Return the log rates, after adding half a case to each count, or half its expected cases if fewer."""
        counts = self.counts
        in_range = counts.low + GUESS_IN_RANGE * (counts.high - counts.low)
        cases = np.where(np.isnan(counts.value), in_range, counts.value)
        exposure = np.exp(counts.offset)
        expected = exposure * (cases.sum() + 0.5) / exposure.sum()
        return np.log(cases + 0.5 * expected.clip(max=1)) - counts.offset

    def gaussian_approximation(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return poisson.sites_at(self.counts, mean, variance)

    def define(self, name: str, predictor: Any, dims: str) -> Any:
        counts = self.counts
        log_mean = predictor + counts.offset
        return CensoredPoisson(name, log_mean, counts.low, counts.high, observed=counts.value, dims=dims)


@dataclass(frozen=True, eq=False)
class BinomialLikelihood(Likelihood):
    """count ~ Binomial(trials, expit(predictor + offset)).

    Parameters
    ----------
    counts : Counts
        The counts with their trials and offsets. A count may be known only to lie in a range.
    """

    counts: Counts

    @property
    def observations(self) -> Observations:
        return Observations(BINOMIAL, self.counts, np.empty(0))

    def initial_predictor(self) -> Array:
        """Return the empirical log odds, after adding one trial at the pooled proportion."""
        counts = self.counts
        in_range = (counts.low + np.minimum(counts.high, counts.trials)) / 2
        cases = np.where(np.isnan(counts.value), in_range, counts.value)
        pooled = (cases.sum() + 0.5) / (counts.trials.sum() + 1)
        return np.log((cases + pooled) / (counts.trials - cases + 1 - pooled)) - counts.offset

    def gaussian_approximation(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return poisson.sites_at(self.counts, mean, variance)

    def define(self, name: str, predictor: Any, dims: str) -> Any:
        counts = self.counts
        logit = predictor + counts.offset
        return CensoredBinomial(name, counts.trials, logit, counts.low, counts.high, observed=counts.value, dims=dims)


@inlined
def row_logp(observations: Observations, row: int, predictor: float, precision: float) -> float:
    """Return one row's log likelihood, without the terms that do not depend on its predictor.

    Only a normal likelihood uses `precision`, which is the inverse of its scale.
    """
    if observations.kind == NORMAL:
        return -0.5 * precision * observations.weight[row] * (observations.counts.value[row] - predictor) ** 2
    return poisson.log_chance(observations.counts, row, predictor)


@kernel
def logp_and_grad(observations: Observations, predictor: Array, precision: float) -> tuple[float, Array]:
    """Return the sum of `row_logp` over the rows, and its gradient in the predictors."""
    counts = observations.counts
    logp = 0.0
    grad = np.empty(len(predictor))

    if observations.kind == NORMAL:
        for row in range(len(grad)):
            residual = counts.value[row] - predictor[row]
            grad[row] = precision * observations.weight[row] * residual
            logp -= 0.5 * grad[row] * residual
    elif observations.kind == BINOMIAL:
        for row in range(len(grad)):
            logp_of_row, grad[row], _ = poisson.binomial(counts, row, predictor[row] + counts.offset[row])
            logp += logp_of_row
    else:
        logp = _poisson_logp(counts, predictor, grad)
    return logp, grad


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
