"""What areas have in common over time, under --trend and --season:

trend_t - trend_(t-1)  is a stationary AR(1), with correlation rho_trend and variance tau2_trend
group_trend            is the same for each group of areas, from a level of variance tau2_group
season                 is a smooth cycle
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
import pymc as pm

from zoo.io.tables.order import IdOrder, numbered
from zoo.latent import DampedTrend, Dependence, SeasonalCycle, Variance
from zoo.latent.terms import Term
from zoo.models.hiv.data import Panel
from zoo.models.spec import Options, Priors
from zoo.steps.base import Values


class Common:
    """The parameters of the groups' trends mix far faster if they move with the `whole` field. That pays only where
    few others do."""

    def __init__(self, panel: Panel, options: Options, priors: Priors, id_order: IdOrder, whole: bool) -> None:
        self.layout, self.priors, self.length = panel.layout, priors, options["season"]
        names, self.group = numbered(panel.groups or [""] * panel.n_units, id_order)
        self.groups, periods = names, panel.layout.n_periods
        self.trends: list[DampedTrend] = []
        self.cycle: SeasonalCycle | None = None
        if options["trend"]:
            self.trends.append(DampedTrend("trend", (panel.time,), (periods,), ("time",), *self._slope("trend")))
        if options["trend"] and len(names) > 1:
            where = (self.group[panel.unit], panel.time), (len(names), periods), ("group", "time")
            level = self._variance("tau2_group", "tau2", 0.2)
            self.trends.append(DampedTrend("group_trend", *where, *self._slope("group_trend"), level, not whole))
        if self.length:
            scale = self._variance("tau2_season", "season", 0.05)
            self.cycle = SeasonalCycle("season_waves", panel.time, self.layout.cycle_length(self.length), scale, "wave")

    def _variance(self, name: str, prior: str, start: float) -> Variance:
        return Variance(name, self.priors[f"{prior}_shape"], self.priors[f"{prior}_scale"], starts=(start,))

    def _slope(self, name: str) -> tuple[Variance, Dependence]:
        rho = Dependence(f"rho_{name}", self.priors["slope_a"], self.priors["slope_b"])
        return self._variance(f"tau2_{name}", "trend", 0.003), rho

    @property
    def terms(self) -> list[Term]:
        return [*self.trends, *([self.cycle] if self.cycle else [])]

    @property
    def coords(self) -> dict[str, list[object]]:
        found: dict[str, list[object]] = {"group": [*self.groups]} if len(self.trends) > 1 else {}
        if self.cycle:
            waves = [f"{('cos', 'sin')[k % 2]}{1 + k // 2}" for k in range(self.cycle.size)]
            found |= {"wave": [*waves], "phase": self.layout.times[: self.length]}
        return found

    def define_season(self, model: pm.Model) -> None:
        """The first cycle, from the waves."""
        if self.cycle:
            first = pm.math.dot(self.cycle.waves(np.arange(self.length)), model[self.cycle.name])
            pm.Deterministic("season", first, dims="phase")

    def at(self, v: Values, unit: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The sum in each of the cells (unit, time), for one draw or as (draw, cell). It may lack the draws' axis."""
        total = np.zeros(len(time)) if self.cycle is None else v[self.cycle.name] @ self.cycle.waves(time).T
        for trend, index in zip(self.trends, [(..., time), (..., self.group[unit], time)], strict=False):
            total = total + v[trend.name][index]
        return total

    def ahead(self, draws: Values, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The sum in one later period after another, to add to a (draw, area) array."""
        trends = [trend.forecast(draws, rng) for trend in self.trends]
        for t in count(self.layout.n_periods):
            total = np.zeros(1) if self.cycle is None else draws[self.cycle.name] @ self.cycle.waves(np.array([t])).T
            for trend, series in zip(trends, [0 * self.group[:1], self.group], strict=False):
                total = total + next(trend)[:, series]
            yield total

    def methods(self) -> str:
        p, said = self.priors, ""
        if self.trends:
            own = ", and each group of areas had a level and such a trend of its own" * (len(self.trends) > 1)
            said += (
                f" All areas shared a trend whose slope was a stationary first-order autoregression{own}. A slope's "
                f"variance had an inverse-gamma({p['trend_shape']:g}, {p['trend_scale']:g}) prior, and its correlation "
                f"a Beta({p['slope_a']:g}, {p['slope_b']:g}) prior."
            )
        if self.cycle:
            said += (
                f" All areas shared a cycle of {self.cycle.length:.4g} periods, a sum of harmonics whose variance fell "
                f"with the cube of their order, from one with an inverse-gamma({p['season_shape']:g}, "
                f"{p['season_scale']:g}) prior."
            )
        return said
