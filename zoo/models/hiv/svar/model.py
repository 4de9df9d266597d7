"""`hiv-svar`. For area i and period t, with Z the log rate per 100,000 and q the cell's weight:

(Z_it - x_it' beta) / sqrt(q_it)  is a stationary AR(1) with coefficient rho_i and innovation variance sigma2
rho_i = 2 Phi(W_i) - 1,   W ~ N(0, tau2 Q(lam)^-1),   Q(lam) = (1 - lam) I + lam R

--trend and --season add their terms to x_it' beta.
"""

from collections.abc import Iterator
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import ndtri

from zoo.distributions import Leroux
from zoo.latent import LatentGaussianModel, PoissonLikelihood
from zoo.models.base import Draws, Effort
from zoo.models.content import Section
from zoo.models.hiv.model import AreaModel
from zoo.models.hiv.model.level import CountLevel, LogRateStep
from zoo.models.hiv.predict.future import Future
from zoo.models.hiv.svar import gibbs, paper, series
from zoo.models.hiv.svar.numerics.kernels import transitions
from zoo.models.hiv.svar.numerics.state import Areas, Basis
from zoo.models.hiv.svar.report import sections
from zoo.numerics.leroux import LerouxPrecision
from zoo.steps import Step
from zoo.steps.base import Values


def build(spec: Any, dataset: Any, options: Any, priors: Any, data: Any) -> "Svar":
    return (Svar if data.counts is None else PoissonSvar)(spec, dataset, options, priors, data)


