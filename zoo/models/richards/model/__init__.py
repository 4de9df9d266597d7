"""`covid-richards`. For unit i at time t, and l = 1, 2, 3:

    y_it ~ N(theta1_i [1 + xi_i exp(-theta2_i (t - theta3_i))]^(-1 / xi_i), sigma2),    log xi_i ~ N(0, 1)
    theta_l ~ N(alpha_l + X beta_l, sigma2_l),    beta_lj ~ N(0, sigma2_l tau_l^2 lam_lj^2)

with half-Cauchy tau and lam. Without pooling, each theta has a wide normal prior and each unit its own sigma2.
--baseline adds a level theta0_i, whose prior is normal about the unit's lowest value, with its range as the SD.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from zoo.io.tables.table import Table
from zoo.models.base import Check, Draws, Effort, Model, Pointwise, Question, thinned
from zoo.models.content import Section
from zoo.models.richards import checks, gibbs, paper, predict, results
from zoo.models.richards.data import Prepared
from zoo.models.richards.numerics import curve
from zoo.models.richards.numerics.arrays import Arrays
from zoo.models.richards.numerics.state import THETAS
from zoo.models.richards.predict import backtest
from zoo.models.richards.report import sections
from zoo.steps import Step

FARTHEST = 100  # spans of the data


def build(spec: Any, dataset: Any, options: Any, priors: Any, data: Prepared) -> "Richards":
    from zoo.models.richards.model.drift import Drift

    return (Richards if data.counts is None else Drift)(spec, dataset, options, priors, data)


class Richards(Model):
    observed = "y"
    observed_label = "Cumulative count or size"
    observation_dim = "observation"

    def setup(self, data: Prepared) -> None:
        self.series, self.pooled = data.series, self.options["pooling"] != "none"

    @cached_property
    def arrays(self) -> Arrays:
        return Arrays(self.series, self.priors, self.options)

    @property
    def response(self) -> np.ndarray:
        return self.series.y

    def define(self, model: pm.Model) -> None:
        series, d = self.series, self.arrays.data
        model.add_coords({"observation": series.labels(series.unit, series.t)})
        mean, sd = self.define_population(model)
        for k, name in enumerate(THETAS):
            if name == "theta2" and d.rising:  # or a falling curve below its baseline would fit as well
                pm.HalfNormal(name, sd[k], dims="unit")
            else:
                pm.Normal(name, mean[k], sd[k], dims="unit")
        pm.LogNormal("xi", 0.0, 1.0, dims="unit")
        if self.pooled:
            sigma2 = pm.InverseGamma("sigma2", np.float64(d.noise_shape), d.noise_scale[0])
        else:
            sigma2 = pm.InverseGamma("sigma2", np.float64(d.noise_shape), d.noise_scale, dims="unit")[series.unit]
        mean = self.height(model, series.t, series.unit)
        if self.arrays.baseline:
            mean += pm.Normal("theta0", d.baseline_mean, np.sqrt(d.baseline_variance), dims="unit")[series.unit]
        pm.Normal(self.observed, mean, pt.sqrt(sigma2), observed=series.y.copy(), dims="observation")
        self.define_milestones(model)

    @staticmethod
    def height(model: pm.Model, t: np.ndarray, unit: np.ndarray | slice) -> Any:
        size, rate, time, xi = (model[name][unit] for name in (*THETAS, "xi"))
        return size * pt.exp(-pt.softplus(pt.log(xi) - rate * (t - time)) / xi)

    def define_milestones(self, model: pm.Model) -> None:
        """So that they must converge. A curve that does not rise, or flattens far off, has its flat time at a bound."""
        model.add_coords({"share": self.options["flat"].split(",")})
        rate, time, xi = (model[name][:, None] for name in ("theta2", "theta3", "xi"))
        power, t = -xi * np.log(self.shares), self.series.t
        flat = pt.switch(rate > 0, time - (power + pt.log1mexp(-power) - pt.log(xi)) / rate, np.inf)
        bounds = t.min() - FARTHEST * np.ptp(t), t.max() + FARTHEST * np.ptp(t)
        pm.Deterministic("flat_time", pt.clip(flat, *bounds), dims=("unit", "share"))
        if "theta0" in model.named_vars:
            pm.Deterministic("final_size", model["theta0"] + model["theta1"], dims="unit")

    @property
    def shares(self) -> np.ndarray:
        return np.array(self.options["flat"].split(","), float)

    def define_population(self, model: pm.Model) -> tuple[Any, Any]:
        """The mean and SD of the thetas, by row."""
        d, both = self.arrays.data, ("parameter", "covariate")
        model.add_coords({"unit": self.series.units})
        if not self.pooled:
            return d.location_mean, np.sqrt(d.location_variance)
        model.add_coords({"parameter": THETAS})
        alpha = pm.Normal("alpha", d.location_mean[:, 0], np.sqrt(d.location_variance[:, 0]), dims="parameter")
        sd = pt.sqrt(pm.InverseGamma("sigma2_theta", d.variance_shape, d.variance_scale, dims="parameter"))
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
        return Effort(500, 150, 4)

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        series = self.series
        return Pointwise.normal(
            series.y[observations], *predict.moments(draws, series.unit[observations], series.t[observations]), rng
        )

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(*predict.moments(draws, self.series.unit, self.series.t))

    def simulated(self, draws: Draws, i: int, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What one unit would report at the times t, as (draw, time)."""
        return rng.normal(*predict.moments(draws, np.full(len(t), i), t))

    def ends(self, draws: Draws, i: int, shares: np.ndarray, rng: np.random.Generator) -> results.Ends:
        size = draws["theta1"][:, i] + (draws["theta0"][:, i] if "theta0" in draws else 0.0)
        return results.Ends(
            size,
            draws["theta3"][:, i],
            curve.flat_time(shares, *(draws[k][:, i, None] for k in ("theta2", "theta3", "xi"))),
        )

    def errors(self, draws: Draws) -> pd.Series | None:
        """The data less the fitted curves, if the model takes those to be independent."""
        series = self.series
        return pd.Series(series.y - np.median(predict.moments(thinned(draws, 100), series.unit, series.t)[0], axis=0))

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        simulate = partial(self.simulated, draws, rng=rng)
        return predict.predict(self.series, self.dataset.roles, simulate, question, self.options["errors"] == "drift")

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        simulate = partial(self.simulated, draws, rng=rng)
        return backtest.score(self.series, self.dataset.roles, self.options["cumulate"], simulate, held_out)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        rng = np.random.default_rng(0)
        ends = [self.ends(draws, i, self.shares, rng) for i in range(len(self.series.units))]
        tables = results.milestones(self.series, draws, ends, self.options["flat"].split(","), self.dataset.id_order)
        return tables | ({"ranking": results.ranking(self.series, draws)} if "beta" in draws else {})

    def checks_of_data(self) -> list[Check]:
        start = [] if self.options["baseline"] else [checks.starts_at_zero(self.series)]
        return [checks.bent(self.series), checks.one_wave(self.series), *start]

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        return [] if (errors := self.errors(draws)) is None else [checks.runs(self.series, errors)]

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        simulate, errors = partial(self.simulated, thinned(draws, 1000), rng=rng), self.errors(draws)
        runs = None if errors is None else checks.runs(self.series, errors)
        return sections(self.series, self.dataset.roles["response"], draws, self.tables(draws), simulate, runs)

    def methods_of_sharing(self, thetas: str) -> str:
        if not self.pooled:
            return "Each unit was fitted alone, with its own noise."
        linear = ", with a mean linear in the covariates and horseshoe priors on the coefficients"
        return f"{thetas} were each normal across units{linear * bool(self.series.covariates)}."

    def methods(self) -> str:
        p, sharing = self.priors, self.methods_of_sharing("Final size, growth rate and inflection time")
        sharing += " Each curve rose from a baseline of its own." * self.options["baseline"]
        return (
            "We fitted Richards growth curves with independent normal errors and a standard log-normal shape, "
            f"following Lee, Lei and Mallick (2020). {sharing} With s the largest value, 10 over the time span and "
            f"the time span in turn, locations had normal priors of SD {p['location_sd']:g} s, any variance between "
            f"units an inverse-gamma({p['variance_shape']:g}, {p['variance_scale']:g} s²) prior, and the noise "
            f"variance an inverse-gamma({p['noise_shape']:g}, {p['noise_scale']:g} s²) prior for the first s."
        )
