"""The event study, in which a policy's effect varies by adoption cohort and with the periods since adoption.

For a treated row of cohort g, k periods after adoption:

    effect = dose * (the policy's coefficient + effect_path[k] + cohort_effect[g, k])

The dose is 1, unless the policy is a share. Under anticipation, k counts from the first anticipating period.

The path is a random walk in k, with steps of SD `step_sd`. Each cohort departs from the path by a stationary AR(1)
series in k. A single cohort has no such departure.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import sparse

from zoo.latent import Correlation, Precision
from zoo.latent.series import AnchoredWalk, AR1Series
from zoo.latent.terms import NewEffect, indicators
from zoo.models.base import Draws
from zoo.models.panel.data import PanelData
from zoo.models.spec import Priors
from zoo.numerics.spans import Spans

# The index of a row that a term does not enter.
UNTREATED = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class _Path(AnchoredWalk):
    """A walk that enters each row in proportion to the row's dose."""

    dose: np.ndarray

    @cached_property
    def design(self) -> sparse.csr_array:
        return _dosed(indicators(self.index, self.size), self.dose)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Departures(AR1Series):
    """Series that enter each row in proportion to the row's dose."""

    dose: np.ndarray

    @cached_property
    def design(self) -> sparse.csr_array:
        return _dosed(indicators(self.index, self.size), self.dose)


def _dosed(design: sparse.csr_array, dose: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(design * dose[:, None])


class EventStudy:
    """The event study's terms for one data set.

    Attributes
    ----------
    adoption : Adoption
    path : AnchoredWalk
    departures : AR1Series or None
        The cohorts' departures from the path.
    since : array of int
        The distinct values of k among the treated rows.
    """

    def __init__(self, data: PanelData, priors: Priors) -> None:
        assert data.adoption is not None
        self.data = data
        adoption = data.adoption
        self.adoption = adoption
        self.step_sd: float = priors["step_sd"]
        treated = adoption.treated
        self.since = np.unique(adoption.since[treated])
        lag = np.where(treated, adoption.since, UNTREATED)
        self.path = _Path("effect_path", lag, self.step_sd, dims="lag", dose=adoption.dose)

        self.departures: AR1Series | None = None
        if len(adoption.cohorts) > 1:
            cohort = np.searchsorted(adoption.cohorts, adoption.start[data.unit[treated]])
            spans = Spans.covering(cohort, adoption.since[treated])
            index = np.full(len(treated), UNTREATED)
            index[treated] = spans.cell(cohort, adoption.since[treated])
            self.departures = _Departures(
                "cohort_effect",
                spans=spans,
                index=index,
                scale=Precision("cohort_precision", priors["cohort_shape"], priors["cohort_rate"], starts=(200.0,)),
                rho=Correlation("rho_cohort"),
                dims="cohort_cell",
                dose=adoption.dose,
            )

    @property
    def terms(self) -> list[AnchoredWalk | AR1Series]:
        """The path, and the departures if there are any."""
        return [self.path] if self.departures is None else [self.path, self.departures]

    @property
    def coords(self) -> dict[str, Any]:
        """The coordinates that the event study adds to the PyMC model."""
        lead = self.adoption.anticipation
        coords: dict[str, Any] = {"lag": np.arange(self.path.size) - lead, "since": self.since - lead}
        if self.departures is not None:
            starts = [self.data.periods.label(date + lead) for date in self.adoption.cohorts]
            cells = zip(self.departures.spans.series, self.departures.spans.time, strict=True)
            coords["cohort_cell"] = [f"{starts[cohort]} {k - lead:+}" for cohort, k in cells]
        return coords

    def define_reported(self, model: pm.Model) -> Any:
        """Declare `event_effect` and `sd_cohort`.

        Returns
        -------
        (coefficient,) tensor
            What must be added to the coefficients, so that the policy's is its mean effect over the treated rows.
            A row counts in proportion to its dose.
        """
        rows_by_since = sparse.csr_array(indicators(self.path.index, self.path.size).T)[self.since]
        row_counts = rows_by_since @ self.adoption.dose
        mean_by_since: Any = 0.0
        for term in self.terms:
            averaging = (rows_by_since @ term.design).toarray() / row_counts[:, None]
            mean_by_since += pm.math.dot(averaging, model[term.name])

        switch = self.adoption.switch
        column = switch.column
        contrast = switch.on - switch.off
        pm.Deterministic("event_effect", contrast * model["coefficient"][column] + mean_by_since, dims="since")
        if self.departures is not None:
            pm.Deterministic("sd_cohort", model["cohort_precision"] ** -0.5)

        overall_mean = pm.math.dot(row_counts / row_counts.sum(), mean_by_since)
        return np.eye(self.data.x.shape[1])[column] * overall_mean / contrast

    def for_new_rows(
        self, draws: Draws, rng: np.random.Generator, start: np.ndarray, date: np.ndarray, dose: np.ndarray
    ) -> NewEffect:
        """Return what the path and the departures add to any rows, given the date at which each row's effect began."""
        treated = dose != 0
        start_and_since = np.column_stack([start, date - start])[treated]
        cells, cell = np.unique(start_and_since, axis=0, return_inverse=True)
        index = np.full(len(dose), UNTREATED)
        index[treated] = cell.ravel()
        effects = self.draw_effects(draws, start=cells[:, 0], since=cells[:, 1], rng=rng)
        return NewEffect(_dosed(indicators(index, len(cells)), dose), effects)

    def draw_effects(self, draws: Draws, start: np.ndarray, since: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the path plus the departure for any dates of adoption and periods since, as a (draw, cell) array.

        Past its end the path walks on, with steps of the size that it has taken so far.
        """
        path = draws[self.path.name]
        step_sd: float | np.ndarray = self.step_sd
        if self.path.size > 1:
            step_sd = np.sqrt(np.mean(np.diff(path) ** 2, axis=1, keepdims=True))
        further_steps = max(since.max() + 1 - self.path.size, 0)
        steps = step_sd * rng.standard_normal((len(path), further_steps))
        effects = np.hstack([path, path[:, -1:] + steps.cumsum(axis=1)])[:, since]

        departures = self.departures
        if departures is None:
            return effects

        # The fitted cohorts keep their numbers, and new cohorts come after them.
        fitted_cohorts = self.adoption.cohorts
        cohort = pd.factorize(np.concatenate([fitted_cohorts, start]))[0][len(fitted_cohorts) :]
        return effects + departures.for_new_rows(draws, rng, since, cohort).in_rows()
