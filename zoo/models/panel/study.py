"""The event study. A treated row's effect is the policy's coefficient, plus a path that all cohorts share, plus its
cohort's departure from that path. The path is a random walk in the periods since adoption, and each departure AR(1).
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import sparse

from zoo.latent import AR1Series, Correlation, Precision, RandomWalk
from zoo.latent.terms import Term
from zoo.models.base import Draws
from zoo.models.content import intervals, named
from zoo.models.panel.data import Counts
from zoo.models.panel.data.timing import NEVER
from zoo.models.panel.regression import UNKNOWN, Working, Z, contrasts
from zoo.models.spec import Priors
from zoo.numerics.spans import Spans, continued


class Study:
    def __init__(self, counts: Counts, priors: Priors) -> None:
        assert counts.adoption is not None
        self.counts, self.adoption = counts, (adoption := counts.adoption)
        treated, since = adoption.treated, adoption.since
        self.step: float = priors["step_sd"]
        self.path = RandomWalk("effect_path", np.where(treated, since, -1), self.step, "lag")
        self.departures: AR1Series | None = None
        if len(adoption.cohorts) > 1:
            cohort, index = (
                np.searchsorted(adoption.cohorts, adoption.start[counts.unit[treated]]),
                self.path.index.copy(),
            )
            spans = Spans.covering(cohort, since[treated])
            index[treated] = spans.cell(cohort, since[treated])
            scale = Precision("cohort_precision", priors["cohort_shape"], priors["cohort_rate"], starts=(200.0,))
            self.departures = AR1Series("cohort_effect", spans, index, scale, Correlation("rho_cohort"), "cohort_cell")
        self.since = np.unique(since[treated])

    @property
    def terms(self) -> list[Term]:
        return [self.path, *filter(None, [self.departures])]

    @property
    def coords(self) -> dict[str, Any]:
        coords: dict[str, Any] = {"lag": np.arange(self.path.size), "since": self.since}
        if self.departures is not None:
            spans, counts = self.departures.spans, self.counts
            starts = [counts.times[t] for t in np.searchsorted(counts.calendar, self.adoption.cohorts)]
            coords["cohort_cell"] = [f"{starts[g]} +{k}" for g, k in zip(spans.series, spans.time, strict=True)]
        return coords

    @cached_property
    def _rows_by_since(self) -> sparse.csr_array:
        return sparse.csr_array(self.path.design.T)[self.since]

    def report(self, model: pm.Model) -> Any:
        """Add the reported variables. Returns what the mean effect over the treated rows adds to the coefficients."""
        adoption, rows = self.adoption, self._rows_by_since
        sizes, step = rows.sum(axis=1), adoption.on - adoption.off
        beyond = sum(
            pm.math.dot((rows @ t.design).toarray() / sizes[:, None], model[next(iter(t.shapes))]) for t in self.terms
        )
        pm.Deterministic("event_effect", step * model["coefficient"][adoption.column] + beyond, dims="since")
        if self.departures is not None:
            pm.Deterministic("sd_cohort", model["cohort_precision"] ** -0.5)
        column = np.eye(self.counts.x.shape[1])[adoption.column]
        return column * pm.math.dot(sizes / sizes.sum(), beyond) / step

    def added(self, draws: Draws, rows: slice) -> np.ndarray:
        """To the log means of fitted rows, beyond the policy's coefficient."""
        return sum((draws[next(iter(t.shapes))] @ t.design[rows].T for t in self.terms), np.zeros(1))

    def effects(self, draws: Draws, start: np.ndarray, since: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The same for any cohorts and periods. Past its end the path walks on, with steps of the size it has taken."""
        path = draws[self.path.name]
        step = np.sqrt(np.mean(np.diff(path) ** 2, axis=1, keepdims=True)) if self.path.size > 1 else self.step
        steps = step * rng.standard_normal((len(path), max(since.max() + 1 - self.path.size, 0)))
        found = np.hstack([path, path[:, -1:] + steps.cumsum(axis=1)])[:, since]
        if (own := self.departures) is None:
            return found
        cohort = pd.factorize(np.concatenate([self.adoption.cohorts, start]))[0][len(self.adoption.cohorts) :]
        values, column = continued(own.spans, draws[own.name], own.sd_and_rho(draws), cohort, since, rng)
        return found + values[:, column]

    def table(self, draws: Draws, working: Working) -> pd.DataFrame:
        """The posterior from adoption on. Each earlier period is compared with the last before adoption, by least
        squares on the untreated rows, so that it checks the model rather than enters it."""
        after = pd.DataFrame({"since": self.since} | intervals("effect", draws["event_effect"]))
        adoption, counts = self.adoption, self.counts
        before = (adoption.start[counts.unit] < NEVER) & ~adoption.treated
        leads = np.unique(adoption.since[before])
        if (adoption.start < NEVER).all():  # a straight line is then one with the period effects
            fixed = np.isin(leads, [*leads[:1], *leads[-1:]])
        else:
            fixed = leads == leads.max(initial=-NEVER)
        estimate, se = np.zeros((2, len(leads)))
        if not fixed.all():
            columns = sparse.csr_array(adoption.since[:, None] == leads[~fixed], dtype=float)
            estimate[~fixed], se[~fixed] = np.array(contrasts(counts, working, columns, ~adoption.treated))[
                :, -columns.shape[1] :
            ]
        bounds = np.where(se < UNKNOWN, [estimate, estimate - Z * se, estimate + Z * se], np.nan)
        table = pd.concat([pd.DataFrame({"since": leads} | named("effect", bounds)), after], ignore_index=True)
        return table.assign(rows=pd.Series(adoption.since).value_counts()[table["since"]].to_numpy())
