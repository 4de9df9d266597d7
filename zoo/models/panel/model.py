"""The Poisson panel model of Plassmann (1997), "The Impact of Two-Rate Taxes on Construction in Pennsylvania".

For a row of unit i and period t, with exposure E and covariates x (Appendix G, equations G.1 to G.5):

    count ~ Poisson(E exp(alpha + x' tau + S_i + Y_t))
    alpha and each tau ~ N(its own mean, 1 / its own precision)        `coefficient`, with alpha first
    S_i ~ N(unit_mean, 1 / unit_precision)                             `unit_level`
    Y_t ~ N(time_mean, 1 / time_precision)                             `time_level`
    each mean ~ N(0, mean_variance), and each precision ~ Gamma(precision_shape, precision_rate)

In the appendix, E is months times population, and the one covariate is TAX. Here the covariates are standardised.

alpha and the means of S and Y are identified only as a sum, so the reported effects are centred. The options add to the
log rate:

    --errors independent    a normal error for each row                `cell_effect`
    --errors persistent     a stationary AR(1) error for each unit     `cell_effect`
    --within                each unit's mean of each covariate         `between_coefficient`
    --cluster               a normal level for each cluster            `cluster_level`
                            and a stationary AR(1) error               `cluster_error`
    --event-study           see `zoo.models.panel.event_study`

The units' means take up any relation between a covariate and the units' levels, so that tau is estimated from changes
within units (Mundlak 1978, "On the pooling of time series and cross section data").

With persistent errors, clusters or an event study, Y is a random walk. Where counts are small, exchangeable Y would be
shrunk towards a constant, and the rest of a trend that all units share would be mistaken for the policy's effect.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from zoo.distributions import AR1
from zoo.errors import InputError
from zoo.io.tables.table import Table
from zoo.latent import LatentGaussianModel
from zoo.latent.series import AR1Series
from zoo.models.base import Check, Draws, Effort, Model, Pointwise, Question
from zoo.models.content import Section, named
from zoo.models.headline import Result
from zoo.models.panel import checks, gibbs, paper, predict, regression, report, results
from zoo.models.panel.data import PanelData
from zoo.models.panel.event_study import EventStudy
from zoo.models.panel.terms import PanelTerms
from zoo.models.spec import Priors
from zoo.steps import Step

# With more rows than this, the posterior is so nearly normal that fewer draws suffice.
MANY_ROWS = 1000

# NumPy draws Poisson counts up to a mean of about exp(43.6).
LARGEST_LOG_MEAN = np.float64(43)


def define_model(model: pm.Model, terms: PanelTerms, priors: Priors) -> None:
    """Declare the model's random variables."""
    data = terms.data
    mean_sd = np.sqrt(priors["mean_variance"])
    shape = np.float64(priors["precision_shape"])
    rate = np.float64(priors["precision_rate"])

    with model:
        # alpha and the tau, which are the coefficients of the standardised design (G.1 to G.3)
        coefficient_mean = pm.Normal("coefficient_mean", 0.0, mean_sd, dims="term")
        coefficient_precision = pm.Gamma("coefficient_precision", shape, rate, dims="term")
        coefficient = pm.Normal("coefficient", coefficient_mean, coefficient_precision**-0.5, dims="term")

        # The unit effects S_i, which are the appendix's municipality effects
        unit_mean = pm.Normal("unit_mean", 0.0, mean_sd)
        unit_precision = pm.Gamma("unit_precision", shape, rate)
        S = pm.Normal("unit_level", unit_mean, unit_precision**-0.5, dims="unit")

        # The period effects Y_t. The appendix has the exchangeable ones.
        if terms.has_period_walk:
            time_precision = pm.Gamma("time_precision", shape, rate)
            Y = _random_walk("time_level", time_precision**-0.5, data.period_gaps, dims="time")
        else:
            time_mean = pm.Normal("time_mean", 0.0, mean_sd)
            time_precision = pm.Gamma("time_precision", shape, rate)
            Y = pm.Normal("time_level", time_mean, time_precision**-0.5, dims="time")

        # G.5
        log_rate = pm.math.dot(data.x, coefficient) + S[data.unit] + Y[data.time]

        # Beyond the appendix
        if terms.between is not None:
            between = pm.Normal("between_coefficient", 0.0, np.float64(priors["between_sd"]), dims="between")
            log_rate += pm.math.dot(terms.unit_means, between)[data.unit]

        if terms.cluster_errors is not None:
            cluster_precision = pm.Gamma("cluster_precision", shape, rate)
            cluster_level = pm.Normal("cluster_level", 0.0, cluster_precision**-0.5, dims="cluster")
            error_precision = pm.Gamma("cluster_error_precision", shape, rate)
            rho_cluster = pm.Uniform("rho_cluster", np.float64(-1), np.float64(1))
            cluster_error = _ar1_series(terms.cluster_errors, error_precision, rho_cluster)
            log_rate += cluster_level[data.cluster] + cluster_error[terms.cluster_errors.index]

        if terms.event_study is not None:
            log_rate += _event_study_effects(terms.event_study, priors)

        if terms.errors == "independent":
            cell_precision = pm.Gamma("cell_precision", shape, rate)
            log_rate += pm.Normal("cell_effect", 0.0, cell_precision**-0.5, dims="row")
        elif terms.persistent_errors is not None:
            cell_precision = pm.Gamma("cell_precision", shape, rate)
            rho_cell = pm.Uniform("rho_cell", np.float64(-1), np.float64(1))
            cell_effect = _ar1_series(terms.persistent_errors, cell_precision, rho_cell)
            log_rate += cell_effect[terms.persistent_errors.index]

        # G.4. The vague priors often give means that are too large to simulate, and PyMC simulates from the prior even
        # to draw the model's graph. The cap is far above any count, so the posterior has no mass there.
        log_mu = log_rate + np.log(data.exposure)
        capped_log_mu = pm.math.switch(log_mu < LARGEST_LOG_MEAN, log_mu, LARGEST_LOG_MEAN)
        pm.Poisson("count", pm.math.exp(capped_log_mu), observed=data.y.astype(np.int64), dims="row")


