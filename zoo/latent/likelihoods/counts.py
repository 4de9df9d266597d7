"""The likelihoods of counts, which may be known only to lie in a range."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import special, stats

from zoo.distributions import CensoredBinomial, CensoredNegativeBinomial, CensoredPoisson
from zoo.errors import InputError
from zoo.latent.arguments import Dims, as_numbers, as_scale, for_each_row
from zoo.latent.hyperparameters import Hyperparameter, Precision
from zoo.latent.likelihoods.base import Likelihood
from zoo.latent.observations import BINOMIAL, NEGATIVE_BINOMIAL, POISSON, Observations
from zoo.numerics import poisson
from zoo.numerics.jit import Array
from zoo.numerics.poisson import Counts
from zoo.steps.base import Values

# How far up its range a suppressed Poisson count is first guessed to lie. Small counts are the likelier.
GUESS_IN_RANGE = 0.3

# A pseudo-observation lies at most this far from its predictor, and has at least this precision.
LONGEST_NEWTON_STEP = 30.0
LEAST_PRECISION = 1e-8


def _as_counts(numbers: Array, argument: str) -> Array:
    if np.any((numbers < 0) | (numbers != numbers.round())):
        raise InputError(f"`{argument}` must hold counts, which are whole numbers from 0.")
    return np.require(numbers, requirements=["C", "W"])


class CountLikelihood(Likelihood):
    """Counts, each of which is known exactly or only to lie in a range.

    The zoo's own models give `Counts` as `y`, which hold the ranges, the offsets and any trials.
    """

    def __init__(self, y: Any, offset: Any = None) -> None:
        if isinstance(y, Counts):
            if offset is not None:
                raise InputError("Omit `offset`, because the `Counts` object already contains it.")
            self.counts = y
        else:
            y = _as_counts(as_numbers(y, "y"), "y")
            self.counts = Counts.exact(y, for_each_row(offset, 0.0, len(y), "offset"))

    @property
    def value(self) -> Array:  # type: ignore[override]
        return self.counts.value

    @property
    def offset(self) -> Array:  # type: ignore[override]
        return self.counts.offset

    def take(self, rows: Array | slice) -> Self:
        taken = copy.copy(self)
        taken.counts = self.counts.take(rows)
        return taken

    @abstractmethod
    def _log_pmf(self, count: Array, predictor: Array, draws: Values) -> Array:
        """Return the log probability of a (row,) array of counts."""

    @abstractmethod
    def _derivatives_at(self, count: Array, predictor: Array, draws: Values) -> tuple[Array, Array]:
        """Return `derivatives` for a (row,) array of exact counts."""

    def logp(self, predictor: Array, draws: Values) -> Array:
        is_hidden = self.counts.hides(self.value)
        logp = self._log_pmf(np.where(is_hidden, self.counts.low, self.value), predictor, draws)
        if is_hidden.any():
            hidden = self.take(is_hidden)
            logp[..., is_hidden] = special.logsumexp(hidden._log_pmfs_in_range(predictor[..., is_hidden], draws), 0)
        return logp

    def derivatives(self, predictor: Array, draws: Values) -> tuple[Array, Array]:
        is_hidden = self.counts.hides(self.value)
        grad, curvature = self._derivatives_at(np.where(is_hidden, self.counts.low, self.value), predictor, draws)
        if not is_hidden.any():
            return grad, curvature

        # The derivatives of a range are moments over the counts in the range (Louis 1982).
        hidden = self.take(is_hidden)
        predictor = predictor[..., is_hidden]
        probabilities = special.softmax(hidden._log_pmfs_in_range(predictor, draws), axis=0)
        grads, curvatures = hidden._for_each_in_range(hidden._derivatives_at, predictor, draws).swapaxes(0, 1)
        mean_grad = np.sum(probabilities * grads, axis=0)
        grad[..., is_hidden] = mean_grad
        curvature[..., is_hidden] = np.sum(probabilities * (curvatures - (grads - mean_grad) ** 2), axis=0)
        return grad, curvature

    def _for_each_in_range(self, function: Callable[..., Any], predictor: Array, draws: Values) -> Array:
        """Stack the results at each range's lowest count, at the next count, and so on through the widest range."""
        widest = np.max(self.counts.high - self.counts.low) + 1
        return np.array([function(self.counts.low + excess, predictor, draws) for excess in range(widest)])

    def _log_pmfs_in_range(self, predictor: Array, draws: Values) -> Array:
        def log_pmf(count: Array, predictor: Array, draws: Values) -> Array:
            return np.where(count <= self.counts.high, self._log_pmf(count, predictor, draws), -np.inf)

        return self._for_each_in_range(log_pmf, predictor, draws)

    def initial_predictor(self) -> Array:
        """Return the log rates, after adding half a case to each count, or half its expected cases if fewer."""
        counts = self.counts
        in_range = counts.low + GUESS_IN_RANGE * (counts.high - counts.low)
        cases = np.where(np.isnan(counts.value), in_range, counts.value)
        exposure = np.exp(counts.offset)
        expected = exposure * (cases.sum() + 0.5) / exposure.sum()
        return np.log(cases + 0.5 * expected.clip(max=1)) - counts.offset

    def gaussian_approximation(self, mean: Array, variance: Array, precision: float) -> tuple[Array, Array]:
        return poisson.pseudo_observations(self.counts, mean, variance)


