"""`poisson-panel`. For a row of unit i and period t, with exposure E:

    count ~ Poisson(E exp(alpha + S_i + Y_t + x' tau))

alpha, each tau, the S and the Y are normal, with a normal mean and a gamma precision for each kind. With
overdispersion, each row adds a normal effect of mean 0. alpha and the means of S and Y are identified only as
a sum, so what is reported is centred.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from zoo.fields import Field, Noise, Poisson, Pooled, Precision
from zoo.io.table import Table
from zoo.models.base import Draws, Effort, Model, Pointwise, Question
from zoo.models.content import Section
from zoo.models.panel import gibbs, paper, predict
from zoo.models.panel.data import Counts
from zoo.models.panel.predict.scenario import Rows, scenario
from zoo.models.panel.report import sections
from zoo.numerics import poisson
from zoo.steps import Step


class PoissonPanel(Model):
    observed = "count"
    observed_label = "Count"
    observation_dim = "row"
    totals = ("unit", "time", "all")

    def setup(self, data: Counts) -> None:
        self.counts, self.overdispersed = data, self.options["overdispersion"]

    @property
    def response(self) -> np.ndarray:
        return self.counts.y

    def _precision(self, kind: str, **kw: Any) -> Precision:
        shape, rate = self.priors["precision_shape"], self.priors["precision_rate"]
        return Precision(f"{kind}_precision", shape, rate, **kw)

    @cached_property
    def field(self) -> Field:
        c, vague = self.counts, self.priors["mean_variance"]
        each = self._precision("coefficient", starts=(1.0,), size=c.x.shape[1], dims="term")
        terms = [
            Pooled("coefficient", c.x, each, "coefficient_mean", vague, "term"),
            Pooled("unit_level", c.unit, self._precision("unit", starts=(1.0,)), "unit_mean", vague, "unit"),
            Pooled("time_level", c.time, self._precision("time", starts=(10.0,)), "time_mean", vague, "time"),
        ]
        noise = Noise("cell_effect", self._precision("cell", starts=(20.0,))) if self.overdispersed else None
        counts = Poisson(poisson.Counts.exact(c.y, np.log(c.exposure)))
        return Field(terms, counts, noise, carried=["cell_precision"], lines=gibbs.lines(c))

    def define(self, model: pm.Model) -> None:
        counts, names = self.counts, self.counts.design.names
        model.add_coords({"term": names, "unit": counts.units, "time": counts.times, "row": counts.labels()})
        self.field.define(self.observed, "row")

        user = pt.dot(counts.design.to_user_units, model["coefficient"])
        pm.Deterministic("intercept", user[0] + model["unit_level"].mean() + model["time_level"].mean())
        for kind in ("unit", "time"):
            pm.Deterministic(f"{kind}_effect", model[f"{kind}_level"] - model[f"{kind}_level"].mean(), dims=kind)
        for kind in ("unit", "time", *["cell"] * self.overdispersed):
            pm.Deterministic(f"sd_{kind}", model[f"{kind}_precision"] ** -0.5)
        if len(names) > 1:
            model.add_coords({"covariate": names[1:]})
            beta = pm.Deterministic("beta", user[1:], dims="covariate")
            pm.Deterministic("rate_ratio", pt.exp(beta), dims="covariate")

    def scheme(self, sampler: str) -> list[Step]:
        return paper.scheme(self.counts, self.priors, self.overdispersed) if sampler == "paper" else self.field.steps()

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.field.start(rng)

    def effort(self, sampler: str) -> Effort:
        if sampler == "nuts":
            return Effort()
        return Effort(1000, 250, 4 if sampler == "paper" else 1)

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
        return predict.predict(self.counts, draws, rows, question.total_by or "row", question.level, rng)

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> pd.DataFrame:
        return predict.backtest(self.counts, self.dataset, draws, held_out, rng)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        if self.counts.policy is None:
            return {}
        return {"counterfactual": predict.counterfactual(self.counts, draws, Rows.fitted(self.counts))}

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