def _event_study_effects(study: EventStudy, priors: Priors) -> Any:
    """Declare the event study's variables, and return what they add to each row's log rate."""
    path = _random_walk("effect_path", priors["step_sd"], gaps=np.ones(study.path.size), dims="lag")
    effect = path[study.path.index]

    if study.departures is not None:
        precision = pm.Gamma("cohort_precision", np.float64(priors["cohort_shape"]), np.float64(priors["cohort_rate"]))
        rho = pm.Uniform("rho_cohort", np.float64(-1), np.float64(1))
        effect += _ar1_series(study.departures, precision, rho)[study.departures.index]
    return study.adoption.dose * effect


def _random_walk(name: str, step_sd: Any, gaps: np.ndarray, dims: str) -> Any:
    """Declare a random walk from zero, whose steps have the variances `step_sd**2 * gaps`."""
    # The walk is the cumulative sum of its steps, so its Cholesky factor is a triangle of the steps' SDs.
    cholesky = step_sd * (np.tri(len(gaps)) * np.sqrt(gaps))
    return pm.MvNormal(name, np.zeros(len(gaps)), chol=cholesky, dims=dims)


def _ar1_series(term: AR1Series, precision: Any, rho: Any) -> Any:
    """Declare independent stationary AR(1) series over the term's spans."""
    spans = term.spans
    ones = np.ones(len(spans.lengths))
    variance_by_series = ones / precision
    rho_by_series = ones * rho
    return AR1(term.name, spans.time, variance_by_series, rho_by_series, spans.series, dims=term.dims)


