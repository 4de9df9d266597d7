"""The terms that --trend and --season add to the mean of every area. The paper has none of them.

::

    trend[t] - trend[t-1]   is a stationary AR(1), with correlation rho_trend and variance tau2_trend
    group_trend[g, t]       is the same for each group of areas, from a first level of variance tau2_group
    season[t]               is a sum of harmonics, the k-th of which has variance tau2_season / k^3
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm

from zoo.io.tables.order import IdOrder, numbered
from zoo.latent import Dependence, SeasonalCycle, Variance
from zoo.latent.terms import Term
from zoo.latent.trends import DampedTrend
from zoo.models.hiv.data import Panel
from zoo.models.spec import Options, Priors
from zoo.steps.base import Values


class SharedTerms:
    """The trends and the season of one fit.

    Parameters
    ----------
    panel, options, priors, id_order
        Those of the fit.
    group_trends_in_joint_block : bool
        Whether the sampler moves the group trends' hyperparameters jointly with the whole latent field. They mix far
        faster so, but it pays only in a model with few other hyperparameters.

    Attributes
    ----------
    trend, group_trend : DampedTrend or None
    season : SeasonalCycle or None
    group_names : list of str
    group : (area,) array
        The number of each area's group.
    """

    def __init__(
        self, panel: Panel, options: Options, priors: Priors, id_order: IdOrder, group_trends_in_joint_block: bool
    ) -> None:
        self.layout = panel.layout
        self.priors = priors
        self.season_periods = options["season"]
        self.group_names, self.group = numbered(panel.groups or [""] * panel.n_units, id_order)
        n_periods = panel.layout.n_periods
        n_groups = len(self.group_names)

        self.trend: DampedTrend | None = None
        if options["trend"]:
            self.trend = DampedTrend("trend", (panel.time,), (n_periods,), ("time",), *self._slope_priors("trend"))

        self.group_trend: DampedTrend | None = None
        if options["trend"] and n_groups > 1:
            self.group_trend = DampedTrend(
                "group_trend",
                (self.group[panel.unit], panel.time),
                (n_groups, n_periods),
                ("group", "time"),
                *self._slope_priors("group_trend"),
                level=Variance("tau2_group", priors["tau2_shape"], priors["tau2_scale"], starts=(0.2,)),
                is_shared=not group_trends_in_joint_block,
            )

        self.season: SeasonalCycle | None = None
        if self.season_periods:
            variance = Variance("tau2_season", priors["season_shape"], priors["season_scale"], starts=(0.05,))
            length = self.layout.cycle_length(self.season_periods)
            self.season = SeasonalCycle("season_waves", panel.time, length, sd=variance, dims="wave")

    def _slope_priors(self, name: str) -> tuple[Variance, Dependence]:
        priors = self.priors
        variance = Variance(f"tau2_{name}", priors["trend_shape"], priors["trend_scale"], starts=(0.003,))
        return variance, Dependence(f"rho_{name}", priors["slope_a"], priors["slope_b"])

    @property
    def terms(self) -> list[Term]:
        return [term for term in (self.trend, self.group_trend, self.season) if term is not None]

    @property
    def coords(self) -> dict[str, list[Any]]:
        coords: dict[str, list[Any]] = {}
        if self.group_trend:
            coords["group"] = self.group_names
        if self.season:
            waves = [f"{wave}{order}" for order in range(1, self.season.size + 1) for wave in ("cos", "sin")]
            coords["wave"] = waves[: self.season.size]
            coords["phase"] = self.layout.times[: self.season_periods]
        return coords

    def add_to(self, mean: Any) -> Any:
        """Add the terms' variables to the current PyMC model, and return the cells' `mean` plus the terms."""
        for term in (self.trend, self.group_trend, self.season):
            if term is not None:
                mean = term.define(mean)
        return mean

    def define_first_cycle(self, model: pm.Model) -> None:
        """Add the variable `season`, which is the sum of the harmonics over the first cycle."""
        if self.season:
            waves = self.season.waves(np.arange(self.season_periods))
            pm.Deterministic("season", pm.math.dot(waves, model["season_waves"]), dims="phase")

    def at(self, values: Values, unit: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the sum of the terms in the cells (unit, time). `values` is one draw, or has a first axis of draws."""
        total = np.zeros(len(time))
        if self.season:
            total = values["season_waves"] @ self.season.waves(time).T
        if self.trend:
            total = total + values["trend"][..., time]
        if self.group_trend:
            total = total + values["group_trend"][..., self.group[unit], time]
        return total

    def forecast(self, draws: Values, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the sum of the terms in one future period after another. Each broadcasts to (draw, area)."""
        trends = self.trend.forecast(draws, rng) if self.trend else None
        group_trends = self.group_trend.forecast(draws, rng) if self.group_trend else None
        for period in itertools.count(self.layout.n_periods):
            total = np.zeros(1)
            if self.season:
                total = draws["season_waves"] @ self.season.waves(np.array([period])).T
            if trends is not None:
                total = total + next(trends)
            if group_trends is not None:
                total = total + next(group_trends)[:, self.group]
            yield total

    def methods(self) -> list[str]:
        """Return the sentences that describe these terms in a methods paragraph."""
        priors = self.priors
        sentences = []
        if self.trend:
            groups = ", and each group of areas had a level and such a trend of its own" if self.group_trend else ""
            sentences.append(
                f"All areas shared a trend whose slope was a stationary first-order autoregression{groups}. A slope's "
                f"variance had an inverse-gamma({priors['trend_shape']:g}, {priors['trend_scale']:g}) prior, and its "
                f"correlation a Beta({priors['slope_a']:g}, {priors['slope_b']:g}) prior."
            )
        if self.season:
            sentences.append(
                f"All areas shared a cycle of {self.season.length:.4g} periods, a sum of harmonics whose variance fell "
                f"with the cube of their order, from one with an inverse-gamma({priors['season_shape']:g}, "
                f"{priors['season_scale']:g}) prior."
            )
        return sentences
