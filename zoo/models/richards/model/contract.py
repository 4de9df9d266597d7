"""The classes through which the workflow samples, scores, checks and reports the two models."""

from abc import abstractmethod
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table
from zoo.models.base import Check, Draws, Effort, Model, Pointwise, Question, thinned
from zoo.models.content import Section
from zoo.models.richards import checks, gibbs, paper, report, results, starts
from zoo.models.richards.data import Prepared
from zoo.models.richards.departures import Departures
from zoo.models.richards.model.drift import define_drift
from zoo.models.richards.model.independent import define_independent
from zoo.models.richards.predict import backtest, drift, forecast, independent
from zoo.models.richards.priors import CurvePriors, scale_priors
from zoo.models.richards.rough import RoughFit, rough_fit
from zoo.models.spec import ModelSpec, Options, Priors
from zoo.steps import Step
from zoo.steps.base import Values

# More draws than these would change neither the residuals nor the report's figures visibly.
DRAWS_FOR_RESIDUALS = 100
DRAWS_FOR_FIGURES = 1000


def build(spec: ModelSpec, dataset: Dataset, options: Options, priors: Priors, data: Prepared) -> "GrowthCurves":
    """Return the model that the option `errors` asks for."""
    model_class = Drift if options["errors"] == "drift" else Richards
    return model_class(spec, dataset, options, priors, data)


