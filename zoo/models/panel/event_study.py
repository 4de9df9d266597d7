"""The event study, in which a policy's effect varies by adoption cohort and with the periods since adoption.

For a treated row of cohort g, k periods after adoption:

    effect = the policy's coefficient + effect_path[k] + cohort_effect[g, k]

The path is a random walk in k, with steps of SD `step_sd`. Each cohort departs from the path by a stationary AR(1)
series in k. A single cohort has no such departure.
"""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import sparse

from zoo.latent import AnchoredWalk, AR1Series, Correlation, Precision
from zoo.models.base import Draws
from zoo.models.panel.data import PanelData
from zoo.models.spec import Priors
from zoo.numerics.spans import Spans, continued

# The index of a row that a term does not enter.
UNTREATED = -1


class EventStudy:
    """The event study's terms for one data set.

    Attributes
    ----------
    adoption : Adoption
    path : AnchoredWalk
    departures : AR1Series or None
        The cohorts' departures from the path.
    since : array of int
        The distinct numbers of periods since adoption among the treated rows.
    """

    def __init__(self, data: PanelData, priors: Priors) -> None:
        assert data.adoption is not None
        self.data = data
        self.adoption = adoption = data.adoption
        self.step_sd: float = priors["step_sd"]
        treated = adoption.treated
        self.since = np.unique(adoption.since[treated])
        self.path = AnchoredWalk("effect_path", np.where(treated, adoption.since, UNTREATED), self.step_sd, dims="lag")

        self.departures: AR1Series | None = None
        if len(adoption.cohorts) > 1:
            cohort = np.searchsorted(adoption.cohorts, adoption.start[data.unit[treated]])
            spans = Spans.covering(cohort, adoption.since[treated])
            index = np.full(len(treated), UNTREATED)
            index[treated] = spans.cell(cohort, adoption.since[treated])
            self.departures = AR1Series(
                "cohort_effect",
                spans=spans,
                index=index,
                scale=Precision("cohort_precision", priors["cohort_shape"], priors["cohort_rate"], starts=(200.0,)),
                rho=Correlation("rho_cohort"),
                dims="cohort_cell",
            )

    @property
    def terms(self) -> list[AnchoredWalk | AR1Series]:
        """The path, and the departures if there are any."""
        return [self.path] if self.departures is None else [self.path, self.departures]

    @property
    def coords(self) -> dict[str, Any]:
        """The coordinates that the event study adds to the PyMC model."""
        coords: dict[str, Any] = {"lag": np.arange(self.path.size), "since": self.since}
        if self.departures is not None:
            starts = [self.data.times[time] for time in np.searchsorted(self.data.calendar, self.adoption.cohorts)]
            cells = zip(self.departures.spans.series, self.departures.spans.time, strict=True)
            coords["cohort_cell"] = [f"{starts[cohort]} +{since}" for cohort, since in cells]
        return coords

    def define_reported(self, model: pm.Model) -> Any:
        """Declare `event_effect` and `sd_cohort`.

        Returns
        -------
        (coefficient,) tensor
            What must be added to the coefficients, so that the policy's is its mean effect over the treated rows.
        """
        rows_by_since = sparse.csr_array(self.path.design.T)[self.since]
        row_counts = rows_by_since.sum(axis=1)
        mean_by_since: Any = 0.0
        for term in self.terms:
            averaging = (rows_by_since @ term.design).toarray() / row_counts[:, None]
            mean_by_since += pm.math.dot(averaging, model[term.name])

        column = self.adoption.column
        contrast = self.adoption.on - self.adoption.off
        pm.Deterministic("event_effect", contrast * model["coefficient"][column] + mean_by_since, dims="since")
        if self.departures is not None:
            pm.Deterministic("sd_cohort", model["cohort_precision"] ** -0.5)

        overall_mean = pm.math.dot(row_counts / row_counts.sum(), mean_by_since)
        return np.eye(self.data.x.shape[1])[column] * overall_mean / contrast

    def fitted_effects(self, draws: Draws, rows: slice) -> np.ndarray:
        """Return what the path and the departures add to the log rates of fitted rows, as a (draw, row) array."""
        return np.sum([draws[term.name] @ term.design[rows].T for term in self.terms], axis=0)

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
        sd_and_rho = departures.sd_and_rho(draws)
        values, column = continued(departures.spans, draws[departures.name], sd_and_rho, cohort, since, rng)
        return effects + values[:, column]
