"""`hiv-mixed`: Model 6 of Shand et al. (2018) and its submodels, section 3.1 of their supplement.

For area i and period t, Z is the log rate per 100,000 and q is the cell's variance weight::

    Z[i, t] ~ N(x[i, t]' beta + alpha[t] + phi[i] + delta[i, t], sigma2 q[i, t])

    alpha ~ N(0, tau2_time C(rho_time))
    phi   ~ N(0, tau2_space Q(lam_space)^-1)
    delta ~ N(0, tau2_interaction Q(lam_interaction)^-1 kron C(rho_interaction))

    C(rho)[s, t] = rho^|s - t|,   Q(lam) = (1 - lam) I + lam R,   R the graph's Laplacian

    beta ~ N(0, 100),   sigma2 ~ IG(10, 10),   each tau2 ~ IG(5, 2),   rho ~ U(-1, 1),   lam ~ U(0, 1)   by default

--effects chooses among alpha, phi and delta. Other options add the terms of `zoo.models.hiv.shared_terms`, of which a
trend, waves or shocks take the place of alpha. With --likelihood poisson or binomial, Z is latent, q = 1, and the
counts are observed given Z.

This is a latent Gaussian model, so its `gibbs` scheme is the sampler of `zoo.latent`.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from zoo.distributions import AR1, CensoredBinomial, CensoredPoisson, Leroux, LerouxAR1
from zoo.errors import InputError
from zoo.io.tables.dataset import Dataset
from zoo.latent import LatentGaussianModel
from zoo.latent.effects import RandomEffect
from zoo.latent.loo import UnitSmoother
from zoo.latent.prediction import FittedRows
from zoo.models.base import Check, Draws, Effort, Question
from zoo.models.content import Section
from zoo.models.headline import Result
from zoo.models.hiv.base import AreaModel, prior_constants
from zoo.models.hiv.count_level import CountLevel, LogRateStep
from zoo.models.hiv.data import Panel
from zoo.models.hiv.mixed import checks, gibbs, maps, paper, report
from zoo.models.hiv.mixed.spec import fitted_effects
from zoo.models.hiv.predict import Future, forecast_table
from zoo.models.spec import ModelSpec, Options, Priors
from zoo.steps import Step

# A map of more areas than this takes fewer sweeps by default, because each is slower.
LARGE_MAP = 3000


def define_mixed(model: pm.Model, mixed: AreaModel) -> None:
    """Add the variables of `hiv-mixed` to an empty PyMC model."""
    panel = mixed.panel
    counts = panel.counts
    n_periods = panel.layout.n_periods
    effects = fitted_effects(mixed.options)
    stationary = mixed.options["first_period"] == "stationary"
    prior = prior_constants(mixed.priors)
    model.add_coords(mixed.coords)

    with model:
        # The regression on standardised covariates, with any trends and season.
        beta = pm.Normal("beta_std", 0.0, np.sqrt(prior.beta_variance), dims="covariate")
        mean = mixed.shared_terms.add_to(pm.math.dot(panel.x, beta))

        if "time" in effects:
            tau2 = pm.InverseGamma("tau2_time", prior.tau2_shape, prior.tau2_scale)
            rho = _temporal_correlation("rho_time", panel.layout.spacing)
            alpha = AR1("alpha", np.arange(n_periods), tau2, rho, dims="time")
            mean = mean + alpha[panel.time]

        if "space" in effects:
            tau2 = pm.InverseGamma("tau2_space", prior.tau2_shape, prior.tau2_scale)
            lam = pm.Beta("lam_space", prior.lam_a, prior.lam_b)
            phi = Leroux("phi", mixed.graph, tau2, lam, dims="unit")
            mean = mean + phi[panel.unit]

        if "interaction" in effects:
            tau2 = pm.InverseGamma("tau2_interaction", prior.tau2_shape, prior.tau2_scale)
            rho = _temporal_correlation("rho_interaction", panel.layout.spacing)
            lam = pm.Beta("lam_interaction", prior.lam_a, prior.lam_b)
            delta = LerouxAR1("delta", mixed.graph, n_periods, tau2, rho, lam, stationary, dims=("unit", "time"))
            mean = mean + delta[panel.unit, panel.time]

        # The log rates are observed, as in the paper, or else latent.
        sigma2 = pm.InverseGamma("sigma2", prior.sigma2_shape, prior.sigma2_scale)
        observed = panel.z.copy() if counts is None else None
        Z = pm.Normal("log_rate", mean, pm.math.sqrt(sigma2 * panel.q), observed=observed, dims="cell")

        # A suppressed count contributes the probability of its range.
        if counts is not None and panel.binomial:
            CensoredBinomial("count", counts.trials, Z, counts.low, counts.high, observed=counts.value, dims="cell")
        elif counts is not None:
            CensoredPoisson("count", Z + counts.offset, counts.low, counts.high, observed=counts.value, dims="cell")

        # What is reported in the user's own units.
        mixed.shared_terms.define_first_cycle(model)
        pm.Deterministic("beta", pm.math.dot(panel.design.to_user_units, beta), dims="covariate")


def _temporal_correlation(name: str, spacing: float) -> Any:
    """Add a rho. Between uneven times it is positive, and rho^spacing, over their typical distance, is uniform."""
    if spacing == 1:
        return pm.Uniform(name, np.float64(-1), np.float64(1))
    return pm.Beta(name, np.float64(spacing), np.float64(1))


def build(spec: ModelSpec, dataset: Dataset, options: Options, priors: Priors, data: Panel) -> "Mixed":
    """Return the model for the likelihood and the number of periods that the data have."""
    if data.counts is None:
        return Mixed(spec, dataset, options, priors, data)
    if data.layout.n_periods > 1:
        return PoissonMixed(spec, dataset, options, priors, data)
    return DiseaseMap(spec, dataset, options, priors, data)


class Mixed(AreaModel):
    """`hiv-mixed` with observed log rates, as in the paper."""

    def define(self, model: pm.Model) -> None:
        define_mixed(model, self)

    @cached_property
    def effects(self) -> dict[str, RandomEffect]:
        """The fitted ones among alpha, phi and delta, by their words in --effects."""
        return gibbs.random_effects(self)

    @cached_property
    def field(self) -> LatentGaussianModel:
        return gibbs.latent_model(self, list(self.effects.values()))

    @cached_property
    def _fitted_cells(self) -> FittedRows:
        return FittedRows(self.field)

    @cached_property
    def _smoother(self) -> UnitSmoother:
        return UnitSmoother(self.field, self.panel.unit, self.panel.time)

    @cached_property
    def conditionals(self) -> paper.Conditionals:
        return paper.Conditionals(self.panel, self.graph, self.options, self.priors)

    def scheme(self, sampler: str) -> list[Step]:
        if sampler == "paper":
            return paper.scheme(self.conditionals)
        return gibbs.scheme(self, self.field, self.effects)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.field.start(rng)

    def effort(self, sampler: str) -> Effort:
        return Effort(draws=500, tune=100, thin=1) if sampler == "gibbs" else Effort()

    def given_others(self, draws: Draws, cells: slice) -> tuple[np.ndarray, np.ndarray]:
        mean, sd, _ = self.reweighted(draws, cells, np.ones(len(self.panel.z))[cells])
        return mean, sd

    def reweighted(self, draws: Draws, cells: slice, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._smoother.given_others(draws, cells, factor)

    def shocks(self, draws: Draws) -> np.ndarray:
        panel = self.panel
        mean = self._fitted_cells.predictor(draws, with_noise=False)
        noise = self.log_rates(draws, np.arange(len(panel.z))) - mean
        return noise / np.sqrt(draws["sigma2"][:, None] * panel.q)

    def checks_of_shocks(self, shocks: np.ndarray) -> list[Check]:
        return checks.neighbours(self.panel, self.options, shocks)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return self._fitted_cells.replicate(draws, rng)

    def fitted(self, draws: Draws, unit: int, rng: np.random.Generator) -> np.ndarray:
        time = np.arange(self.panel.layout.n_periods)
        mean = self._mean(draws, np.full(len(time), unit), time)
        return _with_noise(mean, draws["sigma2"], self.panel.q_grid[unit], rng)

    def forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Iterator[np.ndarray]:
        effect_paths = [effect.forecast(draws, rng) for effect in self.effects.values()]
        for step, regression_mean in enumerate(self.future_regression_means(draws, future, rng)):
            mean = regression_mean + sum(next(path) for path in effect_paths)
            yield _with_noise(mean, draws["sigma2"], future.q[:, step], rng)

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        return report.sections(self, draws, rng)

    def methods(self) -> str:
        return report.methods(self)

    def _mean(self, draws: Draws, unit: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the (draw, cell) mean of the log rates in the cells (unit, time)."""
        mean = self.regression_mean(draws, unit, time)
        if "alpha" in draws:
            mean += draws["alpha"][:, time]
        if "phi" in draws:
            mean += draws["phi"][:, unit]
        if "delta" in draws:
            mean += draws["delta"][:, unit, time]
        return mean


