"""The terms of time that options add to the mean of every area. The paper has none of them.

::

    --trend      trend[t] - trend[t-1] is a stationary AR(1), with correlation rho_trend and variance tau2_trend
                 group_trend[g, t] is the same for each group of areas, from a first level of variance tau2_group
    --season     season[t] is a sum of harmonics, the k-th of which has variance tau2_season / k^3
    --shocks     lasting_shocks[t] is a random walk, whose steps have variance tau2_lasting
                 passing_shocks[t] are independent, with variance tau2_passing
    --waves      waves[t] is a stationary AR(2), with variance tau2_waves and the partial autocorrelations rho_waves
                 and partial_waves
                 group_waves[g, t] is the same for each group of areas
    --new-year   holiday_effect times a weight, which falls from 1 on 29 December to 0 two weeks before and after
"""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm

from zoo.io.tables.order import IdOrder, numbered
from zoo.latent import AR2Effect, Correlation, Dependence, FixedEffects, SeasonalCycle, Variance
from zoo.latent.terms import Term
from zoo.latent.trends import DampedTrend, Shocks
from zoo.models.hiv.data import Panel
from zoo.models.hiv.data.calendar import new_year_weights
from zoo.models.spec import Options, Priors
from zoo.steps.base import Values

type Series = DampedTrend | Shocks | AR2Effect

# Smooth waves with large passing shocks can fit about as well as rough waves with none, and the posterior then has two
# modes. The sampler searches for a mode from each of these pairs of values.
PARTIAL_STARTS = (-0.6, 0.0)
PASSING_STARTS = (1e-3, 1e-4)


