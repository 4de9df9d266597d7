"""`hiv-svar --likelihood poisson`: the Gaussian model's steps given the log rates, and the moves of `latent`."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pymc as pm

from zoo.fields import PoissonInRange
from zoo.models.base import Effort
from zoo.models.hiv.level import CountLevel, LogRateStep
from zoo.models.hiv.model import LOG_RATE
from zoo.models.hiv.svar import latent
from zoo.models.hiv.svar.model import Svar
from zoo.numerics.poisson import Sites, sites_at
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compiled import Program

TYPICAL_W, TYPICAL_SIGMA2, ROUNDS = 2.0, 0.03, 8  # where the stand-ins are fitted; only the speed depends on it
SMALL_COMPONENT, FEW_CASES = 10, 4  # areas with data in a component; cases known in an area


def build(spec: Any, dataset: Any, options: Any, priors: Any, data: Any) -> Svar:
    return (Svar if data.counts is None else PoissonSvar)(spec, dataset, options, priors, data)


class PoissonSvar(CountLevel, Svar):
    def define_variables(self) -> None:
        super().define_variables()
        PoissonInRange(self.counts).define(self.observed, pm.modelcontext(None)[LOG_RATE], "cell")

    def _smoothed(self, sites: Sites, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        d = self.schemes.data
        return latent.smoothed(sites, mean, d.starts, d.gap, TYPICAL_W, TYPICAL_SIGMA2)

    @cached_property
    def _fitted(self) -> tuple[latent.Data, np.ndarray]:
        """The moves' data, and beta by generalised least squares."""
        x, zero = self.panel.x, np.zeros(len(self.panel.z))
        sites = sites_at(self.counts, self.panel.rough, zero)
        for _ in range(ROUNDS):
            columns = np.vstack([x.T, sites.y])
            left = [
                sites.weight * (own - self._smoothed(Sites(own, sites.weight), zero)[0])
                for own in map(np.copy, columns)
            ]
            products = np.array(left) @ x
            covariance = np.linalg.inv(products[:-1] + np.eye(x.shape[1]) / self.priors["beta_variance"])
            beta = covariance @ products[-1]
            r, variance = self._smoothed(sites, x @ beta)
            sites = sites_at(self.counts, x @ beta + r, variance)
        least = np.where(np.isnan(self.counts.value), self.counts.low, self.counts.value)
        open_areas = np.intersect1d(self.panel.unit, np.flatnonzero(np.bincount(self.panel.unit, least) < FEW_CASES))
        component, seen = self.precision.component, self.panel.cells_per_unit > 0
        with_data = np.bincount(component, seen)[component]
        small = np.flatnonzero((with_data > 0) & (with_data <= SMALL_COMPONENT))
        small = small[np.argsort(component[small], kind="stable")]
        starts = np.append(np.unique(component[small], return_index=True)[1], len(small))
        areas = open_areas, small, starts
        return latent.Data(self.schemes.data, self.counts, sites, np.linalg.cholesky(covariance), *areas), beta

    def _state(self, v: Values) -> latent.State:
        series, z = self.schemes.state(v), np.array(v[LOG_RATE], float)
        w = series.W[:1] if self.form == "common" else series.W
        return latent.State(*series[:4], w, z, series, np.empty((7, len(z))))

    def _given_other_cells(self, cells: slice, v: Values) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = self.given_others({name: np.asarray(value)[None] for name, value in v.items()}, cells)
        return mean[0], sd[0]

    def scheme(self, sampler: str) -> list[Step]:
        if sampler == "paper":
            halves = {"even_cells": slice(0, None, 2), "odd_cells": slice(1, None, 2)}
            return self.schemes.paper() + [
                LogRateStep(self.counts, cells, partial(self._given_other_cells, cells), name=name)
                for name, cells in halves.items()
            ]
        step = Program(latent.__name__, self._fitted[0], self._state).step
        names = [LOG_RATE] if self.form == "common" else [LOG_RATE, "W"]
        levels = [step(latent.open_levels, *names, scales=np.full(len(names), 1.5), target=np.nan)]
        small = len(self._fitted[0].small_starts) - 1 if self.form == "spatial" else 0
        return [
            step(latent.log_rates, LOG_RATE),
            *(levels if len(self._fitted[0].open_areas) else []),
            *([step(latent.small_components, *names, scales=np.ones(small), target=np.nan)] if small else []),
            *self.schemes.compiled(lambda move, *names, **kw: step(latent.LIFTED[move], *names, **kw)),
            step(
                latent.carried, "beta_std", "sigma2", "tau2", "W", LOG_RATE, scales=[0.1, 1.0, 0.1, 0.05], target=0.35
            ),
        ]

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        (data, beta), start = self._fitted, super().start(rng)
        start["beta_std"] = beta + 3 * data.root @ rng.standard_normal(len(beta))
        start["sigma2"], start["W"] = TYPICAL_SIGMA2 * np.exp(rng.normal(0.0, 0.7)), 0.7 * start["W"] + 1.0
        r, variance = self._smoothed(data.sites, mean := self.panel.x @ start["beta_std"])
        return start | {LOG_RATE: mean + r + np.sqrt(variance.clip(max=start["sigma2"])) * rng.standard_normal(len(r))}

    def effort(self, sampler: str) -> Effort:
        if sampler != "gibbs":
            return super().effort(sampler)
        return Effort(700 if len(self.panel.z) > 10_000 else 1000, 100, 6 if self.form == "common" else 10)
