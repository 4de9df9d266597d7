"""On the standardised response: y ~ N(theta[unit], sigma2) and theta ~ N(mu, tau2)."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from zoo.errors import InputError
from zoo.io.dataset import Dataset
from zoo.models.base import Draws, Effort, Model, Pointwise, Question
from zoo.models.content import AreaMap, Gallery, Section, estimate, intervals, quantiles
from zoo.models.spec import ModelSpec, Options, Priors
from zoo.steps import InverseGammaStep, NormalStep, Step
from zoo.steps.base import Values

from .data import Measurements


class UnitMeans(Model):
    observed, observed_label, observation_dim = "y", "Measurement", "row"

    def __init__(self, spec: ModelSpec, dataset: Dataset, options: Options, priors: Priors, data: Measurements) -> None:
        super().__init__(spec, dataset, options, priors, data)
        self.data, self.centre, self.scale = data, data.y.mean(), data.y.std()

    @property
    def response(self) -> np.ndarray:
        return self.data.y

    def define(self, model: pm.Model) -> None:
        p, d = self.priors, self.data
        model.add_coords({"unit": d.units, "row": [str(k + 1) for k in range(len(d.y))]})
        tau2, sigma2 = (pm.InverseGamma(name, p["variance_shape"], p["variance_scale"]) for name in ("tau2", "sigma2"))
        theta = pm.Normal("theta", pm.Normal("mu", 0.0, np.sqrt(p["mean_variance"])), tau2**0.5, dims="unit")
        means = pm.Deterministic("unit_mean", self.centre + self.scale * theta, dims="unit")
        pm.Deterministic("sd_unit", self.scale * tau2**0.5)
        pm.Normal("y", means[d.unit], pm.Deterministic("sd_noise", self.scale * sigma2**0.5), observed=d.y, dims="row")

    def mu_and_theta(self, v: Values) -> tuple[np.ndarray, np.ndarray]:
        """They are jointly normal: this is their precision, and that times their mean."""
        d = self.data
        departures = np.column_stack([-np.ones(len(d.units)), np.eye(len(d.units))])
        own = np.r_[1 / self.priors["mean_variance"], np.bincount(d.unit) / v["sigma2"]]
        sums = np.bincount(d.unit, (d.y - self.centre) / self.scale)
        return departures.T @ departures / v["tau2"] + np.diag(own), np.r_[0.0, sums / v["sigma2"]]

    def mu(self, v: Values) -> tuple[np.ndarray, np.ndarray]:
        precision, linear = self.mu_and_theta(v)
        return precision[:1, :1], linear[:1] - precision[:1, 1:] @ v["theta"]

    def theta(self, v: Values) -> tuple[np.ndarray, np.ndarray]:
        precision, linear = self.mu_and_theta(v)
        return precision[1:, 1:], linear[1:] - precision[1:, 0] * v["mu"]

    def _variance(self, errors: np.ndarray) -> tuple[float, float]:
        """IG(shape + n / 2, scale + half the sum of n squared errors)."""
        return self.priors["variance_shape"] + len(errors) / 2, self.priors["variance_scale"] + errors @ errors / 2

    def tau2(self, v: Values) -> tuple[float, float]:
        return self._variance(v["theta"] - v["mu"])

    def sigma2(self, v: Values) -> tuple[float, float]:
        return self._variance((self.data.y - self.centre) / self.scale - v["theta"][self.data.unit])

    def scheme(self, sampler: str) -> list[Step]:
        variances: list[Step] = [InverseGammaStep("tau2", self.tau2), InverseGammaStep("sigma2", self.sigma2)]
        if sampler == "paper":
            return [NormalStep("mu", self.mu), NormalStep("theta", self.theta), *variances]
        return [NormalStep(["mu", "theta"], self.mu_and_theta), *variances]

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        theta = rng.normal(size=len(self.data.units))
        return {"mu": rng.normal(), "theta": theta, "tau2": rng.lognormal(), "sigma2": rng.lognormal()}

    def effort(self, sampler: str) -> Effort:
        return Effort(draws=1000, tune=300)

    def pointwise(self, draws: Draws, observations: slice) -> Pointwise:
        means = draws["unit_mean"][:, self.data.unit[observations]]
        return Pointwise.normal(self.data.y[observations], means, draws["sd_noise"][:, None])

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
