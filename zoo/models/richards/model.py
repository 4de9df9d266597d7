"""`covid-richards`. For unit i at time t, and l = 1, 2, 3:

    y_it ~ N(theta1_i [1 + xi_i exp(-theta2_i (t - theta3_i))]^(-1 / xi_i), sigma2),    log xi_i ~ N(0, 1)
    theta_l ~ N(alpha_l + X beta_l, sigma2_l),    beta_lj ~ N(0, sigma2_l tau_l^2 lam_lj^2)

with half-Cauchy tau and lam. Without pooling, each theta has a wide normal prior and each unit its own sigma2.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from zoo.errors import listing
from zoo.io.table import Table
from zoo.models.base import Check, Draws, Effort, Model, Pointwise, Question
from zoo.models.content import Section
from zoo.models.richards import gibbs, paper, predict, results
from zoo.models.richards.data import Series
from zoo.models.richards.numerics.arrays import Arrays
from zoo.models.richards.numerics.state import THETAS
from zoo.models.richards.report import sections
from zoo.steps import Step


class Richards(Model):
    observed = "y"
    observed_label = "Cumulative count or size"
    observation_dim = "observation"

    def setup(self, data: Series) -> None:
        self.series, self.pooled = data, self.options["pooling"] != "none"

    @cached_property
    def arrays(self) -> Arrays:
        return Arrays(self.series, self.priors, self.pooled)

    @property
    def response(self) -> np.ndarray:
        return self.series.y

    def define(self, model: pm.Model) -> None:
        series, d = self.series, self.arrays.data
        labels = [f"{series.units[i]} {series.clock.label(t)}" for i, t in zip(series.unit, series.t, strict=True)]
        model.add_coords({"unit": series.units, "observation": labels})
        mean, sd = self._define_population(model) if self.pooled else (d.location_mean, np.sqrt(d.location_variance))
        size, rate, time = (pm.Normal(name, mean[k], sd[k], dims="unit")[series.unit] for k, name in enumerate(THETAS))
        xi = pm.LogNormal("xi", 0.0, 1.0, dims="unit")[series.unit]
        if self.pooled:
            sigma2 = pm.InverseGamma("sigma2", np.float64(d.noise_shape), d.noise_scale[0])
        else:
            sigma2 = pm.InverseGamma("sigma2", np.float64(d.noise_shape), d.noise_scale, dims="unit")[series.unit]
        curve = size * pt.exp(-pt.softplus(pt.log(xi) - rate * (series.t - time)) / xi)
        pm.Normal(self.observed, curve, pt.sqrt(sigma2), observed=series.y.copy(), dims="observation")

    def _define_population(self, model: pm.Model) -> tuple[Any, Any]:
        """The mean and SD of the thetas, by row."""
        d, both = self.arrays.data, ("parameter", "covariate")
        model.add_coords({"parameter": THETAS})
        alpha = pm.Normal("alpha", d.location_mean[:, 0], np.sqrt(d.location_variance[:, 0]), dims="parameter")
        sd = pt.sqrt(pm.InverseGamma("sigma2_theta", np.float64(d.variance_shape), d.variance_scale, dims="parameter"))
        if not self.series.covariates:
            return alpha, sd
        model.add_coords({"covariate": self.series.covariates})
        tau = pm.HalfStudentT("tau", np.float64(d.horseshoe_df), 1.0, dims="parameter")
        lam = pm.HalfStudentT("lam", np.float64(d.horseshoe_df), 1.0, dims=both)
        return alpha[:, None] + pm.Normal("beta", 0.0, (sd * tau)[:, None] * lam, dims=both) @ d.x, sd

    def scheme(self, sampler: str) -> list[Step]:
        return paper.scheme(self.arrays) if sampler == "paper" else gibbs.scheme(self.arrays)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.arrays.start(rng)

    def effort(self, sampler: str) -> Effort:
        if sampler == "nuts":
            return Effort()
        return Effort(1000, 250, 4)

    def pointwise(self, draws: Draws, observations: slice) -> Pointwise:
        series = self.series
        return Pointwise.normal(
            series.y[observations], *predict.moments(draws, series.unit[observations], series.t[observations])
        )

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(*predict.moments(draws, self.series.unit, self.series.t))

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        return predict.predict(self.series, self.dataset.roles, draws, question, rng)

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        return {"": predict.backtest(self.series, self.dataset.roles, self.options["cumulate"], draws, held_out, rng)}

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        tables = {"milestones": results.milestones(self.series, draws, self.options["flat"])}
        return tables | ({"ranking": results.ranking(self.series, draws)} if "beta" in draws else {})

    def checks_of_data(self) -> list[Check]:
        rising = np.array(self.series.units)[self.series.rising()]
        detail = f"Not yet bent: {listing(rising, 40)}." if len(rising) else "Every curve has begun to level off."
        remedy = (
            "No flag mends it. Each still grows about as fast as it ever did, so its final size and flat times rest on "
            "the prior and the curve's form, not on its data."
        )
        return [Check("bent curves", not len(rising), detail, remedy)]

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        return sections(self.series, self.dataset.roles["response"], draws, self.tables(draws), rng)

    def methods(self) -> str:
        p, sharing = self.priors, "Each unit was fitted alone, with its own noise variance."
        if self.pooled:
            sharing = "Final size, growth rate and inflection time were each normal across units"
            sharing += (
                ", with a mean linear in the covariates and horseshoe priors on the coefficients."
                if self.series.covariates
                else "."
            )
        return (
            "We fitted Richards growth curves with independent normal errors and a standard log-normal shape, "
            f"following Lee, Lei and Mallick (2020). {sharing} With s the largest value, 10 over the time span and "
            f"the time span in turn, locations had normal priors of SD {p['location_sd']:g} s, any variance between "
            f"units an inverse-gamma({p['variance_shape']:g}, {p['variance_scale']:g} s²) prior, and the noise "
            f"variance an inverse-gamma({p['noise_shape']:g}, {p['noise_scale']:g} s²) prior for the first s."
        )
