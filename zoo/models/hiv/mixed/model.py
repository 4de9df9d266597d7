"""`hiv-mixed`. For area i and period t, with Z the log rate per 100,000 and q the cell's weight:

    Z_it ~ N(x_it' beta + alpha_t + phi_i + delta_it, sigma2 q_it)
    alpha ~ N(0, tau2_time AR1(rho_time))
    phi   ~ N(0, tau2_space Q(lam_space)^-1)
    delta ~ N(0, tau2_interaction Q(lam_interaction)^-1 kron AR1(rho_interaction))

Any of the three effects may be left out. --trend and --season add their terms, and the trend takes the place of alpha.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.latent import (
    AR1Structure,
    BinomialLikelihood,
    Correlation,
    Dependence,
    LatentGaussianModel,
    LerouxStructure,
    NormalLikelihood,
    ObservationNoise,
    PoissonLikelihood,
    RandomEffect,
)
from zoo.models.base import Check, Draws, Effort, Question
from zoo.models.content import Section
from zoo.models.hiv import predict
from zoo.models.hiv.mixed import checks, maps, paper
from zoo.models.hiv.mixed.loo import Area, left_out
from zoo.models.hiv.mixed.report import sections
from zoo.models.hiv.model import LOG_RATE, AreaModel
from zoo.models.hiv.model.level import CountLevel, LogRateStep
from zoo.models.hiv.predict.future import Future
from zoo.steps import Step


def build(spec: Any, dataset: Any, options: Any, priors: Any, data: Any) -> "Mixed":
    kind = Mixed if data.counts is None else PoissonMixed if data.layout.n_periods > 1 else DiseaseMap
    return kind(spec, dataset, options, priors, data)


class Mixed(AreaModel):
    @property
    def stationary(self) -> bool:
        return self.options["first_period"] == "stationary"

    def _correlation(self, name: str, *starts: float) -> Correlation | Dependence:
        """Between uneven times it decays, and the correlation over their typical distance is uniform."""
        if (spacing := self.panel.layout.spacing) == 1:
            return Correlation(name, starts=starts)
        return Dependence(name, spacing, 1.0, starts=(starts[0] ** (1 / spacing),))

    @cached_property
    def effects(self) -> dict[str, RandomEffect]:
        """The starts lead to any second mode: either of phi and delta may be the smooth one, and where there is
        little trend, rho_time may lie near -1 as well as near 1."""
        unit, time, periods = self.panel.unit, self.panel.time, self.panel.layout.n_periods
        alpha = RandomEffect(
            "alpha",
            (time,),
            self.variance("tau2_time"),
            ("time",),
            time=AR1Structure(periods, self._correlation("rho_time", 0.9, -0.95)),
        )
        phi = RandomEffect(
            "phi",
            (unit,),
            self.variance("tau2_space"),
            ("unit",),
            space=LerouxStructure(self.precision, self.dependence("lam_space", 0.98, 0.2)),
        )
        delta = RandomEffect(
            "delta",
            (unit, time),
            self.variance("tau2_interaction"),
            ("unit", "time"),
            space=LerouxStructure(self.precision, self.dependence("lam_interaction", 0.2, 0.95)),
            time=AR1Structure(periods, self._correlation("rho_interaction", 0.96), self.stationary),
        )
        effects = {"time": alpha, "space": phi, "interaction": delta}
        if self.options["trend"]:
            del effects["time"]
        return {kind: effect for kind, effect in effects.items() if kind in self.options["effects"]}

    @cached_property
    def field(self) -> LatentGaussianModel:
        observation = NormalLikelihood(self.panel.z, 1 / self.panel.q, self.variance("sigma2", 1.0))
        return LatentGaussianModel([self.regression, *self.common.terms, *self.effects.values()], observation)

    @cached_property
    def conditionals(self) -> paper.Conditionals:
        return paper.Conditionals(self.panel, self.regression, self.effects, self.variance("sigma2"))

    def define_variables(self) -> None:
        self.field.define(self.observed, "cell")

    def scheme(self, sampler: str) -> list[Step]:
        return paper.scheme(self.conditionals) if sampler == "paper" else self.field.steps()

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.field.start(rng)

    def effort(self, sampler: str) -> Effort:
        return Effort(500, 100, 1) if sampler == "gibbs" else Effort()

    def _mean(self, draws: Draws, unit: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The mean of the cells (unit, time), as (draw, cell)."""
        mean = self.baseline(draws, unit, time)
        for name, index in (("alpha", [time]), ("phi", [unit]), ("delta", [unit, time])):
            if name in draws:
                mean += np.moveaxis(draws[name], 0, -1)[tuple(index)].T
        return mean

    def _noisy(self, draws: Draws, mean: np.ndarray, q: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return mean + np.sqrt(draws["sigma2"][:, None] * q) * rng.standard_normal(mean.shape)

    def shocks(self, draws: Draws) -> np.ndarray:
        panel = self.panel
        noise = self.log_rates(draws, np.arange(len(panel.z))) - self._mean(draws, panel.unit, panel.time)
        return noise / np.sqrt(draws["sigma2"][:, None] * panel.q)

    def checks_of_shocks(self, shocks: np.ndarray) -> list[Check]:
        return checks.neighbours(self.panel, self.options, shocks)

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
        excess[:, panel.time[own]] = self.log_rates(draws, own) - self.baseline(draws, panel.unit[own], panel.time[own])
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
        effects = [effect.forecast(draws, rng) for effect in self.effects.values()]
        for h, baseline in enumerate(self.baselines(draws, future, rng)):
            yield self._noisy(draws, baseline + sum(map(next, effects)), future.q[:, h], rng)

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
        spacing = self.panel.layout.spacing
        rho = "(-1, 1)" if spacing == 1 else f"(0, 1) over {spacing:g} periods, the typical distance between times"
        return (
            "We fitted a space-time mixed model from Shand et al. (2018): a regression on the covariates with "
            f"these random effects: {effects}. {self.methods_of_data()} Any correlation of an effect in time was "
            f"uniform on {rho}."
        )


class PoissonMixed(CountLevel, Mixed):
    """The log rates are unknown, with q = 1. Given them, the paper's conditionals hold."""

    @cached_property
    def field(self) -> LatentGaussianModel:
        noise = ObservationNoise(LOG_RATE, self.variance("sigma2", 0.02), is_predictor=True)
        terms = [self.regression, *self.common.terms, *self.effects.values()]
        return LatentGaussianModel(
            terms, (BinomialLikelihood if self.panel.binomial else PoissonLikelihood)(self.counts), noise
        )

    def scheme(self, sampler: str) -> list[Step]:
        latent = [LogRateStep(self.counts, slice(None), self.conditionals.log_rate)] if sampler == "paper" else []
        return [*super().scheme(sampler), *latent]


class DiseaseMap(PoissonMixed):
    """One period: log rate_i = x_i' beta + phi_i + noise_i."""

    title = "Disease map"

    def effort(self, sampler: str) -> Effort:
        if sampler != "gibbs":
            return Effort()
        return Effort(600, 100, 1) if len(self.panel.z) > 3000 else Effort(1000, 100, 2)

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        """Every area in the period that was fitted, those with no count among them."""
        if question.horizon is not None or question.table is not None:
            raise InputError("One period says nothing of others, so a map's predict takes no --horizon or --data.")
        future, layout = self.future(None), self.panel.layout
        log_rates = next(self.forecasts(draws, future, rng))
        log_rates[:, self.panel.unit] = draws[LOG_RATE]
        frame = predict.predict(self.panel, iter([log_rates]), replace(future, notes=[]), question, rng)
        frame.attrs["notes"] = [note.replace("forecast", "estimate") for note in frame.attrs["notes"]]
        frame.attrs["notes"].append("They are of the fitted period. `count` is what a repeat of it might give.")
        if layout.has_time and "time" in frame:
            frame["time"] = layout.periods.label(0)
        return frame.drop(columns=["horizon", "periods", *["time"] * (not layout.has_time)], errors="ignore")

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        return maps.answer(self.panel, tables["cells"])

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        return maps.sections(self, draws)

    def methods(self) -> str:
        effect = " and a conditional autoregressive effect of the area (Leroux, Lei and Breslow 2000)" * bool(
            self.effects
        )
        return f"We fitted a regression on the covariates{effect}. {self.methods_of_data()}"
