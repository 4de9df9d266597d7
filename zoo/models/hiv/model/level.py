"""The Poisson level: a model's log rates become unknown, with q = 1, and the counts are Poisson given them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from zoo.models.base import Draws, Pointwise
from zoo.models.hiv import results
from zoo.models.hiv.model import LOG_RATE, AreaModel
from zoo.numerics import poisson
from zoo.numerics.poisson import Counts
from zoo.steps import Step
from zoo.steps.base import Values


class CountLevel(AreaModel):
    """Goes before an area model among a class's bases."""

    observed = "count"
    _tables: tuple[np.ndarray, dict[str, pd.DataFrame]] | None = None

    @property
    def counts(self) -> Counts:
        assert self.panel.counts is not None
        return self.panel.counts

    @property
    def response(self) -> np.ndarray:
        return self.counts.value

    @property
    def observed_data(self) -> np.ndarray:
        return self.response.astype(float if np.isnan(self.response).any() else np.int64)

    def log_rates(self, draws: Draws, cells: np.ndarray) -> np.ndarray:
        return draws[LOG_RATE][:, cells]

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        """A cell's own log rate is integrated out, given the others. One simulated count a draw estimates the CDF,
        with or without `rng`, and is also the copy."""
        mean, sd = map(np.ascontiguousarray, self.given_others(draws, observations))
        c, rng = self.counts.take(observations), np.random.default_rng(observations.start or 0)
        shares, hidden = rng.random(len(c.value)), np.isnan(c.value)
        copies = c.draw(mean + sd * rng.standard_normal(sd.shape), rng)
        below, at_most = copies < np.where(hidden, c.low, c.value), copies <= np.where(hidden, c.high, c.value)
        return Pointwise(poisson.lognormal_log_pmf(c, mean, sd), below + shares * (at_most & ~below), copies)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return self.counts.draw(draws[LOG_RATE], rng).astype(float)

    def coarsened(self, data: np.ndarray) -> np.ndarray:
        c = self.counts
        return np.where(c.hides(data), (c.low + c.high) / 2, data)

    def checked(self, data: np.ndarray) -> tuple[str, np.ndarray]:
        c = self.counts
        label = "Count, or the middle of its range" if c.hides(c.value).any() else "Count"
        return label, self.coarsened(data)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        """The run's files and its report both ask, of the same draws."""
        if self._tables is None or not np.array_equal(self._tables[0], draws[LOG_RATE][[0, -1]]):
            self._tables = draws[LOG_RATE][[0, -1]], results.tables(self.panel, self.counts, draws)
        return {name: table.copy() for name, table in self._tables[1].items()}

    def methods_of_response(self) -> str:
        link, kind = ("logit", "binomial") if self.panel.binomial else ("log", "Poisson")
        return (
            f"That structure described the {link} of the underlying {self.panel.rate_name}, with sigma2 as its noise "
            f"variance. Counts were {kind} given it, and a suppressed count contributed the probability of its range."
        )


class LogRateStep(Step):
    """Slice-samples the log rates of `cells`, which given the rest are independent with the means and SDs that
    `normal(values)` gives."""

    def __init__(self, counts: Counts, cells: slice, normal: Callable[[Values], Any], **kw: Any) -> None:
        self.counts, self.cells, self.normal = counts, cells, normal
        super().__init__([LOG_RATE], **kw)

    def probe(self, values: Values) -> tuple[Values, float]:
        whole, own = values[LOG_RATE].copy(), values[LOG_RATE][self.cells].copy()
        mean, sd = (np.array(np.broadcast_to(part, own.shape)) for part in self.normal(values))
        change = poisson.redraw(self.counts.take(self.cells), own, mean, sd, self.rng)
        whole[self.cells] = own
        return {LOG_RATE: whole}, change
