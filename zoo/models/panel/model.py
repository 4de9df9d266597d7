"""`poisson-panel`. For a row of unit i and period t, with exposure E:

    count ~ Poisson(E exp(alpha + S_i + Y_t + x' tau))

alpha, each tau, the S and the Y are normal, with a normal mean and a gamma precision for each kind. Errors add
a normal effect of mean 0: one for each row, or an AR(1) series for each unit. alpha and the means of S and Y are
identified only as a sum, so what is reported is centred.

With persistent errors or an event study, Y is a random walk. Where counts are small, exchangeable Y would be shrunk
towards a constant, and a policy would take up the common trend that they left.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse
from scipy.special import gammaln

from zoo.io.tables.table import Table
from zoo.latent import (
    AR1Series,
    Correlation,
    ExchangeableEffects,
    LatentGaussianModel,
    ObservationNoise,
    PoissonLikelihood,
    Precision,
    RandomWalk,
)
from zoo.latent.terms import Term
from zoo.models.base import Check, Draws, Effort, Model, Pointwise, Question, thinned
from zoo.models.content import Section
from zoo.models.panel import checks, gibbs, paper, predict, regression, report
from zoo.models.panel.data import Counts
from zoo.models.panel.predict.scenario import Parts, scenario
from zoo.models.panel.predict.simulator import Simulator
from zoo.models.panel.report.answer import answer
from zoo.models.panel.study import Study
from zoo.numerics import poisson
from zoo.numerics.spans import Spans, continued
from zoo.steps import Step


class PoissonPanel(Model):
    observed = "count"
    observed_label = "Count"
    observation_dim = "row"
    totals = ("unit", "time", "all")

    def setup(self, data: Counts) -> None:
        self.counts, self.independent = data, self.options["errors"] == "independent"
        self.study = Study(data, self.priors) if self.options["event_study"] else None
        self.series: AR1Series | None = None
        if self.options["errors"] == "persistent":
            spans, scale = Spans.covering(data.unit, data.place), self._precision("cell", starts=(50.0,))
            cells, rho = spans.cell(data.unit, data.place), Correlation("rho_cell", starts=(0.7,))
            self.series = AR1Series("cell_effect", spans, cells, scale, rho, "cell")
        self.parts = Parts(data, self.series, self.study)

    @property
    def response(self) -> np.ndarray:
        return self.counts.y

    def _precision(self, kind: str, **kw: Any) -> Precision:
        shape, rate = self.priors["precision_shape"], self.priors["precision_rate"]
        return Precision(f"{kind}_precision", shape, rate, **kw)

    @cached_property
    def field(self) -> LatentGaussianModel:
        c, vague = self.counts, self.priors["mean_variance"]
        each = self._precision("coefficient", starts=(1.0,), size=c.x.shape[1], dims="term")
        scale = self._precision("time", starts=(100.0 if self.parts.walks else 10.0,))
        periods = (
            RandomWalk("time_level", c.time, scale, "time", np.diff(c.calendar, prepend=-1))
            if self.parts.walks
            else ExchangeableEffects("time_level", c.time, scale, "time_mean", vague, "time")
        )
        terms: list[Term] = [
            ExchangeableEffects("coefficient", c.x, each, "coefficient_mean", vague, "term"),
            ExchangeableEffects(
                "unit_level", c.unit, self._precision("unit", starts=(1.0,)), "unit_mean", vague, "unit"
            ),
            periods,
            *(self.study.terms if self.study else []),
            *filter(None, [self.series]),
        ]
        noise = ObservationNoise("cell_effect", self._precision("cell", starts=(20.0,))) if self.independent else None
        counts = PoissonLikelihood(poisson.Counts.exact(c.y, np.log(c.exposure)))
        carried = [
            "cell_precision",
            "rho_cell",
            "cohort_precision",
            "rho_cohort",
            *["unit_precision"] * bool(self.series),
        ]
        carried += ["time_precision"] * self.parts.walks
        return LatentGaussianModel(terms, counts, noise, jointly_updated=carried, lines=gibbs.lines(c))

    def define(self, model: pm.Model) -> None:
        counts, names = self.counts, self.counts.design.names
        model.add_coords({"term": names, "unit": counts.units, "time": counts.times, "row": counts.labels()})
        model.add_coords(self.study.coords if self.study else {})
        if self.series is not None:
            spans, label = self.series.spans, counts.periods.label
            times = [label(place) for place in range(counts.calendar[-1] + 1)]
            model.add_coord(
                "cell", [f"{counts.units[i]} {times[t]}" for i, t in zip(spans.series, spans.time, strict=True)]
            )
        self.field.define(self.observed, "row")

        user = pt.dot(
            counts.design.to_user_units, model["coefficient"] + (self.study.report(model) if self.study else 0)
        )
        pm.Deterministic("intercept", user[0] + model["unit_level"].mean() + model["time_level"].mean())
        for kind in ("unit", "time"):
            pm.Deterministic(f"{kind}_effect", model[f"{kind}_level"] - model[f"{kind}_level"].mean(), dims=kind)
        for kind in ("unit", "time", *["cell"] * self.options["overdispersion"]):
            name = "sd_step" if kind == "time" and self.parts.walks else f"sd_{kind}"
            pm.Deterministic(name, model[f"{kind}_precision"] ** -0.5)
        if self.parts.walks:
            pm.Deterministic("sd_time", model["time_level"].std(ddof=1))
        if len(names) > 1:
            model.add_coords({"covariate": names[1:]})
            beta = pm.Deterministic("beta", user[1:], dims="covariate")
            pm.Deterministic("rate_ratio", pt.exp(beta), dims="covariate")

    def scheme(self, sampler: str) -> list[Step]:
        if sampler == "paper":
            return paper.scheme(self.counts, self.priors, self.independent)
        if self.series is not None and gibbs.has_ridge(self.field):
            return [*self.field.steps(), gibbs.RidgeStep(self.series.spans, self.priors)]
        return self.field.steps()

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.field.start(rng)

    def effort(self, sampler: str) -> Effort:
        if sampler == "nuts":
            return Effort()
        if sampler == "paper":
            return Effort(1000, 250, 4)
        return Effort(500 if len(self.counts.y) > 1000 else 1000, 250, 1)

    def log_mean(self, draws: Draws, rows: slice, with_errors: bool) -> np.ndarray:
        c = self.counts
        effects = draws["unit_level"][:, c.unit[rows]] + draws["time_level"][:, c.time[rows]]
        if self.study is not None:
            effects += self.study.added(draws, rows)
        if with_errors and "cell_effect" in draws:
            effects += draws["cell_effect"][:, self.series.index[rows] if self.series else rows]
        return np.log(c.exposure[rows]) + draws["coefficient"] @ c.x[rows].T + effects

    def new_errors(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """For the fitted rows, as if their units were new."""
        c = self.counts
        if self.series is None:
            sd = draws.get("sd_cell", np.zeros(len(draws["intercept"])))
            return sd[:, None] * rng.standard_normal((len(sd), len(c.y)))
        spans, moments = self.series.spans, self.series.sd_and_rho(draws)
        values, column = continued(spans, draws["cell_effect"], moments, c.unit + len(c.units), c.place, rng)
        return values[:, column]

    def working(self, draws: Draws) -> regression.Working:
        c, few = self.counts, thinned(draws, 100)
        mean = np.exp(self.log_mean(few, slice(None), with_errors=True)).mean(axis=0).clip(1e-9)
        value = np.log(mean / c.exposure) + (c.y - mean) / mean
        typical: Draws = {name: np.median(draws[name]) for name in ("cell_precision", "rho_cell") if name in draws}
        if self.series is None:
            weight = 1 / (1 / mean + 1 / typical.get("cell_precision", np.inf))
            return regression.Working(value, weight, sparse.csr_array((len(mean), 0)), sparse.csr_array((0, 0)))
        precision = sum(piece.weight(typical) * (piece.root.T @ piece.root) for piece in self.series.structure_matrices)
        return regression.Working(value, mean, self.series.design, precision)

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        """An error that belongs to one row alone is integrated out, since leaving the row out leaves only its
        neighbours in time to inform it."""
        y, log_mean = self.counts.y[observations], self.log_mean(draws, observations, with_errors=False)
        sd, alone = np.zeros_like(log_mean), np.full(len(y), self.independent)
        if self.independent:
            sd += draws["cell_precision"][:, None] ** -0.5
        elif self.series is not None:
            cells = self.series.index[observations]
            alone, (mean, sd) = np.bincount(self.series.index)[cells] == 1, self.series.full_conditionals(draws, cells)
            log_mean += np.where(alone, mean, draws["cell_effect"][:, cells])
        found = y * log_mean - np.exp(log_mean) - gammaln(y + 1)
        if alone.any():
            own = (np.ascontiguousarray(values[:, alone]) for values in (log_mean, sd))
            found[:, alone] = poisson.lognormal_log_pmf(poisson.Counts.exact(y[alone]), *own)
        if rng is None:
            return Pointwise(found)
        errors = sd * alone * rng.standard_normal(sd.shape) if alone.any() else 0.0
        return Pointwise(found, copies=poisson.Counts.exact(y).draw(log_mean + errors, rng))

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(np.exp(self.log_mean(draws, slice(None), with_errors=True)))

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        rows = scenario(self.parts, self.dataset, question.horizon, question.table)
        simulator = Simulator(self.parts, draws, rows, rng)
        return predict.predict(simulator, question.total_by or "row", question.level, self.dataset.id_order)

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        return {"": predict.backtest(self.parts, self.dataset, draws, held_out, rng)}

    @cached_property
    def fixed_effects(self) -> pd.DataFrame:
        return regression.fixed_effects(self.counts)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        if self.counts.policy is None:
            return {}
        tables = {"counterfactual": predict.counterfactual(self.parts, draws), "fixed_effects": self.fixed_effects}
        return tables | ({"event_study": self.study.table(draws, self.working(draws))} if self.study else {})

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        return checks.checks(self, draws, rng)

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        return answer(self.counts, self.dataset.roles["response"], draws, tables) if tables else []

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        response = self.dataset.roles["response"]
        return report.sections(self.counts, response, draws, self.tables(draws), self.priors["precision_rate"])

    def methods(self) -> str:
        p, errors = (
            self.priors,
            {
                "none": "",
                "independent": ", and a normal effect of each row for overdispersion",
                "persistent": ", and a stationary AR(1) error for each unit, whose correlation had a uniform prior",
            },
        )
        walk = " The period effects were instead a random walk, whose steps had such a precision."
        study = (
            " The policy's effect varied with the periods since adoption, as a random walk with steps of SD "
            f"{p['step_sd']:g}. Adoption cohorts, if several, departed from it by AR(1) series with a uniform "
            f"correlation and a Gamma({p['cohort_shape']:g}, rate {p['cohort_rate']:g}) precision."
        )
        return (
            "We fitted the Poisson panel model of Plassmann (1997), in which the log rate is linear in the covariates, "
            f"with normal effects of the unit and the period{errors[self.options['errors']]}. The intercept, each "
            "coefficient of a standardised covariate and each kind of effect were normal, with means that had "
            f"N(0, {p['mean_variance']:g}) priors and precisions that had Gamma({p['precision_shape']:g}, rate "
            f"{p['precision_rate']:g}) priors.{walk * self.parts.walks}{study * bool(self.study)}"
        )
