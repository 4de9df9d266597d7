"""How each row is seen, given its linear predictor."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from zoo.distributions import CensoredBinomial, CensoredPoisson
from zoo.latent.hyperparameters import Variance
from zoo.numerics import poisson
from zoo.numerics.elementary import exp
from zoo.numerics.jit import Array, inlined, inner, leaf
from zoo.numerics.poisson import Counts, Sites

NORMAL, POISSON = range(2)


class Observed(NamedTuple):
    """Either kind, for compiled code. A normal observation has its values in `counts`, and alone has a `weight`."""

    kind: int
    counts: Counts
    weight: Array


@dataclass(frozen=True, eq=False)
class NormalLikelihood:
    """`value` is normal about the predictor, with variance `scale` / `weight`."""

    value: Array
    weight: Array
    scale: Variance

    @property
    def compiled(self) -> Observed:
        return Observed(NORMAL, Counts.exact(self.value), self.weight)

    @property
    def guess(self) -> Array:
        return self.value

    def sites(self, mean: Array, variance: Array) -> Sites:
        return Sites(self.value, self.weight)

    def define(self, name: str, predictor: Any, dims: str) -> Any:
        sd = (self.scale.define() / self.weight) ** 0.5
        return pm.Normal(name, predictor, sd, observed=self.value.copy(), dims=dims)


@dataclass(frozen=True, eq=False)
class ExactPoisson:
    """Counts whose log mean is the predictor plus their offset."""

    counts: Counts

    @property
    def compiled(self) -> Observed:
        return Observed(POISSON, self.counts, np.empty(0))

    @property
    def guess(self) -> Array:
        """A first value for each predictor. A zero gets half a case, or half of what it would expect if fewer."""
        c, exposure = self.counts, np.exp(self.counts.offset)
        cases = np.where(np.isnan(c.value), c.low + 0.3 * (c.high - c.low), c.value)
        expected = exposure * (cases.sum() + 0.5) / exposure.sum()
        return np.log(cases + 0.5 * expected.clip(max=1)) - c.offset

    def sites(self, mean: Array, variance: Array) -> Sites:
        """Normal measurements that stand in for the counts, where the predictors have this mean and variance."""
        return poisson.sites_at(self.counts, mean, variance)

    def define(self, name: str, predictor: Any, dims: str) -> Any:
        mean = pm.math.exp(predictor + self.counts.offset)
        return pm.Poisson(name, mean, observed=self.counts.value.astype(np.int64), dims=dims)


class PoissonLikelihood(ExactPoisson):
    """The same, where a count may be known only to lie in its range."""

    def define(self, name: str, predictor: Any, dims: str) -> Any:
        c = self.counts
        return CensoredPoisson(name, predictor + c.offset, c.low, c.high, observed=c.value, dims=dims)


class BinomialLikelihood(ExactPoisson):
    """Counts out of their trials, whose log odds are the predictor plus their offset. They too may be ranges."""

    @property
    def guess(self) -> Array:
        c = self.counts
        cases = np.where(np.isnan(c.value), (c.low + np.minimum(c.high, c.trials)) / 2, c.value)
        pooled = (cases.sum() + 0.5) / (c.trials.sum() + 1)
        return np.log((cases + pooled) / (c.trials - cases + 1 - pooled)) - c.offset

    def define(self, name: str, predictor: Any, dims: str) -> Any:
        c = self.counts
        return CensoredBinomial(name, c.trials, predictor + c.offset, c.low, c.high, observed=c.value, dims=dims)


type Observation = NormalLikelihood | ExactPoisson


@inlined
def log_chance(o: Observed, row: int, predictor: float, precision: float) -> float:
    """One row's log likelihood, without the terms that do not depend on its predictor."""
    if o.kind == NORMAL:
        return -0.5 * precision * o.weight[row] * (o.counts.value[row] - predictor) ** 2
    return poisson.log_chance(o.counts, row, predictor)


@leaf
def _means(predictor: Array, offset: Array, out: Array) -> None:
    for row in range(len(out)):
        out[row] = exp(predictor[row] + offset[row])


@inner
def log_likelihood(o: Observed, predictor: Array, precision: float) -> tuple[float, Array]:
    """The sum of `log_chance`, and its slope in each predictor."""
    c, total, slope = o.counts, 0.0, np.empty(len(predictor))
    if o.kind == NORMAL:
        for row in range(len(slope)):
            slope[row] = precision * o.weight[row] * (c.value[row] - predictor[row])
            total -= 0.5 * slope[row] * (c.value[row] - predictor[row])
        return total, slope
    if len(c.trials):
        for row in range(len(slope)):
            own, slope[row], _ = poisson.binomial(c, row, predictor[row] + c.offset[row])
            total += own
        return total, slope
    _means(predictor, c.offset, slope)
    product = 1.0  # of the ranges' sums, whose logs are taken together
    for row in range(len(slope)):
        mean, count, expected = slope[row], c.value[row], c.value[row]
        if poisson.is_hidden(c, row):
            own, excess = poisson.range_sums(c.low[row], c.high[row], mean)
            count, expected, product = 1.0 * c.low[row], c.low[row] + excess / own, product * own
            if product > 1e8:
                total, product = total + math.log(product), 1.0
        total += count * (predictor[row] + c.offset[row]) - mean
        slope[row] = expected - mean
    return total + math.log(product), slope