class PoissonLikelihood(CountLikelihood):
    """y ~ Poisson(exp(predictor + offset)).

    Parameters
    ----------
    y : (row,) array
    offset : float or (row,) array, optional

    Examples
    --------
    >>> PoissonLikelihood(cases, offset=np.log(population))
    """

    def define(self, name: str, predictor: Any, dims: Dims) -> Any:
        counts = self.counts
        log_mean = predictor + counts.offset.copy()
        return CensoredPoisson(name, log_mean, counts.low, counts.high, observed=counts.value, dims=dims)

    def mean(self, predictor: Array, draws: Values) -> Array:
        return np.exp(predictor + self.offset)

    def variance(self, predictor: Array, draws: Values) -> Array:
        return self.mean(predictor, draws)

    def cdf(self, value: Array, predictor: Array, draws: Values) -> Array:
        return stats.poisson.cdf(value, self.mean(predictor, draws))

    def draw(self, predictor: Array, draws: Values, rng: np.random.Generator) -> Array:
        return self.counts.draw(predictor, rng)

    def _log_pmf(self, count: Array, predictor: Array, draws: Values) -> Array:
        return count * (predictor + self.offset) - self.mean(predictor, draws) - special.gammaln(count + 1)

    def _derivatives_at(self, count: Array, predictor: Array, draws: Values) -> tuple[Array, Array]:
        mean = self.mean(predictor, draws)
        return count - mean, mean

    @property
    def observations(self) -> Observations:
        return Observations(POISSON, self.counts, np.empty(0))


class BinomialLikelihood(CountLikelihood):
    """y ~ Binomial(trials, expit(predictor + offset)).

    Parameters
    ----------
    y : (row,) array
    trials : int or (row,) array, optional
        By default each row is one trial.
    offset : float or (row,) array, optional

    Examples
    --------
    >>> BinomialLikelihood(positive, trials=tested)
    """

    def __init__(self, y: Any, trials: Any = None, offset: Any = None) -> None:
        super().__init__(y, offset)
        if trials is not None or len(self.counts.trials) == 0:
            trials = _as_counts(for_each_row(trials, 1.0, len(self.value), "trials"), "trials")
            if np.any(self.value > trials):
                raise InputError("`y` exceeds `trials`, which is 1 unless it is given.")
            self.counts = self.counts._replace(trials=trials)

    def define(self, name: str, predictor: Any, dims: Dims) -> Any:
        counts = self.counts
        logit = predictor + counts.offset.copy()
        return CensoredBinomial(name, counts.trials, logit, counts.low, counts.high, observed=counts.value, dims=dims)

    def mean(self, predictor: Array, draws: Values) -> Array:
        return self.counts.means(predictor)

    def variance(self, predictor: Array, draws: Values) -> Array:
        return self.mean(predictor, draws) * special.expit(-predictor - self.offset)

    def cdf(self, value: Array, predictor: Array, draws: Values) -> Array:
        return stats.binom.cdf(value, self.counts.trials, special.expit(predictor + self.offset))

    def draw(self, predictor: Array, draws: Values, rng: np.random.Generator) -> Array:
        return self.counts.draw(predictor, rng)

    def _log_pmf(self, count: Array, predictor: Array, draws: Values) -> Array:
        # A range may reach beyond the trials, where gammaln is infinite and the probability is therefore zero.
        trials = self.counts.trials
        log_choices = special.gammaln(trials + 1) - special.gammaln(count + 1) - special.gammaln(trials - count + 1)
        log_odds = predictor + self.offset
        return log_choices + count * log_odds + trials * special.log_expit(-log_odds)

    def _derivatives_at(self, count: Array, predictor: Array, draws: Values) -> tuple[Array, Array]:
        return count - self.mean(predictor, draws), self.variance(predictor, draws)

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


