"""Posterior predictive draws of the counts of any rows, whether they were fitted or not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from zoo.models.base import Draws, thinned
from zoo.models.panel.data.timing import first_treated_dates
from zoo.models.panel.predict.periods import continue_walk
from zoo.models.panel.predict.scenario import Rows
from zoo.models.panel.terms import PanelTerms
from zoo.numerics.poisson import LARGEST_MEAN
from zoo.numerics.spans import continued

# How many rows are simulated at once, which bounds the memory.
ROWS_PER_BATCH = 500

# Persistent errors are drawn for all rows at once. The draws are thinned to hold this many values, but no further than
# to this many draws.
MOST_ERROR_VALUES = 20_000_000
FEWEST_DRAWS = 200


class SharedEffects(NamedTuple):
    """Draws of effects that several rows may share: a (draw, column) array, and each row's column."""

    values: np.ndarray
    column: np.ndarray

    def of(self, rows: np.ndarray) -> np.ndarray:
        """Return the effects of these rows, as a (draw, row) array."""
        return self.values[:, self.column[rows]]


class Covariates(NamedTuple):
    """A design matrix, with what an event study adds to the policy's coefficient in its treated rows."""

    x: np.ndarray
    event_effects: SharedEffects | None = None


class Simulator:
    """Simulates the counts of some rows. A new unit or period gets one effect at each draw, which its rows share.

    Parameters
    ----------
    terms : PanelTerms
    draws : dict
    rows : Rows
    rng : numpy.random.Generator

    Attributes
    ----------
    given_covariates : Covariates
        Those of `rows`.
    """

    def __init__(self, terms: PanelTerms, draws: Draws, rows: Rows, rng: np.random.Generator) -> None:
        errors = terms.persistent_errors
        if errors is not None:
            draws = thinned(draws, max(MOST_ERROR_VALUES // len(rows.unit), FEWEST_DRAWS))
        self.terms = terms
        self.draws = draws
        self.rows = rows
        self.rng = rng

        self._unit_effects = SharedEffects(self._exchangeable_effects("unit", len(rows.units)), rows.unit)
        if terms.has_period_walk:
            calendar = rows.calendar(terms.data)
            self._date = calendar[rows.time]
            time_effects = continue_walk(draws["time_level"], draws["sd_step"], calendar, rng)
        else:
            time_effects = self._exchangeable_effects("time", len(rows.times))
        self._time_effects = SharedEffects(time_effects, rows.time)

        self._independent_sd = draws["sd_cell"][:, None] if terms.errors == "independent" else None
        self._persistent_errors = None
        if errors is not None:
            sd_and_rho = errors.sd_and_rho(draws)
            values, column = continued(errors.spans, draws[errors.name], sd_and_rho, rows.unit, self._date, rng)
            self._persistent_errors = SharedEffects(values, column)

        self.given_covariates = self.covariates(rows.x)

    def _exchangeable_effects(self, kind: str, count: int) -> np.ndarray:
        """Return the fitted effects of the units or the periods, followed by new ones up to this count."""
        fitted = self.draws[f"{kind}_level"]
        noise = self.rng.standard_normal((len(fitted), count - fitted.shape[1]))
        new = self.draws[f"{kind}_mean"][:, None] + self.draws[f"sd_{kind}"][:, None] * noise
        return np.hstack([fitted, new])

    def covariates(self, x: np.ndarray) -> Covariates:
        """Return a design matrix for the rows, with draws of the event study's effects under that design.

        A unit adopts the policy at its first treated row: either in `x`, or among the fitted rows whose unit and period
        are not being predicted.
        """
        study = self.terms.event_study
        if study is None:
            return Covariates(x)
        treated = np.isclose(x[:, study.adoption.column], study.adoption.on)
        if not treated.any():
            return Covariates(x)

        data = self.terms.data
        rows = self.rows
        periods = len(rows.times)
        is_replaced = np.isin(data.unit * periods + data.time, rows.unit * periods + rows.time)
        start_by_unit = np.minimum(
            first_treated_dates(rows.unit, self._date, treated, len(rows.units)),
            first_treated_dates(data.unit, data.date, study.adoption.treated & ~is_replaced, len(rows.units)),
        )

        start = start_by_unit[rows.unit[treated]]
        cells, cell = np.unique(np.column_stack([start, self._date[treated] - start]), axis=0, return_inverse=True)
        effects = study.draw_effects(self.draws, start=cells[:, 0], since=cells[:, 1], rng=self.rng)

        # The untreated rows share a last column of zeros.
        column = np.full(len(x), len(cells))
        column[treated] = cell.ravel()
        return Covariates(x, SharedEffects(np.pad(effects, [(0, 0), (0, 1)]), column))

    def expected(self, rows: np.ndarray, covariates: Covariates) -> np.ndarray:
        """Return the expected counts of the rows with these indices, averaged over any independent error."""
        log_rate = self.draws["coefficient"] @ covariates.x[rows].T
        for effects in (self._unit_effects, self._time_effects, covariates.event_effects, self._persistent_errors):
            if effects is not None:
                log_rate += effects.of(rows)

        if self._independent_sd is not None:
            log_rate += self._independent_sd**2 / 2
        return self.rows.exposure[rows] * np.exp(log_rate)

    def draw_counts(self, expected: np.ndarray) -> np.ndarray:
        """Draw counts with these (draw, row) expectations."""
        mean = expected
        sd = self._independent_sd
        if sd is not None:
            mean = expected * np.exp(sd * (self.rng.standard_normal(expected.shape) - sd / 2))

        # Such a mean is too large for the generator, and for Poisson noise to matter.
        is_huge = mean > LARGEST_MEAN
        return np.where(is_huge, mean, self.rng.poisson(np.where(is_huge, 0.0, mean)))

    def group_sums(
        self, group: np.ndarray, alternative: Covariates | None, with_counts: bool
    ) -> Iterator[dict[str, np.ndarray]]:
        """Yield draws of the sums over each group of rows, for a few groups at a time and in their order.

        Parameters
        ----------
        group : (row,) array of int
        alternative : Covariates or None
            Other covariates, under which the expected counts are wanted too.
        with_counts : bool
            Whether to draw counts.

        Yields
        ------
        dict of (draw, group) arrays
            `expected`, and `count` and `alternative` if they are wanted.
        """
        order = np.argsort(group, kind="stable")
        carried_over: dict[str, np.ndarray] = {}
        for first in range(0, len(order), ROWS_PER_BATCH):
            stop = first + ROWS_PER_BATCH
            batch = order[first:stop]
            by_row = {"expected": self.expected(batch, self.given_covariates)}
            if with_counts:
                by_row["count"] = self.draw_counts(by_row["expected"])
            if alternative is not None:
                by_row["alternative"] = self.expected(batch, alternative)

            group_starts = np.flatnonzero(np.diff(group[batch], prepend=-1))
            sums = {name: np.add.reduceat(values, group_starts, axis=1) for name, values in by_row.items()}
            for name, values in carried_over.items():
                sums[name][:, 0] += values

            # A group that goes on in the next batch is held back.
            carried_over = {}
            if stop < len(order) and group[order[stop]] == group[batch[-1]]:
                carried_over = {name: values[:, -1] for name, values in sums.items()}
                sums = {name: values[:, :-1] for name, values in sums.items()}
            if sums["expected"].shape[1]:
                yield sums