class GrowthCurves(Model):
    """What the two models share: a Richards curve for each unit, and all that follows from simulating its totals."""

    observation_dim = "observation"
    simulates_paths: bool  # whether a unit's forecasts depend on each other, and must be simulated together

    def setup(self, data: Prepared) -> None:
        self.series = data.series
        self.shares = self.options["flat"].split(",")

    @cached_property
    def rough(self) -> RoughFit:
        return rough_fit(self.series, self.options)

    @cached_property
    def curve_priors(self) -> CurvePriors:
        return scale_priors(self.series, self.rough, self.priors, self.options)

    @abstractmethod
    def simulate_totals(self, draws: Draws, i: int, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return what unit i would report at the times t, as (draw, time)."""

    @abstractmethod
    def milestones(self, draws: Draws, i: int, shares: np.ndarray, rng: np.random.Generator) -> results.Milestones:
        """Return draws of the final size, the inflection and the flat times of unit i."""

    def check_of_runs(self, draws: Draws) -> Check | None:
        """Return the check for runs in the residuals, if the model takes its errors to be independent."""
        return None

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        simulate = partial(self.simulate_totals, draws, rng=rng)
        return forecast.predict(self.series, self.dataset.roles, simulate, question, self.simulates_paths)

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        simulate = partial(self.simulate_totals, draws, rng=rng)
        return backtest.score(self.series, self.dataset.roles, self.options["cumulate"], simulate, held_out)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        # A fixed seed makes the tables the same whenever a run is opened.
        rng = np.random.default_rng(0)
        shares = np.array(self.shares, dtype=float)
        by_unit = [self.milestones(draws, i, shares, rng) for i in range(len(self.series.units))]

        tables = results.milestone_tables(self.series, draws, by_unit, self.shares, self.dataset.id_order)
        if "beta" in draws:
            tables["ranking"] = results.ranking(self.series, draws)
        return tables

    def checks_of_data(self) -> list[Check]:
        data_checks = [checks.bent(self.series), checks.one_wave(self.series)]
        if not self.options["baseline"]:
            data_checks.append(checks.starts_at_zero(self.series))
        return data_checks

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        runs = self.check_of_runs(draws)
        return [] if runs is None else [runs]

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        return report.sections(
            series=self.series,
            response=self.dataset.roles["response"],
            draws=draws,
            tables=self.tables(draws),
            simulate=partial(self.simulate_totals, thinned(draws, DRAWS_FOR_FIGURES), rng=rng),
            runs=self.check_of_runs(draws),
        )


class Richards(GrowthCurves):
    """The paper's model, in which the running totals have independent normal errors."""

    observed = "y"
    observed_label = "Cumulative count or size"
    simulates_paths = False

    @property
    def response(self) -> np.ndarray:
        return self.series.y

    def define(self, model: pm.Model) -> None:
        define_independent(model, self.series, self.curve_priors, self.shares)

    def scheme(self, sampler: str) -> list[Step]:
        if sampler == "paper":
            return paper.scheme(self.series, self.curve_priors)
        return gibbs.independent_scheme(self.series, self.rough, self.curve_priors)

    def start(self, rng: np.random.Generator) -> Values:
        return starts.independent_start(self.series, self.rough, self.curve_priors, rng)

    def effort(self, sampler: str) -> Effort:
        return Effort() if sampler == "nuts" else Effort(draws=500, tune=150, thin=4)

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        series = self.series
        mean, sd = independent.mean_and_sd(draws, series.unit[observations], series.t[observations])
        return Pointwise.normal(series.y[observations], mean, sd, rng)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(*independent.mean_and_sd(draws, self.series.unit, self.series.t))

    def simulate_totals(self, draws: Draws, i: int | np.ndarray, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return what would be reported at the times t, as (draw, time). `i` may give a unit for each time."""
        return rng.normal(*independent.mean_and_sd(draws, np.full(len(t), i), t))

    def milestones(self, draws: Draws, i: int, shares: np.ndarray, rng: np.random.Generator) -> results.Milestones:
        return independent.milestones(draws, i, shares)

    def check_of_runs(self, draws: Draws) -> Check:
        series = self.series
        curves, _ = independent.mean_and_sd(thinned(draws, DRAWS_FOR_RESIDUALS), series.unit, series.t)
        return checks.runs(series, pd.Series(series.y - np.median(curves, axis=0)))

    def methods(self) -> str:
        return report.independent_methods(self.series, self.options, self.priors)


class Drift(GrowthCurves):
    """The model of --errors drift, in which negative binomial new counts drift from the curve."""

    observed = "new"
    observed_label = "New count"
    simulates_paths = True

    def setup(self, data: Prepared) -> None:
        super().setup(data)
        assert data.counts is not None
        self.counts = data.counts

    @cached_property
    def departures(self) -> Departures:
        return Departures(self.series, self.counts, self.priors["drift_persistence"])

    @property
    def response(self) -> np.ndarray:
        return self.counts.y

    @property
    def headline(self) -> tuple[str, ...]:
        """The departures can stand in for the thetas, so the thetas alone are seldom well known."""
        return ("final_size",)

    def define(self, model: pm.Model) -> None:
        define_drift(model, self.departures, self.curve_priors, self.priors, self.shares, self.options["baseline"])

    def scheme(self, sampler: str) -> list[Step]:
        return gibbs.drift_scheme(self.departures, self.rough, self.curve_priors, self.priors)

    def start(self, rng: np.random.Generator) -> Values:
        return starts.drift_start(self.departures, self.rough, self.curve_priors, rng)

    def effort(self, sampler: str) -> Effort:
        return Effort() if sampler == "nuts" else Effort(draws=500, tune=150, thin=2)

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        rows = np.arange(len(self.counts.y))[observations]
        mean, dispersion = drift.mean_and_dispersion(self.departures, draws, rows)
        shape = 1 / dispersion
        log_density = stats.nbinom.logpmf(self.counts.y[rows], shape, shape / (shape + mean))
        copies = None if rng is None else drift.negative_binomial(mean, dispersion, rng)
        return Pointwise(log_density, copies=copies)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        mean, dispersion = drift.mean_and_dispersion(self.departures, draws, np.arange(len(self.counts.y)))
        return drift.negative_binomial(mean, dispersion, rng)

    def simulate_totals(self, draws: Draws, i: int, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return drift.simulate_totals(self.departures, draws, i, t, rng)

    def milestones(self, draws: Draws, i: int, shares: np.ndarray, rng: np.random.Generator) -> results.Milestones:
        return drift.milestones(self.departures, draws, i, shares, rng)

    def methods(self) -> str:
        return report.drift_methods(self.series, self.counts, self.options, self.priors)