class NegativeBinomialLikelihood(CountLikelihood):
    """Counts with the mean mu = exp(predictor + offset) and the variance mu + mu^2 / dispersion.

    Parameters
    ----------
    y : (row,) array
    dispersion : PyMC distribution, Precision or StandardDeviation
        The prior of `dispersion`. A `Precision` is the dispersion itself too. A `StandardDeviation` is its inverse
        square root, which is zero for Poisson counts.
    offset : float or (row,) array, optional

    Examples
    --------
    >>> NegativeBinomialLikelihood(ticks, dispersion=pm.Gamma.dist(2, 0.1))
    """

    def __init__(self, y: Any, dispersion: Any, offset: Any = None) -> None:
        super().__init__(y, offset)
        if not isinstance(dispersion, Hyperparameter):
            dispersion = Precision("dispersion", prior=dispersion)
        self.dispersion = as_scale(dispersion, "dispersion")

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.dispersion]

    def define(self, name: str, predictor: Any, dims: Dims) -> Any:
        counts = self.counts
        dispersion = self.dispersion.define() ** self.dispersion.power
        log_mean = predictor + counts.offset.copy()
        return CensoredNegativeBinomial(
            name, log_mean, dispersion, counts.low, counts.high, observed=counts.value, dims=dims
        )

    def _dispersion_at(self, draws: Values) -> Array:
        return np.asarray(draws[self.dispersion.name], float)[..., None] ** self.dispersion.power

    def _log_odds(self, predictor: Array, draws: Values) -> Array:
        """Return the log of the mean over the dispersion."""
        return predictor + self.offset - np.log(self._dispersion_at(draws))

    def mean(self, predictor: Array, draws: Values) -> Array:
        return np.exp(predictor + self.offset)

    def variance(self, predictor: Array, draws: Values) -> Array:
        mean = self.mean(predictor, draws)
        return mean + mean**2 / self._dispersion_at(draws)

    def cdf(self, value: Array, predictor: Array, draws: Values) -> Array:
        return stats.nbinom.cdf(value, self._dispersion_at(draws), special.expit(-self._log_odds(predictor, draws)))

    def draw(self, predictor: Array, draws: Values, rng: np.random.Generator) -> Array:
        dispersion = self._dispersion_at(draws)
        with np.errstate(divide="ignore"):
            log_frailty = np.log(rng.standard_gamma(dispersion, predictor.shape) / dispersion)
        return self.counts.draw(predictor + log_frailty, rng)

    def _log_pmf(self, count: Array, predictor: Array, draws: Values) -> Array:
        # The beta function is slow, so it is computed once for each distinct count.
        dispersion = self._dispersion_at(draws)
        distinct, index = np.unique(count, return_inverse=True)
        log_choices = -special.betaln(distinct + 1, dispersion) - np.log(distinct + dispersion)
        log_odds = self._log_odds(predictor, draws)
        return log_choices[..., index] + count * log_odds + (count + dispersion) * special.log_expit(-log_odds)

    def _derivatives_at(self, count: Array, predictor: Array, draws: Values) -> tuple[Array, Array]:
        log_odds = self._log_odds(predictor, draws)
        expected = (count + self._dispersion_at(draws)) * special.expit(log_odds)
        return count - expected, expected * special.expit(-log_odds)

    @property
    def observations(self) -> Observations:
        return Observations(NEGATIVE_BINOMIAL, self.counts, np.empty(0), is_overdispersed=True)

    def gaussian_approximation(self, mean: Array, variance: Array, precision: float) -> tuple[Array, Array]:
        """Return pseudo-observations with the counts' gradient and curvature, averaged over normal predictors."""
        nodes = mean + np.sqrt(variance) * poisson.FEW_NODES[:, None]
        weights = poisson.FEW_WEIGHTS / poisson.FEW_WEIGHTS.sum()
        draws = {self.dispersion.name: np.array([precision ** (1 / self.dispersion.power)])}
        grads, curvatures = self.derivatives(nodes, draws)

        grad = weights @ grads
        curvature = np.maximum(weights @ curvatures, np.abs(grad) / LONGEST_NEWTON_STEP).clip(min=LEAST_PRECISION)
        return mean + grad / curvature, curvature