def define_reported(model: pm.Model, terms: PanelTerms) -> None:
    """Declare the identified quantities, with the coefficients in the user's units."""
    Y = model["time_level"]

    # A unit's reported effect has every part of its level.
    S = model["unit_level"]
    if terms.between is not None:
        S += pm.math.dot(terms.unit_means, model["between_coefficient"])
    if terms.data.clusters is not None:
        S += model["cluster_level"][terms.data.clusters.of_unit]

    with model:
        coefficient = model["coefficient"]
        if terms.event_study is not None:
            # The policy's reported coefficient is its mean effect over the treated rows.
            coefficient += terms.event_study.define_reported(model)
        in_user_units = pm.math.dot(terms.data.design.to_user_units, coefficient)

        pm.Deterministic("intercept", in_user_units[0] + S.mean() + Y.mean())
        pm.Deterministic("unit_effect", S - S.mean(), dims="unit")
        pm.Deterministic("time_effect", Y - Y.mean(), dims="time")

        pm.Deterministic("sd_unit", model["unit_precision"] ** -0.5)
        pm.Deterministic("sd_step" if terms.has_period_walk else "sd_time", model["time_precision"] ** -0.5)
        if terms.errors != "none":
            pm.Deterministic("sd_cell", model["cell_precision"] ** -0.5)
        if terms.data.clusters is not None:
            pm.Deterministic("sd_cluster", model["cluster_precision"] ** -0.5)
            pm.Deterministic("sd_cluster_error", model["cluster_error_precision"] ** -0.5)
        if terms.has_period_walk:
            # A random walk has no stationary SD, so sd_time is the SD of the fitted effects.
            pm.Deterministic("sd_time", Y.std(ddof=1))

        if "covariate" in model.coords:
            beta = pm.Deterministic("beta", in_user_units[1:], dims="covariate")
            pm.Deterministic("rate_ratio", pm.math.exp(beta), dims="covariate")


class PoissonPanel(Model):
    """`poisson-panel` for one data set. `zoo.models.base.Model` describes the methods."""

    observed = "count"
    observed_label = "Count"
    observation_dim = "row"
    totals = ("unit", "time", "all")

    def setup(self, data: PanelData) -> None:
        self.counts = data
        self.terms = PanelTerms(data, self.options, self.priors)

    @property
    def response(self) -> np.ndarray:
        return self.counts.y

    def define(self, model: pm.Model) -> None:
        model.add_coords(self.terms.coords)
        define_model(model, self.terms, self.priors)
        define_reported(model, self.terms)

    @property
    def latent(self) -> LatentGaussianModel:
        """The same model, as the sum of terms that `gibbs` samples."""
        return self.terms.latent

    def scheme(self, sampler: str) -> list[Step]:
        if sampler == "paper":
            if self.counts.clusters is not None:
                raise InputError("--sampler paper cannot fit --cluster, which the paper lacks. Use --sampler gibbs.")
            return paper.scheme(self.counts, self.priors, has_errors=self.terms.errors == "independent")
        return gibbs.scheme(self.terms, self.priors)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.latent.start(rng)

    def effort(self, sampler: str) -> Effort:
        if sampler == "nuts":
            return Effort()
        if sampler == "paper":
            return Effort(draws=1000, tune=250, thin=4)
        return Effort(draws=500 if len(self.counts.y) > MANY_ROWS else 1000, tune=250, thin=1)

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        return self.terms.leave_one_out.pointwise(draws, observations, rng)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return self.terms.fitted_rows.replicate(draws, rng)

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        return predict.predict(self.terms, self.dataset, draws, question, rng)

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        return {"": predict.backtest(self.terms, self.dataset, draws, held_out, rng)}

    @cached_property
    def _fixed_effects(self) -> pd.DataFrame:
        return regression.fixed_effects(self.counts)

    @property
    def fixed_effects(self) -> pd.DataFrame:
        """The two-way fixed-effects estimates, with intervals at the level that is in force."""
        table = self._fixed_effects
        bounds = regression.confidence_bounds(table["effect"].to_numpy(), table["se"].to_numpy())
        return table.assign(**named("effect", bounds))

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        if self.counts.policy is None:
            return {}
        tables = {"counterfactual": results.counterfactual(self.terms, draws), "fixed_effects": self.fixed_effects}
        if self.terms.event_study is not None:
            tables["event_study"] = results.event_study(self.terms, draws)
        return tables

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        return checks.checks(self.terms, self.dataset, draws, rng)

    def results(self, draws: Draws, tables: dict[str, pd.DataFrame], rng: np.random.Generator) -> list[Result]:
        return report.results(self.counts, self.dataset.roles["response"], draws, tables)

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        if self.counts.policy is None:
            return []
        objections = [check for check in checks.of_identification(self.terms, self.dataset, draws) if not check.passed]
        return report.answer(self.terms, self.dataset.roles["response"], draws, tables, objections)

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        response = self.dataset.roles["response"]
        return report.sections(self.counts, response, draws, self.tables(draws), self.priors["precision_rate"])

    def methods(self) -> str:
        return report.methods(self.terms, self.priors)