class Svar(AreaModel):
    few_parameters = True

    @property
    def form(self) -> str:
        return self.options["rho"]

    @cached_property
    def areas(self) -> Areas:
        graph = self.precision
        if self.form != "spatial":
            graph = LerouxPrecision(1 if self.form == "common" else graph.n, np.empty((0, 2)))
        return Areas(self.panel, graph, self.priors, self.form, [self.regression, *self.common.terms])

    @cached_property
    def departures(self) -> series.Series:
        tame = self.priors == self.spec.check_priors({"preset": "moderate"})
        largest = series.LARGEST_TAME_LOG if tame else series.LARGEST_LOG
        return series.Series(self.panel, self.variance("sigma2", 0.03), self._define_w, largest)

    def define_variables(self) -> None:
        reduce(lambda others, term: term.define(others), [*self.areas.terms, self.departures], 0.0)

    def _define_w(self) -> Any:
        tau2 = self.variance("tau2").define()
        if self.form == "spatial":
            w = Leroux("W", self.precision, tau2, self.dependence("lam").define(), dims="unit")
        elif self.form == "independent":
            w = pm.Normal("W", 0.0, pt.sqrt(tau2), dims="unit")
        else:
            w = pt.full(self.panel.n_units, pm.Normal("W", 0.0, pt.sqrt(tau2)))
        if np.isfinite(limit := series.w_limit(self.panel)):
            w = pt.clip(w, -limit, limit)
        pm.Deterministic("rho", series.rho_of(w), dims="unit")
        return w

    @cached_property
    def _basis(self) -> Basis:
        return gibbs.fitted_basis(self.areas)

    def scheme(self, sampler: str) -> list[Step]:
        return paper.scheme(self.areas) if sampler == "paper" else gibbs.scheme(self.areas, self._basis)

    @cached_property
    def _outlying(self) -> np.ndarray:
        """The W that suits each area with only an extreme cell or two, and 0 for the others. It needs
        |rho| near 1. From near 0 it may be trapped near -1, against all its neighbours, in a mode with no mass."""
        panel = self.panel
        squares = (panel.crude_log_rates - panel.x @ np.linalg.lstsq(panel.x, panel.crude_log_rates)[0]) ** 2 / panel.q
        least = np.full(panel.n_units, np.inf)
        np.minimum.at(least, panel.unit, squares / max(np.median(squares), 1e-9))
        extreme = np.isfinite(least) & (least > 30) & (panel.cells_per_unit < 3)
        return np.where(extreme, -ndtri(0.25 / least.clip(1, 1e12)), 0.0)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        fit = np.linalg.lstsq(self.panel.x, self.panel.crude_log_rates)[0]
        start = {"beta_std": fit + 0.5 * rng.standard_normal(len(fit)), "sigma2": np.exp(rng.normal(0.5, 0.7))}
        start |= {"tau2": np.exp(rng.normal(-0.5, 0.7)), "W": rng.uniform(0.0, 2.0)}
        if self.form != "common":
            start["W"] += 0.5 * rng.standard_normal(self.panel.n_units)
            start["W"] = np.where(self._outlying > 0, self._outlying, start["W"])
        if self.form == "spatial":
            start["lam"] = rng.uniform(0.1, 0.99)
        for term in self.common.terms:
            start |= {own.name: own.walk(own.starts[0], rng.normal(0.0, 1.5))[0] for own in term.hyperparameters}
            start |= {name: 0.01 * rng.standard_normal(shape) for name, shape in term.shapes.items()}
        return start

    def effort(self, sampler: str) -> Effort:
        if sampler == "nuts":
            return Effort()
        if sampler == "paper":
            return Effort(1000, 500, 10)
        return Effort(500, 200, 1 if self.common.terms else gibbs.passes(self.areas))

    def _transitions(self, draws: Draws, units: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope and variance of r across `gap` periods in each of `units`, as (draw, unit)."""
        w, limit = draws["W"].reshape(len(draws["W"]), -1), series.w_limit(self.panel)
        slope, variance = transitions(
            w.take(units if self.form != "common" else 0 * units, axis=1).clip(-limit, limit), gap
        )
        return slope, variance * draws["sigma2"][:, None]

    def _residuals(self, draws: Draws, cells: np.ndarray) -> np.ndarray:
        panel = self.panel
        baseline = self.baseline(draws, panel.unit[cells], panel.time[cells])
        return (self.log_rates(draws, cells) - baseline) / np.sqrt(panel.q[cells])

    def given_others(self, draws: Draws, cells: slice) -> tuple[np.ndarray, np.ndarray]:
        """The precision of r is tridiagonal, so only the cells before and after matter."""
        panel, gap = self.panel, series.gaps(self.panel)
        own = np.arange(len(gap))[cells]
        after = (own + 1) % len(gap)  # a gap of 0, so a slope of 0, wherever the area's series ends
        slope, variance = self._transitions(draws, panel.unit[own], gap[own])
        next_slope, next_variance = self._transitions(draws, panel.unit[own], gap[after])
        precision = 1 / variance + next_slope**2 / next_variance
        r = (
            slope * self._residuals(draws, own - 1) / variance
            + next_slope * self._residuals(draws, after) / next_variance
        )
        root_q = np.sqrt(panel.q[own])
        return self.baseline(draws, panel.unit[own], panel.time[own]) + root_q * r / precision, root_q / np.sqrt(
            precision
        )

    def _innovations(self, draws: Draws, cells: np.ndarray) -> np.ndarray:
        """Standardised, for all the cells of some areas. The slope is 0 at an area's first cell."""
        slope, variance = self._transitions(draws, self.panel.unit[cells], series.gaps(self.panel)[cells])
        r = self._residuals(draws, cells)
        return (r - slope * np.roll(r, 1, axis=1)) / np.sqrt(variance)

    def shocks(self, draws: Draws) -> np.ndarray:
        """An area's first cell has its lasting level, so it is left out."""
        return np.where(series.gaps(self.panel) > 0, self._innovations(draws, np.arange(len(self.panel.z))), np.nan)

    def reweighted(self, draws: Draws, cells: slice, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Scaling an area's q is scaling its sigma2."""
        panel, (mean, sd) = self.panel, self.given_others(draws, cells)
        areas, place = np.unique(panel.unit[cells], return_inverse=True)
        own = np.flatnonzero(np.isin(panel.unit, areas))
        squares = np.add.reduceat(self._innovations(draws, own) ** 2, np.searchsorted(panel.unit[own], areas), axis=1)
        log_scale = panel.cells_per_unit[areas][place] * np.log(factor)
        return mean, sd * np.sqrt(factor), -0.5 * (log_scale + squares[:, place] * (1 / factor - 1))

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        panel = self.panel
        return np.array(
            [
                series.draw(panel, mean, np.broadcast_to(w, panel.n_units), sigma2, rng)
                for mean, w, sigma2 in zip(
                    self.baseline(draws, panel.unit, panel.time), draws["W"], draws["sigma2"], strict=True
                )
            ]
        )

    def _next_residuals(
        self, draws: Draws, units: np.ndarray, time: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """r at (units, time), given each area's last cell before then; stationary if it has none."""
        panel, width = self.panel, self.panel.layout.n_periods + 1
        last = np.searchsorted(panel.unit * width + panel.time, units * width + time) - 1
        gap = np.where((last >= 0) & (panel.unit[last] == units), time - panel.time[last], 0)
        slope, variance = self._transitions(draws, units, gap)
        return slope * self._residuals(draws, last) + np.sqrt(variance) * rng.standard_normal(slope.shape)

    def forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Iterator[np.ndarray]:
        units = np.arange(self.panel.n_units)
        r = np.hstack(
            [
                self._next_residuals(draws, part, np.full(len(part), self.panel.layout.n_periods), rng)
                for part in np.array_split(units, 1 + len(units) // 500)  # to bound the temporaries
            ]
        )
        for h, baseline in enumerate(self.baselines(draws, future, rng)):
            if h:
                r = draws["rho"] * r + np.sqrt(draws["sigma2"])[:, None] * rng.standard_normal(r.shape)
            yield baseline + np.sqrt(future.q[:, h]) * r

    def fitted(self, draws: Draws, unit: int, rng: np.random.Generator) -> np.ndarray:
        """Each period as predicted from the ones before it."""
        panel, time = self.panel, np.arange(self.panel.layout.n_periods)
        r = self._next_residuals(draws, np.full(len(time), unit), time, rng)
        z = self.baseline(draws, np.full(len(time), unit), time) + np.sqrt(panel.q_grid[unit]) * r
        return np.where(time > panel.time[panel.unit == unit].min(), z, np.nan)

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        return sections(self, draws, rng)

    def methods(self) -> str:
        field = {
            "spatial": "was 2 Phi(W) - 1, with W a Leroux conditional autoregression over neighbouring areas",
            "independent": "was 2 Phi(W) - 1, with W independent between areas and normal",
            "common": "was the same in all areas: 2 Phi(W) - 1, with W normal",
        }[self.form]
        return (
            "We fitted the spatially varying autoregressive model of Shand et al. (2018), in which each area's "
            "weighted departure from a regression on the covariates is a stationary first-order autoregression. "
            f"Its coefficient {field}. {self.methods_of_data()}"
        )


class PoissonSvar(CountLevel, Svar):
    """The log rates are unknown, with q = 1. Given W, they and beta are a latent Gaussian field."""

    @cached_property
    def field(self) -> LatentGaussianModel:
        return LatentGaussianModel([*self.areas.terms, self.departures], PoissonLikelihood(self.counts))

    def define_variables(self) -> None:
        self.field.define(self.observed, "cell")

    def _given_other_cells(self, cells: slice, v: Values) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = self.given_others({name: np.asarray(value)[None] for name, value in v.items()}, cells)
        return mean[0], sd[0]

    def scheme(self, sampler: str) -> list[Step]:
        if sampler == "gibbs":
            return gibbs.poisson_scheme(self.areas, self.field)
        halves = {"even_cells": slice(0, None, 2), "odd_cells": slice(1, None, 2)}
        return paper.scheme(self.areas) + [
            LogRateStep(self.counts, cells, partial(self._given_other_cells, cells), name=name)
            for name, cells in halves.items()
        ]

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        start = super().start(rng)
        start["W"] = 0.7 * start["W"] + 1.0
        return start | self.field.start(rng, start)

    def effort(self, sampler: str) -> Effort:
        if sampler != "gibbs":
            return super().effort(sampler)
        return Effort(500, 100, 1)
