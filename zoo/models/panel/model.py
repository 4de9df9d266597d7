"""`poisson-panel`. For a row of unit i and period t, with exposure E:

    count ~ Poisson(E exp(alpha + S_i + Y_t + x' tau))

alpha, each tau, the S and the Y are normal, with a normal mean and a gamma precision for each kind. With
overdispersion, each row adds a normal effect of mean 0. alpha and the means of S and Y are identified only as
a sum, so what is reported is centred.
"""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from zoo.io.dataset import Dataset
from zoo.io.table import Table
from zoo.models.base import Draws, Effort, Model, Pointwise, Question
from zoo.models.content import Section
from zoo.models.panel import predictions, schemes
from zoo.models.panel.counts import Counts
from zoo.models.panel.scenario import Rows, scenario
from zoo.models.panel.sections import sections
from zoo.models.spec import ModelSpec, Options, Priors
from zoo.numerics import poisson
from zoo.steps import Step


class PoissonPanel(Model):
    observed = "count"
    observed_label = "Count"
    observation_dim = "row"
    totals = ("unit", "time", "all")

    def __init__(self, spec: ModelSpec, dataset: Dataset, options: Options, priors: Priors, data: Counts) -> None:
        super().__init__(spec, dataset, options, priors, data)
        self.counts, self.overdispersed = data, options["overdispersion"]

    @property
    def response(self) -> np.ndarray:
        return self.counts.y

    def define(self, model: pm.Model) -> None:
        counts, names = self.counts, self.counts.design.names
        model.add_coords({"term": names, "unit": counts.units, "time": counts.times, "row": counts.labels()})
        coefficient = pm.Normal(
            "coefficient", self._mean("coefficient", "term"), self._sd("coefficient", "term"), dims="term"
        )
        log_mean, user = (
            np.log(counts.exposure) + pt.dot(counts.x, coefficient),
            pt.dot(counts.design.to_user_units, coefficient),
        )
        intercept = user[0]
        for kind, index in (("unit", counts.unit), ("time", counts.time)):
            level = pm.Normal(
                f"{kind}_level", self._mean(kind), pm.Deterministic(f"sd_{kind}", self._sd(kind)), dims=kind
            )
            pm.Deterministic(f"{kind}_effect", level - level.mean(), dims=kind)
            log_mean, intercept = log_mean + level[index], intercept + level.mean()
        if self.overdispersed:
            log_mean += pm.Normal("cell_effect", 0.0, pm.Deterministic("sd_cell", self._sd("cell")), dims="row")
        pm.Deterministic("intercept", intercept)
        if len(names) > 1:
            model.add_coords({"covariate": names[1:]})
            pm.Deterministic(
                "rate_ratio", pt.exp(pm.Deterministic("beta", user[1:], dims="covariate")), dims="covariate"
            )
        pm.Poisson(self.observed, pt.exp(log_mean), observed=counts.y.astype(np.int64), dims="row")

    def _mean(self, kind: str, dims: str | None = None) -> Any:
        return pm.Normal(f"{kind}_mean", 0.0, np.sqrt(self.priors["mean_variance"]), dims=dims)

    def _sd(self, kind: str, dims: str | None = None) -> Any:
        shape, rate = np.array([self.priors["precision_shape"], self.priors["precision_rate"]])
        return pm.Gamma(f"{kind}_precision", shape, rate, dims=dims) ** -0.5

    def scheme(self, sampler: str) -> list[Step]:
        return schemes.scheme(self.counts, self.priors, self.overdispersed, sampler == "paper")

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        rough = self.counts.rough

        def near(values: Any) -> Any:
            return values + 0.25 * rng.standard_normal(np.shape(values))

        start = {
            "coefficient": near(rough.coefficients),
            "unit_level": near(rough.unit),
            "time_level": near(rough.time),
        }
        for kind in schemes.KINDS:
            centre = rough.coefficients if kind == "coefficient" else 0.0
            start |= {f"{kind}_mean": near(centre), f"{kind}_precision": np.exp(1 + 4 * near(0 * centre))}
        if self.overdispersed:
            start |= {"cell_effect": near(0 * rough.mean), "cell_precision": np.exp(2 + 4 * near(0.0))}
        return start

    def effort(self, sampler: str) -> Effort:
        if sampler == "nuts":
            return Effort()
        return Effort(1000, 250, 4 if sampler == "paper" else 2)

    def _log_mean(self, draws: Draws, rows: slice) -> np.ndarray:
        """Without the rows' own effects."""
        c = self.counts
        effects = draws["unit_level"][:, c.unit[rows]] + draws["time_level"][:, c.time[rows]]
        return np.log(c.exposure[rows]) + draws["coefficient"] @ c.x[rows].T + effects

    def pointwise(self, draws: Draws, observations: slice) -> Pointwise:
        """A row's own effect is integrated out, since leaving the row out leaves nothing to inform it."""
        y, log_mean = self.counts.y[observations], self._log_mean(draws, observations)
        if self.overdispersed:
            sd = np.repeat(draws["cell_precision"][:, None] ** -0.5, len(y), axis=1)
            return Pointwise(poisson.lognormal_log_pmf(poisson.Counts.exact(y), np.ascontiguousarray(log_mean), sd))
        return Pointwise(y * log_mean - np.exp(log_mean) - gammaln(y + 1))

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(np.exp(self._log_mean(draws, slice(None)) + draws.get("cell_effect", 0.0)))

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        rows = scenario(self.counts, self.dataset, question.horizon, question.table)
        return predictions.predict(self.counts, draws, rows, question.total_by or "row", question.level, rng)

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> pd.DataFrame:
        return predictions.backtest(self.counts, self.dataset, draws, held_out, rng)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        if self.counts.policy is None:
            return {}
        return {"counterfactual": predictions.counterfactual(self.counts, draws, Rows.fitted(self.counts))}

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        response, counterfactual = self.dataset.roles["response"], self.tables(draws).get("counterfactual")
        return sections(self.counts, response, draws, counterfactual, self.priors["precision_rate"])

    def methods(self) -> str:
        p, extra = self.priors, ", and a normal effect of each row for overdispersion" * self.overdispersed
        return (
            "We fitted the Poisson panel model of Plassmann (1997), in which the log rate is linear in the covariates, "
            f"with normal effects of the unit and the period{extra}. The intercept, each coefficient of a "
            "standardised covariate and each kind of effect were normal, with means that had "
            f"N(0, {p['mean_variance']:g}) priors and precisions that had Gamma({p['precision_shape']:g}, rate "
            f"{p['precision_rate']:g}) priors."
        )
