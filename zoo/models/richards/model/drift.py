"""`covid-richards --errors drift`. For unit i, at knots a week apart for daily data:

    level_k = log(the curve's slope at knot k + a floor) + u_k
    u_k - u_(k-1)  is a stationary AR(1) of variance sigma2_drift_i, which is larger while the growth is young
    new count ~ NegativeBinomial(mean = interval x exp(the levels' cubic + weekday), dispersion_i)

A backlog or a missed report has a far larger dispersion. u is near 0 in the middle of the unit's growth, and
`shock` has that value and then the innovations. Across units, theta1 and theta2 are normal as logs.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from zoo.models.base import Draws, Effort, Pointwise
from zoo.models.richards import results
from zoo.models.richards.data import Prepared
from zoo.models.richards.gibbs import drift as gibbs
from zoo.models.richards.model import Richards
from zoo.models.richards.numerics.departures import Departures
from zoo.models.richards.numerics.drift import PINNED, STRAY
from zoo.models.richards.predict import paths
from zoo.steps import Step

WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


class Drift(Richards):
    observed = "new"
    observed_label = "New count"

    def setup(self, data: Prepared) -> None:
        super().setup(data)
        assert data.counts is not None
        self.counts = data.counts

    @cached_property
    def departures(self) -> Departures:
        return Departures(self.arrays, self.counts, self.priors)

    @property
    def response(self) -> np.ndarray:
        return self.counts.y

    @property
    def headline(self) -> tuple[str, ...]:
        """The drift can stand in for the thetas, so they alone are seldom well known."""
        return ("final_size",)

    def define(self, model: pm.Model) -> None:
        series, c, own, p = self.series, self.counts, self.departures, self.priors
        knots = [f"{series.units[i]} {k + 1}" for i, k in zip(own.unit, own.place, strict=True)]
        model.add_coords({"observation": series.labels(c.unit, c.t), "knot": knots})
        mean, sd = self.define_population(model)
        size, rate = (pm.LogNormal(name, mean[k], sd[k], dims="unit") for k, name in enumerate(("theta1", "theta2")))
        time, xi = pm.Normal("theta3", mean[2], sd[2], dims="unit"), pm.LogNormal("xi", 0.0, 1.0, dims="unit")
        a = pt.log(xi)[own.unit] - rate[own.unit] * (c.knots - time[own.unit])
        curve = pt.log(size * rate / xi)[own.unit] + a - (1 + 1 / xi[own.unit]) * pt.softplus(a)

        def variance(name: str) -> Any:
            shape, scale = (np.float64(p[f"{name}_{part}"]) for part in ("shape", "scale"))
            return pm.InverseGamma(f"sigma2_{name}", shape, scale, dims="unit")

        sds = pt.switch(own.place == 0, np.float64(PINNED), pt.sqrt(variance("drift"))[own.unit])
        departure = (own.padded_sums * pm.Normal("shock", 0.0, sds, dims="knot")[own.padded_knots]).sum(axis=1)
        level = pt.logaddexp(curve, np.float64(own.data.log_floor)) + departure
        log_mean = (level[own.columns] * c.weights).sum(axis=1) + np.log(c.width)
        if c.daily:
            model.add_coords({"day": WEEKDAYS if series.clock.kind else [*"1234567"]})
            weekday = pm.Normal("weekday", 0.0, pt.sqrt(variance("weekday"))[:, None], dims=("unit", "day"))
            log_mean += weekday[c.unit, c.weekday] * (c.weekday >= 0)
        centre, spread = np.log(p["dispersion_median"]), np.float64(p["dispersion_spread"])
        dispersion = pt.switch(
            c.stray, np.float64(STRAY), pm.LogNormal("dispersion", centre, spread, dims="unit")[c.unit]
        )
        y = c.y.astype(np.int64)
        pm.NegativeBinomial(self.observed, mu=pt.exp(log_mean), alpha=1 / dispersion, observed=y, dims="observation")
        self.define_milestones(model)
        first, last = series.starts[:-1], series.starts[1:] - 1
        to_come = (size - self.height(model, series.t[last], slice(None))) * pt.exp(departure[c.knot_starts[1:] - 1])
        pm.Deterministic("final_size", series.y[last] + to_come, dims="unit")
        if self.options["baseline"]:
            pm.Deterministic("theta0", series.y[first] - self.height(model, series.t[first], slice(None)), dims="unit")

    def scheme(self, sampler: str) -> list[Step]:
        return gibbs.scheme(self.departures)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.departures.start(rng)

    def effort(self, sampler: str) -> Effort:
        return Effort() if sampler == "nuts" else Effort(500, 150, 2)

    def _means(self, draws: Draws, rows: np.ndarray) -> np.ndarray:
        c, found = self.counts, np.empty((len(draws["xi"]), len(rows)))
        for i in np.unique(c.unit[rows]):
            own = rows[place := c.unit[rows] == i]
            near = self.departures.levels(draws, i)[:, self.departures.columns[own] - c.knot_starts[i]]
            days = draws["weekday"][:, i, c.weekday[own]] * (c.weekday[own] >= 0) if c.daily else 0.0
            found[:, place] = c.width[own] * np.exp((near * c.weights[own]).sum(axis=2) + days)
        return found

    def _dispersions(self, draws: Draws, rows: np.ndarray) -> np.ndarray:
        return np.where(self.counts.stray[rows], STRAY, draws["dispersion"][:, self.counts.unit[rows]])

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        rows = np.arange(len(self.counts.y))[observations]
        y, mean, shape = self.counts.y[rows], self._means(draws, rows), 1 / self._dispersions(draws, rows)
        copies = None if rng is None else paths.counted(mean, 1 / shape, rng)
        return Pointwise(stats.nbinom.logpmf(y, shape, shape / (shape + mean)), copies=copies)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        rows = np.arange(len(self.counts.y))
        return paths.counted(self._means(draws, rows), self._dispersions(draws, rows), rng)

    def simulated(self, draws: Draws, i: int, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return paths.totals(self.departures, draws, i, t, rng)

    def ends(self, draws: Draws, i: int, shares: np.ndarray, rng: np.random.Generator) -> results.Ends:
        return paths.ends(self.departures, draws, i, shares, rng)

    def errors(self, draws: Draws) -> pd.Series | None:
        return None

    def methods(self) -> str:
        p, c = self.priors, self.counts
        return (
            "We extended the Richards growth curves of Lee, Lei and Mallick (2020) to new counts. These were negative "
            f"binomial{', with effects of the weekday' * c.daily}, and those far from their neighbours were given "
            "little weight. Their log mean was that of the curve's slope plus a departure, whose own slope was a "
            f"first-order autoregression with correlation {p['drift_persistence']:g} over {c.step:g} units of time and "
            f"an inverse-gamma({p['drift_shape']:g}, {p['drift_scale']:g}) variance in each unit. "
            f"{self.methods_of_sharing('The logs of the final size and the growth rate, and the inflection time,')} "
            f"In {paths.ON_CURVE:.0%} of the forecast draws the curve went on, and in the rest the latest slope alone."
        )
