"""Residuals at a few posterior draws.

If the model is right, one posterior draw is distributed as the truth is. At each draw, the randomised quantile
residuals (Dunn and Smyth 1996) are then independent and standard normal, and so are a grouped term's standardised
intercepts. See Yuan and Johnson (2012), "Goodness-of-fit diagnostics for Bayesian hierarchical models". The checks
average a statistic over the draws, which leaves its mean as it is and can only shorten its tails.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from zoo.latent.likelihoods import Likelihood
from zoo.models.base import Draws, thinned
from zoo.models.glmm.data.layouts import GroupedLayout
from zoo.models.glmm.data.rows import Factor
from zoo.models.glmm.model.terms import MixedTerms

# The checks use as many draws as keep a (draw, row) array below this size, within these limits.
MOST_VALUES = 3_000_000
FEWEST_DRAWS = 4
MOST_DRAWS = 100

# Residuals are clipped here, so that one outlier cannot decide a check of dependence or of curvature.
LARGEST_RESIDUAL = 4.0


class Level(NamedTuple):
    """Residuals that should be independent and standard normal. The members are the rows, or one term's groups.

    Attributes
    ----------
    values : (draw, member) array
    weight : (member,) array
        How far a small change in the linear predictor moves each residual, up to a common factor.
    member : (row,) array of int
        The member to which each row belongs.
    factor : Factor, optional
        The groups, or None for the rows.
    """

    values: np.ndarray
    weight: np.ndarray
    member: np.ndarray
    factor: Factor | None = None

    def by_member(self, column: np.ndarray) -> np.ndarray | None:
        """Return each member's value of a (row, ...) array, or None if the array varies within a member."""
        values = np.empty((len(self.weight), *column.shape[1:]), dtype=column.dtype)
        values[self.member] = column
        return values if np.array_equal(values[self.member], column) else None


class Residuals:
    """The fitted rows at a few draws.

    Attributes
    ----------
    terms : MixedTerms
    data : MixedData
    draws : dict
    predictor : (draw, row) array
    observed : (draw, row) array
        The response. At each draw, a suppressed count is drawn from within its range.
    """

    def __init__(self, terms: MixedTerms, draws: Draws, rng: np.random.Generator) -> None:
        self.terms = terms
        self.data = terms.data
        self.likelihood: Likelihood = terms.latent.likelihood
        self.draws = thinned(draws, int(np.clip(MOST_VALUES // len(self.data.rows), FEWEST_DRAWS, MOST_DRAWS)))
        self.predictor = terms.fitted.predictor(self.draws)
        self._rng = rng
        self.observed = self._with_suppressed_drawn()

    def _with_suppressed_drawn(self) -> np.ndarray:
        outcome = self.data.outcome
        observed = np.tile(outcome.value, (len(self.predictor), 1))
        hidden = outcome.is_suppressed
        if hidden.any():
            likelihood = self.likelihood.take(hidden)
            low = outcome.low[hidden]
            high = outcome.high[hidden]
            counts = [np.minimum(low + excess, high) for excess in range(-1, np.max(high - low) + 1)]
            cdfs = np.array([likelihood.cdf(count, self.predictor[:, hidden], self.draws) for count in counts])
            uniform = cdfs[0] + self._rng.random(cdfs[0].shape) * (cdfs[-1] - cdfs[0])
            observed[:, hidden] = low + np.count_nonzero(cdfs[1:] < uniform, axis=0)
        return observed

    @cached_property
    def mean(self) -> np.ndarray:
        """The (draw, row) expected values."""
        return self.likelihood.mean(self.predictor, self.draws)

    @cached_property
    def variance(self) -> np.ndarray:
        """The (draw, row) variances."""
        return self.likelihood.variance(self.predictor, self.draws)

    @cached_property
    def replicates(self) -> np.ndarray:
        """A (draw, row) replicate of the response."""
        return self.likelihood.draw(self.predictor, self.draws, self._rng)

    @cached_property
    def rows(self) -> Level:
        """The randomised quantile residuals."""
        likelihood = self.data.outcome.likelihood
        if likelihood == "gaussian":
            values = (self.observed - self.mean) / np.sqrt(self.variance)
            information = np.ones(values.shape)
        else:
            below = self.likelihood.cdf(self.observed - 1, self.predictor, self.draws)
            up_to = self.likelihood.cdf(self.observed, self.predictor, self.draws)
            values = ndtri((below + self._rng.random(below.shape) * (up_to - below)).clip(0, 1))
            information = self.variance if likelihood == "binomial" else self.mean**2 / self.variance

        weight = np.sqrt(np.nan_to_num(information).mean(axis=0))
        return Level(values.clip(-LARGEST_RESIDUAL, LARGEST_RESIDUAL), weight, np.arange(len(weight)))

    @cached_property
    def levels(self) -> list[Level]:
        """The rows, and the groups of each term that has intercepts. Those absorb any misfit that a group shares."""
        levels = [self.rows]
        for part in self.terms.parts:
            layout = part.layout
            if isinstance(layout, GroupedLayout) and layout.term.has_intercept:
                (name,) = part.term.shapes
                intercepts = self.draws[name].reshape(len(self.predictor), len(layout.factor), -1)[..., 0]
                intercept_sd = self.draws[part.term.scales[0].name]
                values = (intercepts / intercept_sd[:, None]).clip(-LARGEST_RESIDUAL, LARGEST_RESIDUAL)
                member = layout.factor.codes(self.data.rows)
                levels.append(Level(values, np.ones(len(layout.factor)), member, layout.factor))
        return levels