class PoissonMixed(CountLevel, Mixed):
    """`hiv-mixed` with observed Poisson or binomial counts. Given the log rates, the paper's conditionals hold."""

    def scheme(self, sampler: str) -> list[Step]:
        steps = super().scheme(sampler)
        if sampler == "paper":
            steps.append(LogRateStep(self.counts, slice(None), self.conditionals.log_rate_prior))
        return steps


class DiseaseMap(PoissonMixed):
    """The model of a single period, Z[i] ~ N(x[i]' beta + phi[i], sigma2)."""

    title = "Disease map"

    def effort(self, sampler: str) -> Effort:
        if sampler != "gibbs":
            return Effort()
        if len(self.panel.z) > LARGE_MAP:
            return Effort(draws=600, tune=100, thin=1)
        return Effort(draws=1000, tune=100, thin=2)

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        """Estimate every area in the period that was fitted, including the areas with no count."""
        if question.horizon is not None or question.table is not None:
            raise InputError("A disease map has one period, so predict takes no --horizon or --data.")

        # With no temporal terms, a forecast is a draw for an area with no count. The others have their own draws.
        future = replace(self.future(None), notes=[])
        log_rates = next(self.forecasts(draws, future, rng))
        log_rates[:, self.panel.unit] = draws["log_rate"]
        frame = forecast_table(self.panel, iter([log_rates]), future, question, rng)

        notes = [note.replace("forecast", "estimate") for note in frame.attrs["notes"]]
        notes.append("The estimates are for the fitted period. `count` is the count that a repeat of it might give.")
        frame.attrs["notes"] = notes

        unwanted = ["horizon", "periods"]
        if not self.panel.layout.has_time:
            unwanted.append("time")
        elif "time" in frame:
            frame["time"] = self.panel.layout.periods.label(0)
        return frame.drop(columns=unwanted, errors="ignore")

    def results(self, draws: Draws, tables: dict[str, pd.DataFrame], rng: np.random.Generator) -> list[Result]:
        return maps.results(self.panel, draws, tables["cells"])

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        return maps.answer(self.panel, tables["cells"])

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        return maps.sections(self, draws)

    def methods(self) -> str:
        return maps.methods(self)


def _with_noise(mean: np.ndarray, sigma2: np.ndarray, q: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return mean + np.sqrt(sigma2[:, None] * q) * rng.standard_normal(mean.shape)
