"""`hiv-mixed`. For area i and period t, with Z the log rate per 100,000 and q the cell's weight:

    Z_it ~ N(x_it' beta + alpha_t + phi_i + delta_it, sigma2 q_it)
    alpha ~ N(0, tau2_time AR1(rho_time))
    phi   ~ N(0, tau2_space Q(lam_space)^-1)
    delta ~ N(0, tau2_interaction Q(lam_interaction)^-1 kron AR1(rho_interaction))

Any of the three effects may be left out.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.distributions import AR1, Leroux, LerouxAR1
from zoo.models.base import Draws, Effort
from zoo.models.content import Section
from zoo.models.hiv.densities import Hyper
from zoo.models.hiv.future import Future
from zoo.models.hiv.mixed import schemes
from zoo.models.hiv.mixed.blocks import Blocks
from zoo.models.hiv.mixed.conditionals import Conditionals
from zoo.models.hiv.mixed.effects import Effect
from zoo.models.hiv.mixed.loo import Area, left_out
from zoo.models.hiv.mixed.modes import FieldMode, find_modes, start_near
from zoo.models.hiv.mixed.sections import sections
from zoo.models.hiv.mixed.spec import EFFECTS, needs_graph
from zoo.models.hiv.model import LOG_RATE, AreaModel
from zoo.steps import Step


class Mixed(AreaModel):
    @property
    def stationary(self) -> bool:
        return self.options["first_period"] == "stationary"

    @cached_property
    def effects(self) -> dict[str, Effect]:
        kinds = [kind for kind in EFFECTS if kind in self.options["effects"]]
        shared = self.precision, self.panel.layout.n_periods, Hyper(**self.priors), self.stationary
        return {kind: Effect.of(kind, *shared) for kind in kinds}

    @cached_property
    def conditionals(self) -> Conditionals:
        return Conditionals(self.panel, self.effects, Hyper(**self.priors))

    @cached_property
    def blocks(self) -> Blocks | None:
        return Blocks(self.conditionals) if needs_graph(self.options) else None

    @cached_property
    def modes(self) -> list[FieldMode]:
        return [] if self.blocks is None else find_modes(self.blocks)

    def define(self, model: pm.Model) -> None:
        panel = self.panel
        mean, sigma2 = self.define_regression(model)
        for kind, effect in self.effects.items():
            tau2 = self.define_tau2(f"tau2_{kind}")
            if kind == "space":
                mean += Leroux("phi", self.precision, tau2, self.define_lam("lam_space"), dims="unit")[panel.unit]
                continue
            rho = pm.Uniform(f"rho_{kind}", np.float64(-1), np.float64(1))
            if kind == "time":
                mean += AR1("alpha", np.arange(effect.periods), tau2, rho, dims="time")[panel.time]
            else:
                lam, dims = self.define_lam("lam_interaction"), ("unit", "time")
                delta = LerouxAR1("delta", self.precision, effect.periods, tau2, rho, lam, self.stationary, dims=dims)
                mean += delta[panel.unit, panel.time]
        pm.Normal(LOG_RATE, mean, pt.sqrt(sigma2 * panel.q), observed=self.known_log_rates(), dims="cell")

    def scheme(self, sampler: str) -> list[Step]:
        if sampler == "paper":
            return schemes.paper(self.conditionals)
        return schemes.gibbs(self.conditionals, self.blocks, self.modes)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        start = self.start_regression(rng)
        if "time" in self.effects:
            start |= {"tau2_time": np.exp(rng.normal(-1.0, 0.7)), "rho_time": rng.uniform(-0.5, 0.99)}
            start["alpha"] = self.effects["time"].draw(start, rng)
        if self.blocks is not None:
            start |= start_near(self.blocks, self.modes[rng.integers(len(self.modes))], rng)
        return start

    def effort(self, sampler: str) -> Effort:
        if sampler != "gibbs":
            return Effort()
        return Effort(1000, 100, 1)

    def _mean(self, draws: Draws, unit: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The mean of the cells (unit, time), as (draw, cell)."""
        mean = draws["beta_std"] @ self.panel.x_grid[unit, time].T
        for name, index in (("alpha", [time]), ("phi", [unit]), ("delta", [unit, time])):
            if name in draws:
                mean += np.moveaxis(draws[name], 0, -1)[tuple(index)].T
        return mean

    def _noisy(self, draws: Draws, mean: np.ndarray, q: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return mean + np.sqrt(draws["sigma2"][:, None] * q) * rng.standard_normal(mean.shape)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return self._noisy(draws, self._mean(draws, self.panel.unit, self.panel.time), self.panel.q, rng)

    def fitted(self, draws: Draws, unit: int, rng: np.random.Generator) -> np.ndarray:
        time = np.arange(self.panel.layout.n_periods)
        return self._noisy(draws, self._mean(draws, np.full(len(time), unit), time), self.panel.q_grid[unit], rng)

    def given_others(self, draws: Draws, cells: slice) -> tuple[np.ndarray, np.ndarray]:
        return self.reweighted(draws, cells, np.ones(len(self.panel.z))[cells])[:2]

    def reweighted(self, draws: Draws, cells: slice, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        panel, chosen = self.panel, np.arange(len(self.panel.z))[cells]
        mean, sd, change = np.empty((3, len(draws["sigma2"]), len(chosen)))
        for i in np.unique(panel.unit[chosen]):
            place = np.flatnonzero(panel.unit[chosen] == i)
            own, area = chosen[place], self._area(draws, i, np.flatnonzero(panel.unit == i))
            error, sd[:, place], change[:, place] = left_out(area, panel.time[own], factor[place])
            mean[:, place] = self.log_rates(draws, own) - error
        return mean, sd, change

    def _area(self, draws: Draws, i: int, own: np.ndarray) -> Area:
        """Area i, whose effects are normal given its neighbours'."""
        panel, graph, size = self.panel, self.precision.adjacency, len(draws["sigma2"])
        around = graph.indices[graph.indptr[i] : graph.indptr[i + 1]]
        excess = np.zeros((size, panel.layout.n_periods))
        excess[:, panel.time[own]] = self.log_rates(draws, own) - draws["beta_std"] @ panel.x[own].T
        excess -= draws.get("alpha", 0.0)
        variances = {"space": np.zeros(size), "interaction": np.zeros(size)}
        for kind in [kind for kind in variances if kind in self.effects]:
            lam = draws[f"lam_{kind}"]
            diagonal = 1 - lam + lam * len(around)
            excess -= (lam / diagonal)[:, None] * draws[self.effects[kind].name][:, around].sum(axis=1).reshape(
                size, -1
            )
            variances[kind] = draws[f"tau2_{kind}"] / diagonal
        rho = draws.get("rho_interaction", np.zeros(size))
        weight = np.bincount(panel.time[own], 1 / panel.q[own], panel.layout.n_periods)
        return Area(excess, weight, draws["sigma2"], variances["space"], variances["interaction"], rho, self.stationary)

    def forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Iterator[np.ndarray]:
        size = len(draws["sigma2"])
        latest = {k: draws[e.name][..., -1].reshape(size, -1) for k, e in self.effects.items() if k != "space"}
        for h in range(future.horizon):
            mean = draws["beta_std"] @ future.x[:, h].T + draws.get("phi", 0.0)
            for kind in latest:
                space, (tau2, rho, lam) = self.effects[kind].space, self.effects[kind].settings(draws)
                each = np.broadcast(tau2 * (1 - rho**2), lam)
                latest[kind] = (
                    np.array([space.draw(variance, own, rng) for variance, own in each])
                    + draws[f"rho_{kind}"][:, None] * latest[kind]
                )
                mean += latest[kind]
            yield self._noisy(draws, mean, future.q[:, h], rng)

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        return sections(self, draws, rng)

    def methods(self) -> str:
        terms = {
            "time": "a first-order autoregressive effect of the period",
            "space": "a Leroux conditional autoregressive effect of the area",
            "interaction": "an interaction that is Leroux in space and first-order autoregressive in time"
            + ("" if self.stationary else ", starting from an innovation"),
        }
        effects = "; ".join(terms[kind] for kind in self.effects) or "none"
        return (
            "We fitted a space-time mixed model from Shand et al. (2018): a regression on the covariates with "
            f"these random effects: {effects}. {self.methods_of_data()} Any correlation in time was uniform on (-1, 1)."
        )