class SharedTerms:
    """The terms of time of one fit.

    Parameters
    ----------
    panel, options, priors, id_order
        Those of the fit.
    group_trends_in_joint_block : bool
        Whether the sampler moves the hyperparameters of the groups' series jointly with the whole latent field. They
        mix far faster so, but it pays only in a model with few other hyperparameters.

    Attributes
    ----------
    common : list
        The series that all areas share, whose variables have the dimension "time".
    by_group : list
        The series that each group has, whose variables have the dimensions "group" and "time".
    season : SeasonalCycle or None
    new_year : FixedEffects or None
    group_names : list of str
    group : (area,) array
        The number of each area's group.
    """

    def __init__(
        self, panel: Panel, options: Options, priors: Priors, id_order: IdOrder, group_trends_in_joint_block: bool
    ) -> None:
        self.layout = panel.layout
        self.options = options
        self.priors = priors
        self.group_names, self.group = numbered(panel.groups or [""] * panel.n_units, id_order)
        time = panel.time
        n_periods = panel.layout.n_periods
        n_groups = len(self.group_names)

        self.common: list[Series] = []
        if options["trend"]:
            self.common.append(DampedTrend("trend", (time,), (n_periods,), ("time",), *self._slope_priors("trend")))
        if options["waves"]:
            self.common.append(AR2Effect("waves", time, periods=n_periods, dims="time", **self._wave_priors("waves")))
        if options["shocks"]:
            for kind in ("lasting", "passing"):
                variance = self._variance(f"tau2_{kind}", kind, start=0.001)
                if options["waves"] and kind == "passing":
                    variance = dataclasses.replace(variance, starts=PASSING_STARTS)
                self.common.append(Shocks(f"{kind}_shocks", time, n_periods, variance, kind == "lasting", "time"))

        self.by_group: list[Series] = []
        group = self.group[panel.unit]
        dims = ("group", "time")
        if options["trend"] and n_groups > 1:
            group_trend = DampedTrend(
                "group_trend",
                (group, time),
                (n_groups, n_periods),
                dims,
                *self._slope_priors("group_trend"),
                level=self._variance("tau2_group", "tau2", start=0.2),
                is_shared=not group_trends_in_joint_block,
            )
            self.by_group.append(group_trend)
        if options["waves"] and n_groups > 1:
            wave_priors = self._wave_priors("group_waves")
            group_waves = AR2Effect(
                "group_waves", time, group, periods=n_periods, units=n_groups, dims=dims, **wave_priors
            )
            group_waves.is_shared = not group_trends_in_joint_block
            self.by_group.append(group_waves)

        self.season: SeasonalCycle | None = None
        if options["season"]:
            variance = self._variance("tau2_season", "season", start=0.05)
            length = self.layout.cycle_length(options["season"])
            self.season = SeasonalCycle("season_waves", time, length, sd=variance, dims="wave")

        self.new_year: FixedEffects | None = None
        if options["new_year"]:
            weights = new_year_weights(self.layout.periods, time)
            self.new_year = FixedEffects("holiday_effect", weights, sd=priors["holiday_sd"], dims="holiday")

    def _variance(self, name: str, prior: str, start: float) -> Variance:
        return Variance(name, self.priors[f"{prior}_shape"], self.priors[f"{prior}_scale"], starts=(start,))

    def _slope_priors(self, name: str) -> tuple[Variance, Dependence]:
        persistence = Dependence(f"rho_{name}", self.priors["slope_a"], self.priors["slope_b"])
        return self._variance(f"tau2_{name}", "trend", start=0.003), persistence

    def _wave_priors(self, name: str) -> dict[str, Any]:
        return {
            "sd": self._variance(f"tau2_{name}", "waves", start=0.5),
            "rho": Correlation(f"rho_{name}", starts=(0.95,)),
            "partial": Correlation(f"partial_{name}", starts=PARTIAL_STARTS),
        }

    @property
    def terms(self) -> list[Term]:
        by_calendar = [term for term in (self.season, self.new_year) if term is not None]
        return [*self.common, *self.by_group, *by_calendar]

    @property
    def coords(self) -> dict[str, list[Any]]:
        coords: dict[str, list[Any]] = {}
        if self.by_group:
            coords["group"] = self.group_names
        if self.season:
            waves = [f"{wave}{order}" for order in range(1, self.season.size + 1) for wave in ("cos", "sin")]
            coords["wave"] = waves[: self.season.size]
            coords["phase"] = self.layout.times[: self.options["season"]]
        if self.new_year:
            coords["holiday"] = ["New Year"]
        return coords

    def add_to(self, mean: Any) -> Any:
        """Add the terms' variables to the current PyMC model, and return the cells' `mean` plus the terms."""
        for term in self.terms:
            mean = term.define(mean)
        return mean

    def define_first_cycle(self, model: pm.Model) -> None:
        """Add the variable `season`, which is the sum of the harmonics over the first cycle."""
        if self.season:
            waves = self.season.waves(np.arange(self.options["season"]))
            pm.Deterministic("season", pm.math.dot(waves, model["season_waves"]), dims="phase")

    def of_calendar(self, values: Values, time: np.ndarray) -> np.ndarray:
        """Return the season plus the effect of New Year in any periods. `values` is as in `at`."""
        total = np.zeros(len(time))
        if self.season:
            total = values["season_waves"] @ self.season.waves(time).T
        if self.new_year:
            total = total + values["holiday_effect"] * new_year_weights(self.layout.periods, time)
        return total

    def at(self, values: Values, unit: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the sum of the terms in the cells (unit, time). `values` is one draw, or has a first axis of draws."""
        total = self.of_calendar(values, time)
        for term in self.common:
            total = total + values[term.name][..., time]
        for term in self.by_group:
            total = total + values[term.name][..., self.group[unit], time]
        return total

    def forecast(self, draws: Values, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the sum of the terms in one future period after another. Each broadcasts to (draw, area)."""
        common_paths = [term.forecast(draws, rng) for term in self.common]
        group_paths = [term.forecast(draws, rng) for term in self.by_group]
        for period in itertools.count(self.layout.n_periods):
            total = self.of_calendar(draws, np.array([period]))
            for path in common_paths:
                total = total + next(path)
            for path in group_paths:
                total = total + next(path)[:, self.group]
            yield total

    def methods(self) -> list[str]:
        """Return the sentences that describe these terms in a methods paragraph."""
        priors = self.priors

        def prior_of(variance: str) -> str:
            return f"an inverse-gamma({priors[f'{variance}_shape']:g}, {priors[f'{variance}_scale']:g}) prior"

        sentences = []
        if self.options["trend"]:
            groups = ", and each group of areas had a level and such a trend of its own" if self.by_group else ""
            sentences.append(
                f"All areas shared a trend whose slope was a stationary first-order autoregression{groups}. The "
                f"slope's variance had {prior_of('trend')}, and its autocorrelation had a "
                f"Beta({priors['slope_a']:g}, {priors['slope_b']:g}) prior."
            )
        if self.options["waves"]:
            groups = ", and each group of areas had another" if self.by_group else ""
            sentences.append(
                f"All areas shared a stationary second-order autoregression{groups}. Its variance had "
                f"{prior_of('waves')}, and its partial autocorrelations had uniform priors."
            )
        if self.options["shocks"]:
            sentences.append(
                f"All areas shared a random walk, with {prior_of('lasting')} on the variance of its steps, and an "
                f"independent effect of each period, with {prior_of('passing')} on its variance."
            )
        if self.season:
            sentences.append(
                f"All areas shared a cycle of {self.season.length:.4g} periods, a sum of harmonics whose variance fell "
                f"with the cube of their order. The first harmonic's variance had {prior_of('season')}."
            )
        if self.new_year:
            sentences.append(
                "An effect of the holidays peaked on 29 December and fell linearly to zero two weeks before and after. "
                f"Its size had a normal prior with mean 0 and SD {priors['holiday_sd']:g}."
            )
        return sentences
