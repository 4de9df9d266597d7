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
from zoo.models.headline import Result
from zoo.models.richards import checks, gibbs, laplace, paper, report, results, starts
from zoo.models.richards.data import Prepared, shapes
from zoo.models.richards.data.preparation import EARLIER_DRIFT
from zoo.models.richards.departures import Departures
from zoo.models.richards.model.drift import define_drift
from zoo.models.richards.model.independent import define_independent
from zoo.models.richards.model.nuts import drift_for_nuts, independent_for_nuts
from zoo.models.richards.predict import backtest, drift, earlier, forecast, independent, wave
from zoo.models.richards.priors import CurvePriors, scale_priors
from zoo.models.richards.rough import RoughFit, rough_fit
from zoo.models.spec import ModelSpec, Options, Priors
from zoo.steps import Step
from zoo.steps.base import Values

# More draws than these would change neither the residuals nor the report's figures visibly.
DRAWS_FOR_RESIDUALS = 100
DRAWS_FOR_FIGURES = 1000

POINTS_ON_EPIDEMIC_CURVE = 100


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
    def simulate_new(
        self, draws: Draws, i: int, start: np.ndarray, end: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return what unit i would add between pairs of times, as (draw, pair)."""

    @abstractmethod
    def epidemic_curve(
        self, draws: Draws, i: int, until: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return times up to `until`, and the (draw, time) new counts that unit i expects in a period about each."""

    @abstractmethod
    def milestones(self, draws: Draws, shares: np.ndarray, rng: np.random.Generator) -> list[results.Milestones]:
        """Return draws of the milestones of each unit."""

    @abstractmethod
    def is_unbent(self, draws: Draws) -> np.ndarray:
        """Return whether each unit has yet to level off. The check, the milestones and the forecasts all ask this."""

    def check_of_runs(self, draws: Draws) -> Check | None:
        """Return the check for runs in the residuals, if the model takes its errors to be independent."""
        return None

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        simulate = partial(self.simulate_totals, draws, rng=rng)
        simulate_new = partial(self.simulate_new, draws, rng=rng)
        is_unbent = self.is_unbent(draws)
        return forecast.predict(
            self.series, self.dataset.roles, simulate, simulate_new, is_unbent, question, self.simulates_paths
        )

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        simulate = partial(self.simulate_totals, draws, rng=rng)
        return backtest.score(self.series, self.dataset.roles, self.options["cumulate"], simulate, held_out)

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        # A fixed seed makes the tables the same whenever a run is opened.
        rng = np.random.default_rng(0)
        by_unit = self.milestones(draws, np.array(self.shares, dtype=float), rng)

        tables = results.milestone_tables(
            self.series, draws, by_unit, self.is_unbent(draws), self.shares, self.dataset.id_order
        )
        tables["overview"] = report.overview(self.series, tables["milestones"])
        if "beta" in draws:
            tables["ranking"] = results.ranking(self.series, draws)
        return tables

    def checks_of_data(self) -> list[Check]:
        data_checks = [checks.one_wave(self.series)]
        if not self.options["baseline"]:
            data_checks.append(checks.starts_at_zero(self.series))
        return data_checks

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        bent = checks.bent(self.series, self.is_unbent(draws))
        runs = self.check_of_runs(draws)
        return [bent] if runs is None else [bent, runs]

    def results(self, draws: Draws, tables: dict[str, pd.DataFrame], rng: np.random.Generator) -> list[Result]:
        return report.results(self.series, tables["milestones"])

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        return report.answer(self.series, draws, tables)

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        few_draws = thinned(draws, DRAWS_FOR_FIGURES)
        return report.sections(
            series=self.series,
            response=self.dataset.roles["response"],
            draws=draws,
            tables=self.tables(draws),
            simulate=partial(self.simulate_totals, few_draws, rng=rng),
            epidemic_curve=partial(self.epidemic_curve, few_draws, rng=rng),
            runs=self.check_of_runs(draws),
        )


class Richards(GrowthCurves):
    """The paper's model, in which the running totals have independent normal errors."""

    observed = "y"
    simulates_paths = False

    def setup(self, data: Prepared) -> None:
        super().setup(data)
        self.observed_label = "Reading" if self.series.is_laboratory else "Cumulative count or size"

    @property
    def response(self) -> np.ndarray:
        return self.series.y

    def define(self, model: pm.Model) -> None:
        define_independent(model, self.series, self.curve_priors, self.shares)

    def scheme(self, sampler: str) -> list[Step]:
        if sampler == "paper":
            return paper.scheme(self.series, self.curve_priors)
        return gibbs.independent_scheme(self.series, self.rough, self.curve_priors)

    def for_nuts(self) -> pm.Model:
        if not self.curve_priors.pooled:
            return self.pymc
        curves = laplace.linearise(self.series, self.rough, self.curve_priors)
        return independent_for_nuts(self.pymc, self.series, self.curve_priors, curves)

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

    def simulate_new(
        self, draws: Draws, i: int | np.ndarray, start: np.ndarray, end: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return what the curve adds. The noise of a total is no part of any new count."""
        return independent.increase(draws, np.atleast_1d(i), start, end)

    def epidemic_curve(
        self, draws: Draws, i: int, until: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        t = np.linspace(self.series.t[self.series.first_rows[i]], until, POINTS_ON_EPIDEMIC_CURVE)
        half_period = self.series.spacing / 2
        return t, self.simulate_new(draws, i, t - half_period, t + half_period, rng)

    def milestones(self, draws: Draws, shares: np.ndarray, rng: np.random.Generator) -> list[results.Milestones]:
        return [independent.milestones(self.series, draws, i, shares, rng) for i in range(len(self.series.units))]

    def is_unbent(self, draws: Draws) -> np.ndarray:
        """The curve cannot leave its form, so data that still grow at full speed overrule it."""
        peaks_later = results.chance_peak_passed(self.series, draws["theta3"]) < 0.5
        return shapes.not_yet_bent(self.series) | (peaks_later & ~shapes.no_growth(self.series))

    def checks_of_data(self) -> list[Check]:
        bent = checks.bent(self.series, shapes.not_yet_bent(self.series))
        return [bent, *super().checks_of_data(), checks.no_decline(self.series)]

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
        self.is_earlier = EARLIER_DRIFT in self.dataset.conventions
        self.future_rates = earlier.future_log_rates if self.is_earlier else drift.future_log_rates

    @cached_property
    def departures(self) -> Departures:
        return Departures(self.series, self.counts, self.priors["drift_persistence"], self.priors["early_volatility"])

    @property
    def response(self) -> np.ndarray:
        return self.counts.y

    @property
    def headline(self) -> tuple[str, ...]:
        """The departures can stand in for the thetas, so the thetas alone are seldom well known."""
        return ("final_size",)

    @property
    def negligible_share(self) -> float:
        """A wave that is over has a final size that is known to a few cases, so many posterior SDs may not matter."""
        return 0.01

    @property
    def tolerated_shift(self) -> float:
        """A final size may move by one posterior SD, because smaller shifts arise by chance under a correct prior.

        Each final size rests on its unit's own xi and sigma2_drift, of which one wave says little. Suppose that such a
        parameter's posterior variance is a share f of its prior variance. Doubling the prior's power then shifts the
        parameter by a random number of posterior SDs. That shift has an SD of log(2) sqrt(f (1 - f)), which is at most
        0.35. Some unit would therefore usually exceed ArviZ's limit of 0.3, but few would exceed 1.
        """
        return 1.0

    def define(self, model: pm.Model) -> None:
        define_drift(model, self.departures, self.curve_priors, self.priors, self.shares, self.options["baseline"])

    def scheme(self, sampler: str) -> list[Step]:
        return gibbs.drift_scheme(self.departures, self.rough, self.curve_priors, self.priors)

    def for_nuts(self) -> pm.Model:
        if not self.curve_priors.pooled:
            return self.pymc
        return drift_for_nuts(self.pymc, self.series, self.curve_priors)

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
        return drift.simulate_totals(self.departures, draws, i, t, self.future_rates, rng)

    def simulate_new(
        self, draws: Draws, i: int, start: np.ndarray, end: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        at_start, at_end = np.hsplit(self.simulate_totals(draws, i, np.concatenate([start, end]), rng), 2)
        return at_end - at_start

    def epidemic_curve(
        self, draws: Draws, i: int, until: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        return wave.epidemic_curve(self.departures, draws, i, until, self.future_rates, rng)

    def peak_times(self, draws: Draws) -> np.ndarray:
        """Return the (draw, unit) times of the peaks. A fixed seed gives every output of a run the same ones."""
        rng = np.random.default_rng(0)
        return np.column_stack([wave.peak_time(self.departures, draws, i, rng) for i in range(len(self.series.units))])

    def milestones(self, draws: Draws, shares: np.ndarray, rng: np.random.Generator) -> list[results.Milestones]:
        peaks = self.peak_times(draws).T
        return [wave.milestones(self.departures, draws, i, shares, peak, rng) for i, peak in enumerate(peaks)]

    def is_unbent(self, draws: Draws) -> np.ndarray:
        peaks_later = results.chance_peak_passed(self.series, self.peak_times(draws)) < 0.5
        return peaks_later & ~shapes.no_growth(self.series)

    def methods(self) -> str:
        return report.drift_methods(self.series, self.counts, self.options, self.priors, self.is_earlier)
