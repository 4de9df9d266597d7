"""Draws of the counts of any rows, fitted or not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from zoo.models.base import Draws, thinned
from zoo.models.panel.data.timing import first_treated
from zoo.models.panel.predict.ahead import walked
from zoo.models.panel.predict.scenario import Parts, Rows
from zoo.numerics.spans import continued

BLOCK, LARGEST_MEAN = 500, 1e15
MOST_ERRORS = 20_000_000  # draws of persistent errors held at once


class Covariates(NamedTuple):
    x: np.ndarray
    effects: np.ndarray | None = None  # of an event study, beyond the coefficient, as (draw, column)
    column: np.ndarray | None = None  # each row's


class Simulator:
    """A new unit or period gets one effect, which all its rows share."""

    def __init__(self, parts: Parts, draws: Draws, rows: Rows, rng: np.random.Generator) -> None:
        self.parts, self.rows, self.rng = parts, rows, rng
        series = parts.series
        self.draws = draws = thinned(draws, max(MOST_ERRORS // len(rows.unit), 200)) if series else draws
        self.sd_cell = draws["sd_cell"][:, None] if "sd_cell" in draws and series is None else None
        self.levels = {"unit": self._exchangeable("unit", rows.units)}
        if parts.walks:
            calendar = rows.calendar(parts.counts)
            self.levels["time"] = walked(draws["time_level"], draws["sd_step"], calendar, rng)
        else:
            self.levels["time"] = self._exchangeable("time", rows.times)
        self.errors = None
        if series is not None:
            own = draws[series.name], series.sd_and_rho(draws)
            self.errors = continued(series.spans, *own, rows.unit, calendar[rows.time], rng)
        self.given = self.under(rows.x)

    def _exchangeable(self, kind: str, labels: list[str] | list[object]) -> np.ndarray:
        draws, fitted = self.draws, self.draws[f"{kind}_level"]
        noise = self.rng.standard_normal((len(fitted), len(labels) - fitted.shape[1]))
        return np.hstack([fitted, draws[f"{kind}_mean"][:, None] + draws[f"sd_{kind}"][:, None] * noise])

    def under(self, x: np.ndarray) -> Covariates:
        """A unit adopts the policy at its first treated row: in `x`, or among the fitted ones that `x` leaves alone."""
        counts, study, rows = self.parts.counts, self.parts.study, self.rows
        if study is None or not (treated := np.isclose(x[:, study.adoption.column], study.adoption.on)).any():
            return Covariates(x)
        place, width = rows.calendar(counts)[rows.time], len(rows.times)
        alone = study.adoption.treated & ~np.isin(counts.unit * width + counts.time, rows.unit * width + rows.time)
        start = np.minimum(
            first_treated(rows.unit, place, treated, len(rows.units)),
            first_treated(counts.unit, counts.place, alone, len(rows.units)),
        )[rows.unit[treated]]
        cells, column = np.unique(np.column_stack([start, place[treated] - start]), axis=0, return_inverse=True)
        effects, every = study.effects(self.draws, cells[:, 0], cells[:, 1], self.rng), np.full(len(x), -1)
        every[treated] = column.ravel()
        return Covariates(x, np.pad(effects, [(0, 0), (0, 1)]), every)

    def expected(self, k: np.ndarray, given: Covariates) -> np.ndarray:
        """The mean of rows k, averaged over any independent error."""
        rows, levels = self.rows, self.levels
        log_rate = (
            self.draws["coefficient"] @ given.x[k].T + levels["unit"][:, rows.unit[k]] + levels["time"][:, rows.time[k]]
        )
        if given.effects is not None and given.column is not None:
            log_rate += given.effects[:, given.column[k]]
        if self.errors is not None:
            log_rate += self.errors[0][:, self.errors[1][k]]
        return rows.exposure[k] * np.exp(log_rate if self.sd_cell is None else log_rate + self.sd_cell**2 / 2)

    def counts(self, expected: np.ndarray) -> np.ndarray:
        if self.sd_cell is not None:
            expected = expected * np.exp(self.sd_cell * (self.rng.standard_normal(expected.shape) - self.sd_cell / 2))
        huge = expected > LARGEST_MEAN  # too large for the generator, and for Poisson noise to matter
        return np.where(huge, expected, self.rng.poisson(np.where(huge, 0.0, expected)))

    def sums(self, group: np.ndarray, other: Covariates | None, noisy: bool) -> Iterator[dict[str, np.ndarray]]:
        """For a few groups at a time, in order: `expected`, `count` if noisy, and `other`, under those covariates."""
        order = np.argsort(group, kind="stable")
        unfinished: dict[str, np.ndarray] = {}
        for first in range(0, len(order), BLOCK):
            k = order[first : first + BLOCK]
            parts = {"expected": self.expected(k, self.given)}
            parts |= {"count": self.counts(parts["expected"])} if noisy else {}
            parts |= {} if other is None else {"other": self.expected(k, other)}
            starts = np.flatnonzero(np.diff(group[k], prepend=-1))
            sums = {name: np.add.reduceat(values, starts, axis=1) for name, values in parts.items()}
            for name, values in unfinished.items():
                sums[name][:, 0] += values
            goes_on = first + BLOCK < len(order) and group[order[first + BLOCK]] == group[k[-1]]
            unfinished = {name: values[:, -1] for name, values in sums.items() if goes_on}
            if len(starts) > goes_on:
                yield {name: values[:, : len(starts) - goes_on] for name, values in sums.items()}
