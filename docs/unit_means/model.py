"""y ~ N(mu + effect[unit], sigma2) and effect ~ N(0, tau2), with priors on the scale of the response."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from zoo.errors import InputError
from zoo.latent import FixedEffects, LatentGaussianModel, NormalLikelihood, Variance
from zoo.latent.effects import RandomEffect
from zoo.latent.structures import IIDStructure
from zoo.models.base import Draws, Effort, Model, Pointwise, Question
from zoo.models.content import AreaMap, Gallery, Section, estimate, intervals, quantiles
from zoo.steps import Step

from .data import Measurements


class UnitMeans(Model):
    observed = "y"
    observed_label = "Measurement"
    observation_dim = "row"

    def setup(self, data: Measurements) -> None:
        self.data = data
        y = data.y
        shape = self.priors["variance_shape"]
        scale = self.priors["variance_scale"] * y.var()
        tau2 = Variance("tau2", shape, scale, starts=(y.var() / 2,))
        sigma2 = Variance("sigma2", shape, scale, starts=(y.var() / 2,))
        mean_sd = np.sqrt(self.priors["mean_variance"] * np.mean(y**2))
        terms = [
            FixedEffects("mu", np.ones((len(y), 1)), sd=mean_sd, dims="term"),
            RandomEffect("effect", (data.unit,), tau2, ("unit",), space=IIDStructure(len(data.units))),
        ]
        self.latent = LatentGaussianModel(terms, NormalLikelihood(y, sigma2))

    @property
    def response(self) -> np.ndarray:
        return self.data.y

    def define(self, model: pm.Model) -> None:
        rows = [str(k + 1) for k in range(len(self.data.y))]
        model.add_coords({"term": ["mean"], "unit": self.data.units, "row": rows})
        self.latent.define("y", "row")
        pm.Deterministic("unit_mean", model["mu"][0] + model["effect"], dims="unit")
        pm.Deterministic("sd_unit", model["tau2"] ** 0.5)
        pm.Deterministic("sd_noise", model["sigma2"] ** 0.5)

    def scheme(self, sampler: str) -> list[Step]:
        return self.latent.steps()

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.latent.start(rng)

    def effort(self, sampler: str) -> Effort:
        return Effort(draws=1000, tune=300)

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        means = draws["unit_mean"][:, self.data.unit[observations]]
        return Pointwise.normal(self.data.y[observations], means, draws["sd_noise"][:, None], rng)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(draws["unit_mean"][:, self.data.unit], draws["sd_noise"][:, None])

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        if question.horizon is not None or question.table is not None:
            raise InputError("unit-means predicts each unit's next measurement, and takes no --horizon or --data.")
        following = rng.normal(draws["unit_mean"], draws["sd_noise"][:, None])
        return pd.DataFrame({"unit": self.data.units} | intervals("next", following, question.level))

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        ranked = AreaMap.of("Mean", self.data.units, self.data.units, quantiles(draws["unit_mean"]), "Blues")
        text = f"The units' means differ with an SD of {estimate(draws['sd_unit'])}."
        return [Section("The units", [text, Gallery([ranked], "Medians and 90% intervals.")])]

    def methods(self) -> str:
        return "We fitted a one-way normal random-effects model, with conjugate priors on the standardised response."
