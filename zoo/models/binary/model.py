"""`binary-mixture`. For a trial in cluster i, with F_w the link's fixed mixture of normals:

    P(event) = F_w(x' beta + level_i),   level_i ~ sum_l pi_l N(mu_l, sigma2_l)

The labels are summed out. The intercept and the mixture's mean are identified only as a sum, so the variable is
`unit_effect`, the level less that mean.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf

from zoo.io.dataset import Dataset
from zoo.io.table import Table
from zoo.models.base import Draws, Effort, Model, Pointwise
from zoo.models.binary import gibbs, paper, report, results
from zoo.models.binary.data import Outcomes
from zoo.models.binary.numerics.arrays import Arrays
from zoo.models.binary.numerics.link import link_of, probabilities
from zoo.models.binary.numerics.loo import log_densities
from zoo.models.binary.numerics.population import PopulationEffects
from zoo.models.binary.numerics.state import Hyper
from zoo.models.binary.predict import predict
from zoo.models.content import Section
from zoo.models.spec import ModelSpec, Options, Priors
from zoo.steps import Step

SCORES = np.arange(-2, 2.5, 0.5)


class BinaryMixture(Model):
    observed = "events"
    observed_label = "Events"
    observation_dim = "row"

    def __init__(self, spec: ModelSpec, dataset: Dataset, options: Options, priors: Priors, data: Outcomes) -> None:
        super().__init__(spec, dataset, options, priors, data)
        self.outcomes, self.size, self.link = data, options["components"], link_of(options["link"])

    @cached_property
    def arrays(self) -> Arrays:
        return Arrays(self.outcomes, self.link, Hyper(**self.priors), self.size)

    @property
    def response(self) -> np.ndarray:
        return self.outcomes.y

    def define(self, model: pm.Model) -> None:
        o, p, link = self.outcomes, self.priors, self.link.mixture
        coords = {
            "covariate": o.design.names,
            "component": np.arange(self.size) + 1,
            "unit": o.units,
            "row": o.labels(),
        }
        model.add_coords(coords | {"score": SCORES})
        beta = pm.Normal("beta_std", 0.0, np.sqrt(p["beta_variance"]), dims="covariate")
        mean = pm.Normal("component_mean", 0.0, np.sqrt(p["mean_variance"]), dims="component")
        variance = pm.InverseGamma(
            "component_variance", *np.array([p["variance_shape"], p["variance_scale"]]), dims="component"
        )
        if self.size == 1:
            weight, centre = np.ones(1), mean[0]
            effect = pm.Normal("unit_effect", 0.0, pt.sqrt(variance[0]), dims="unit")
        else:
            weight = pm.Dirichlet("component_weight", np.full(self.size, p["concentration"]), dims="component")
            centre = (weight * mean).sum()
            effect = pm.NormalMixture("unit_effect", weight, mean - centre, pt.sqrt(variance), dims="unit")
        self._define_reported(model, beta, weight, mean, variance, centre)

        eta = (pt.dot(o.distinct, beta)[o.kind] + centre + effect[o.unit])[:, None]
        log_weight, link_sd = np.log(link.weight), np.sqrt(link.variance)
        yes = pt.logsumexp(log_weight + normal_lcdf(link.mean, link_sd, eta), axis=1)
        no = pt.logsumexp(log_weight + normal_lcdf(-link.mean, link_sd, -eta), axis=1)
        if "trials" in self.dataset.roles:
            pm.Binomial(
                self.observed, o.trials.astype(np.int64), logit_p=yes - no, observed=o.y.astype(np.int64), dims="row"
            )
        else:
            pm.Bernoulli(self.observed, logit_p=yes - no, observed=o.y.astype(np.int64), dims="row")

    def _define_reported(self, model: pm.Model, beta: Any, weight: Any, mean: Any, variance: Any, centre: Any) -> None:
        units, effects = self.outcomes.design.to_user_units, PopulationEffects(self.link, self.outcomes)
        marginal, risks = effects(beta, weight, mean, variance)
        pm.Deterministic("beta", pt.dot(units, beta) + units[:, 0] * centre, dims="covariate")
        pm.Deterministic("beta_marginal", pt.dot(units, marginal), dims="covariate")
        if effects.contrasts:
            model.add_coords({"contrast": [contrast.label for contrast in effects.contrasts]})
            pm.Deterministic("risk_difference", risks, dims="contrast")
        sd = pm.Deterministic("sd_unit", pt.sqrt((weight * (variance + (mean - centre) ** 2)).sum()))
        if self.size > 1:  # with one component it is the standard normal's
            terms = (
                weight
                * pt.exp(-0.5 * (SCORES[:, None] * sd + centre - mean) ** 2 / variance)
                / pt.sqrt(2 * np.pi * variance)
            )
            pm.Deterministic("density", sd * terms.sum(axis=1), dims="score")

    def scheme(self, sampler: str) -> list[Step]:
        return paper.scheme(self.arrays) if sampler == "paper" else gibbs.scheme(self.arrays)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        o, scale = self.outcomes, np.sqrt(self.link.variance) / 1.8
        events, trials = np.bincount(o.unit, o.y), np.bincount(o.unit, o.trials)
        level = scale * (
            np.log((events + 0.3) / (trials - events + 0.3)) + rng.standard_normal(len(events)) / np.sqrt(trials)
        )
        beta = np.r_[self.link.mean + level.mean(), np.zeros(o.distinct.shape[1] - 1)]
        start = {
            "beta_std": beta + 0.3 * scale * rng.standard_normal(len(beta)),
            "component_mean": level.std() * rng.standard_normal(self.size) * (1.0 if self.size > 1 else 0.3),
            "component_variance": level.var() * np.exp(rng.normal(0.0, 0.7, self.size)),
            "unit_effect": level - level.mean(),
        }
        return start | ({"component_weight": rng.dirichlet(np.full(self.size, 3.0))} if self.size > 1 else {})

    def effort(self, sampler: str) -> Effort:
        if sampler != "gibbs":
            return Effort(1000, 1000, 1 if sampler == "nuts" else 5)
        return Effort(1000, 200, 1 if len(self.outcomes.y) > 2000 else 2 if self.size == 1 else 4)

    def pointwise(self, draws: Draws, observations: slice) -> Pointwise:
        return Pointwise(log_densities(self.arrays, draws, observations))

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        o = self.outcomes
        eta = (results.centred(draws)[0] @ o.distinct.T)[:, o.kind] + draws["unit_effect"][:, o.unit]
        return rng.binomial(
            o.trials.astype(np.int64), probabilities(self.link, eta.ravel()).reshape(eta.shape).clip(0, 1)
        )

    def checked(self, data: np.ndarray) -> tuple[str, np.ndarray]:
        o = self.outcomes
        return "A cluster's share of events", np.bincount(o.unit, data) / np.bincount(o.unit, o.trials)

    def predict(
        self, draws: Draws, horizon: int | None, table: Table | None, level: float, rng: np.random.Generator
    ) -> pd.DataFrame:
        return predict(self.outcomes, self.dataset, self.link, draws, horizon, table, level)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        return {
            "effects": results.effects(self.outcomes, draws, self.options["link"]),
            "density": results.density(draws),
        }

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        contrasts = list(self.pymc.coords.get("contrast", ()))
        return report.sections(self.outcomes, contrasts, self.options["link"], draws, results.density(draws))

    def methods(self) -> str:
        return report.methods(self.options, self.priors)
