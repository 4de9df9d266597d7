"""The Poisson level, at which an area model describes latent log rates and the counts are observed given them.

Section 2 of the paper's supplement starts from Poisson counts and approximates them by normal log rates. Here the
counts keep their distribution, which may also be binomial, and every weight q is 1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from zoo.latent import BinomialLikelihood, PoissonLikelihood
from zoo.latent.likelihoods import Likelihood
from zoo.latent.loo import score_rows
from zoo.models.base import Draws, Pointwise
from zoo.models.hiv import results
from zoo.models.hiv.base import AreaModel
from zoo.models.level import interval_level
from zoo.numerics import poisson
from zoo.numerics.poisson import Counts
from zoo.steps import Step
from zoo.steps.base import Values


class CountLevel(AreaModel):
    """What changes in an area model when counts are observed. List this class before the model among the bases."""

    observed = "count"

    # The run's files and its report both ask for the tables of the same draws, at the same level.
    _tabulated_draws: np.ndarray | None = None
    _tabulated_level: float | None = None
    _tables: dict[str, pd.DataFrame]

    @property
    def counts(self) -> Counts:
        assert self.panel.counts is not None
        return self.panel.counts

    @property
    def likelihood(self) -> Likelihood:
        """The distribution of the counts given the log rates."""
        return BinomialLikelihood(self.counts) if self.panel.binomial else PoissonLikelihood(self.counts)

    @property
    def response(self) -> np.ndarray:
        return self.counts.value

    @property
    def observed_data(self) -> np.ndarray:
        return self.response.astype(float if np.isnan(self.response).any() else np.int64)

    def log_rates(self, draws: Draws, cells: np.ndarray) -> np.ndarray:
        return draws["log_rate"][:, cells]

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        """Return the leave-one-out densities, with each cell's own log rate integrated out given the others."""
        mean, sd = self.given_others(draws, observations)
        return score_rows(self.likelihood, observations, mean, sd, draws)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return self.counts.draw(draws["log_rate"], rng).astype(float)

    def coarsened(self, data: np.ndarray) -> np.ndarray:
        counts = self.counts
        return np.where(counts.hides(data), (counts.low + counts.high) / 2, data)

    def checked(self, data: np.ndarray) -> tuple[str, np.ndarray]:
        any_suppressed = self.counts.hides(self.counts.value).any()
        label = "Count, or the middle of its range" if any_suppressed else "Count"
        return label, self.coarsened(data)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        first_and_last = draws["log_rate"][[0, -1]]
        is_same_fit = self._tabulated_draws is not None and np.array_equal(self._tabulated_draws, first_and_last)
        if not is_same_fit or self._tabulated_level != interval_level():
            self._tables = results.tables(self.panel, self.counts, draws)
            self._tabulated_draws = first_and_last
            self._tabulated_level = interval_level()
        return {name: table.copy() for name, table in self._tables.items()}

    def methods_of_response(self) -> str:
        link = "logit" if self.panel.binomial else "log"
        distribution = "binomial" if self.panel.binomial else "Poisson"
        return (
            f"The model described the {link} of the underlying {self.panel.rate_name}, with sigma2 as its noise "
            f"variance. Counts were {distribution} given the underlying rate, and a suppressed count contributed the "
            "probability of its range."
        )


class LogRateStep(Step):
    """Slice-samples latent log rates that are independent given the other variables.

    Each full conditional is a normal prior times the likelihood of one count. With this step added, the paper's
    scheme samples the Poisson level.

    Parameters
    ----------
    counts : Counts
        The counts of all the cells.
    cells : slice
        The cells to update.
    prior : callable
        `prior(values)` returns the mean and the SD of those cells' log rates before their counts are seen.
    **kwargs
        Passed to `Step`.
    """

    def __init__(self, counts: Counts, cells: slice, prior: Callable[[Values], Any], **kwargs: Any) -> None:
        self.counts = counts
        self.cells = cells
        self.prior = prior
        super().__init__(["log_rate"], **kwargs)

    def probe(self, values: Values) -> tuple[Values, float]:
        updated = values["log_rate"][self.cells].copy()
        mean, sd = (np.full(updated.shape, moment) for moment in self.prior(values))
        logp_change = poisson.redraw(self.counts.take(self.cells), updated, mean, sd, self.rng)

        log_rates = values["log_rate"].copy()
        log_rates[self.cells] = updated
        return {"log_rate": log_rates}, logp_change
