"""Finds what each of the model's terms adds to any rows. `zoo.latent.prediction` sums the effects and draws counts."""

from collections.abc import Iterator

import numpy as np

from zoo.latent import PoissonLikelihood
from zoo.latent.effects import ExchangeableEffects
from zoo.latent.prediction import NewRows, group_sums
from zoo.latent.terms import NewEffect, indicators
from zoo.models.base import Draws, thinned
from zoo.models.panel.predict.periods import continue_walk
from zoo.models.panel.predict.scenario import Rows, scenario_starts
from zoo.models.panel.terms import PanelTerms
from zoo.numerics.poisson import Counts

# Persistent errors are drawn for all rows at once. The draws are thinned to hold this many values, but no further than
# to this many draws.
MOST_ERROR_VALUES = 20_000_000
FEWEST_DRAWS = 200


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
    as_given : NewRows
        The predictions under the covariates of `rows`.
    """

    def __init__(self, terms: PanelTerms, draws: Draws, rows: Rows, rng: np.random.Generator) -> None:
        if terms.error_series:
            draws = thinned(draws, max(MOST_ERROR_VALUES // len(rows.unit), FEWEST_DRAWS))
        self.terms = terms
        self.draws = draws
        self.rows = rows
        self.rng = rng
        self.draw_count = len(draws["coefficient"])

        # A row without exposure has an offset of minus infinity, and so a count of zero.
        with np.errstate(divide="ignore"):
            self._likelihood = PoissonLikelihood(Counts.exact(np.zeros(len(rows.unit)), np.log(rows.exposure)))

        self._effects = [terms.unit_levels.for_new_rows(draws, rng, rows.unit), self._period_effects()]
        if terms.between is not None:
            self._effects.append(self._between_effects())
        if terms.persistent_errors is not None:
            self._effects.append(terms.persistent_errors.for_new_rows(draws, rng, rows.dates(terms.data), rows.unit))
        if terms.cluster_levels is not None and terms.cluster_errors is not None:
            self._effects.append(terms.cluster_levels.for_new_rows(draws, rng, rows.cluster))
            self._effects.append(terms.cluster_errors.for_new_rows(draws, rng, rows.dates(terms.data), rows.cluster))
        self.as_given = self.under(rows.x)

    def _period_effects(self) -> NewEffect:
        levels = self.terms.period_levels
        if isinstance(levels, ExchangeableEffects):
            return levels.for_new_rows(self.draws, self.rng, self.rows.time)
        calendar = self.rows.calendar(self.terms.data)
        values = continue_walk(self.draws[levels.name], self.draws["sd_step"], calendar, self.rng)
        return NewEffect(indicators(self.rows.time, len(calendar)), values)

    def _between_effects(self) -> NewEffect:
        """Return the part of each unit's level that goes with its means of the covariates.

        A scenario does not change this part, which is no effect of the covariates. At each draw, a new unit takes the
        part of a random fitted unit.
        """
        fitted = self.draws["between_coefficient"] @ self.terms.unit_means.T
        draw_count, fitted_count = fitted.shape
        donors = self.rng.integers(fitted_count, size=(draw_count, len(self.rows.units) - fitted_count))
        values = np.hstack([fitted, np.take_along_axis(fitted, donors, axis=1)])
        return NewEffect(indicators(self.rows.unit, values.shape[1]), values)

    def under(self, x: np.ndarray) -> NewRows:
        """Return the predictions of the rows under a design matrix, with the same draws of all other effects."""
        effects = [self.terms.coefficients.for_new_rows(self.draws, self.rng, x), *self._effects]

        study = self.terms.event_study
        if study is not None:
            dose = np.nan_to_num(study.adoption.switch.dose(x))
            if dose.any():
                start = scenario_starts(self.terms.data, self.rows, dose != 0)[self.rows.unit]
                effects.append(study.for_new_rows(self.draws, self.rng, start, self.rows.dates(self.terms.data), dose))
        return NewRows(effects, self._likelihood, self.draws, self.terms.noise)

    def group_sums(
        self, group: np.ndarray, alternative: NewRows | None, with_counts: bool
    ) -> Iterator[dict[str, np.ndarray]]:
        """Yield draws of the sums over each group of rows, for a few groups at a time and in their order.

        Parameters
        ----------
        group : (row,) array of int
        alternative : NewRows or None
            The predictions under other covariates, whose expected counts are wanted too.
        with_counts : bool
            Whether to draw counts.

        Yields
        ------
        dict of (draw, group) arrays
            `expected`, and `count` and `alternative` if they are wanted.
        """

        def simulate(rows: np.ndarray) -> dict[str, np.ndarray]:
            by_row = {"expected": self.as_given.mean(rows)}
            if with_counts:
                by_row["count"] = self.as_given.outcomes(rows, self.rng)
            if alternative is not None:
                by_row["alternative"] = alternative.mean(rows)
            return by_row

        return group_sums(group, self.draw_count, simulate)
