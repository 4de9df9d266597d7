"""The part of the workflow's contract that both area models meet in the same way.

A subclass declares its PyMC model and its samplers, and says how log rates are distributed given the parameters. From
that, `AreaModel` makes the leave-one-out densities, the checks, the forecasts and the backtest.
"""

from abc import abstractmethod
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from zoo.errors import InputError
from zoo.io.tables.table import Table
from zoo.latent import Dependence, FixedEffects, Variance
from zoo.models.base import Check, Draws, Model, Pointwise, Question, thinned
from zoo.models.headline import RESULTS, Result
from zoo.models.hiv import checks, completeness, headline
from zoo.models.hiv.data import Panel
from zoo.models.hiv.predict import Future, forecast_table, future_of, hub, read_held_out, score_areas, score_totals
from zoo.models.hiv.shared_terms import SharedTerms
from zoo.models.level import interval_level
from zoo.models.spec import Priors
from zoo.models.suppression import screens_ranges
from zoo.numerics.leroux import LerouxPrecision

# The checks hold a (draw, cell) array of residuals, and need no more draws than this.
CHECKED_DRAWS = 400


def prior_constants(priors: Priors) -> SimpleNamespace:
    """Return the priors' constants as attributes. They are float64, because PyTensor narrows some Python floats."""
    return SimpleNamespace(**{name: np.float64(value) for name, value in priors.items()})


class AreaModel(Model):
    """A model of log rates by area and period.

    Attributes
    ----------
    panel : Panel
    graph : LerouxPrecision
        The areas' neighbours, and the precision Q(lam) that they define.
    shared_terms : SharedTerms
        The trends, waves, shocks and season.
    """

    observed = "log_rate"
    observation_dim = "cell"
    totals = ("group", "time", "unit", "all")
    thresholds = True
    gives_quantiles = True
    group_trends_in_joint_block = False  # See `SharedTerms`.

    def setup(self, data: Panel) -> None:
        self.panel = data
        self.observed_label = f"Log of the {data.rate_name}" if data.counts is None else "Count"
        self.graph = LerouxPrecision(data.n_units, data.edges)
        self.shared_terms = SharedTerms(
            data, self.options, self.priors, self.dataset.id_order, self.group_trends_in_joint_block
        )
        try:
            self.future(1)
        except InputError as error:
            self.warnings.append(f"This fit will not be able to forecast. {error}")

    # What each model supplies.

    @abstractmethod
    def given_others(self, draws: Draws, cells: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the (draw, cell) mean and SD of each cell's log rate, given all the other cells."""

    @abstractmethod
    def reweighted(self, draws: Draws, cells: slice, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Do `given_others` as if all the weights q of each cell's area were multiplied by the cell's `factor`.

        Returns
        -------
        mean, sd : (draw, cell) arrays
        logp_change : (draw, cell) array
            The change that the new weights make in the log density of the area's log rates.
        """

    @abstractmethod
    def shocks(self, draws: Draws) -> np.ndarray:
        """Return the (draw, cell) standardised residuals, which are independent standard normals under the model."""

    @abstractmethod
    def forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield (draw, area) log rates for one future period after another."""

    @abstractmethod
    def fitted(self, draws: Draws, unit: int, rng: np.random.Generator) -> np.ndarray:
        """Return (draw, period) predictive log rates of one area, with nan where there are none."""

    # The parts from which a model is declared and sampled.

    @property
    def coords(self) -> dict[str, Any]:
        panel = self.panel
        cells = [panel.layout.place(unit, time, " ") for unit, time in zip(panel.unit, panel.time, strict=True)]
        return {
            "covariate": panel.design.names,
            "unit": panel.layout.units,
            "time": panel.layout.times,
            "cell": cells,
            **self.shared_terms.coords,
        }

    @property
    def regression(self) -> FixedEffects:
        """The term X beta, as the latent Gaussian sampler sees it."""
        return FixedEffects("beta_std", self.panel.x, sd=self.priors["beta_variance"] ** 0.5, dims="covariate")

    def variance(self, name: str, start: float = 0.4) -> Variance:
        """Describe sigma2, or one of the tau2, to the latent Gaussian sampler."""
        prior = "sigma2" if name == "sigma2" else "tau2"
        return Variance(name, self.priors[f"{prior}_shape"], self.priors[f"{prior}_scale"], starts=(start,))

    def dependence(self, name: str, starts: tuple[float, ...] = (0.7,)) -> Dependence:
        """Describe one of the lam to the latent Gaussian sampler."""
        return Dependence(name, self.priors["lam_a"], self.priors["lam_b"], starts=starts)

    @property
    def response(self) -> np.ndarray:
        return self.panel.z

    def log_rates(self, draws: Draws, cells: np.ndarray) -> np.ndarray:
        """Return the log rates of these cells. Where log rates are latent, the array has a first axis of draws."""
        return self.panel.z[cells]

    def regression_mean(self, draws: Draws, unit: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return X beta with any trends and season in the cells (unit, time), as a (draw, cell) array."""
        return draws["beta_std"] @ self.panel.x_grid[unit, time].T + self.shared_terms.at(draws, unit, time)

    def future_regression_means(self, draws: Draws, future: Future, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the (draw, area) `regression_mean` for one future period after another."""
        shared = self.shared_terms.forecast(draws, rng)
        for step in range(future.horizon):
            yield draws["beta_std"] @ future.x[:, step].T + next(shared)

    # Leave-one-out and the checks.

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        """Return the leave-one-out densities.

        An area's expected weights come from its counts, so leaving a count out changes the weights. The density and
        the CDF use the new weights. The draws come from the posterior under the old weights, so the log density also
        carries the importance ratio between the two posteriors, scaled to a mean of 1. Leave-one-out importance
        sampling then gives what a refit without the cell would give.
        """
        z = self.panel.z[observations]
        if self.options["weights"] == "observed":
            return Pointwise.normal(z, *self.given_others(draws, observations), rng)

        mean, sd, logp_change = self.reweighted(draws, observations, self.panel.left_out_factor[observations])
        log_ratio = logp_change - logsumexp(logp_change, axis=0) + np.log(len(logp_change))
        pointwise = Pointwise.normal(z, mean, sd, rng)
        return pointwise._replace(log_density=pointwise.log_density - log_ratio)

    def loo_obstacle(self) -> str | None:
        if self.options["weights"] == "observed":
            return (
                "under --weights observed each left-out count still sets its own variance, so leave-one-out "
                "scores see the value they are meant to predict"
            )
        return None

    def checks_of_data(self) -> list[Check]:
        gaussian_checks = checks.zeros_and_gaps(self.panel) if self.panel.counts is None else []
        return [*gaussian_checks, *checks.share_of_exposure(self.panel), *completeness.last_period(self.panel)]

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        time = np.arange(self.panel.layout.n_periods)
        of_calendar = np.atleast_2d(self.shared_terms.of_calendar(draws, time)).mean(axis=0)
        explained = self.panel.x @ draws["beta_std"].mean(axis=0) + of_calendar[self.panel.time]

        shocks = self.shocks(thinned(draws, CHECKED_DRAWS))
        return [
            *checks.shared_movement(self.panel, self.options, self.shared_terms.group, shocks),
            *checks.cycle(self.panel, self.options, explained),
            *self.checks_of_shocks(shocks),
        ]

    def checks_of_shocks(self, shocks: np.ndarray) -> list[Check]:
        """Return the checks of the standardised residuals that only this model makes."""
        return []

    def checks_of_loo(self, pit: np.ndarray) -> list[Check]:
        return checks.calibration(self.panel, pit)

    # Forecasts.

    def future(self, horizon: int | None, table: Table | None = None) -> Future:
        """Return the exposures, covariates and weights of the periods to forecast, from `table` where it has them."""
        if table is not None:
            table = self._with_strata_pooled(table, keep_counts=False)
        return future_of(self.panel, self.dataset, self.options["weights"], horizon, table)

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        future = self.future(question.horizon, question.table)
        return forecast_table(self.panel, self.forecasts(draws, future, rng), future, question, rng)

    def submission(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        hub.require_weekly(self.panel.layout)
        future = self.future(question.horizon or hub.HUB_WEEKS, question.table)
        log_rates = self.forecasts(draws, future, rng)
        return hub.submission(self.panel, log_rates, future, question, self.dataset.us_states, rng)

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        """Score the forecasts of the held-out rows. Of those rows, the forecasts see only the populations."""
        panel = self.panel
        table = self._with_strata_pooled(held_out, keep_counts=True)
        cells, populations = read_held_out(panel, self.dataset.roles, self.options, table, screens_ranges(self.dataset))
        future = future_of(panel, self.dataset, self.options["weights"], None, populations)

        area_scores = score_areas(panel, self.forecasts(draws, future, rng), future, cells, len(table), rng)
        total_scores = score_totals(panel, self.forecasts(draws, future, rng), future, cells, rng)
        return {"": area_scores, **total_scores}

    def _with_strata_pooled(self, table: Table, keep_counts: bool) -> Table:
        """Add up the strata of later rows as the fitted rows were added up."""
        if self.panel.standardisation is None:
            return table
        roles = self.dataset.roles
        unread = () if keep_counts else (roles["response"], roles.get("status"))
        columns = [table.find(column) for column in self.dataset.table.columns if column not in unread]
        return self.panel.standardisation.pool(table.keep([column for column in columns if column]), notes=[])

    # The answer.

    def results(self, draws: Draws, tables: dict[str, pd.DataFrame], rng: np.random.Generator) -> list[Result]:
        effects = headline.effect_results(self.panel, draws)
        try:
            forecast = self.predict(draws, Question(horizon=1, level=interval_level()), rng)
        except InputError:  # A warning has said why.
            return effects
        return [*headline.forecast_results(self.panel, forecast), *effects]

    def answer(self, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
        return headline.answer(self.panel, draws, tables[RESULTS])

    # The methods paragraph.

    def methods_of_response(self) -> str:
        if self.options["weights"] == "observed":
            weight = "its observed count"
        else:
            weight = (
                "the count expected from its population and the area's overall rate, where Shand et al. use the "
                "observed count"
            )
        return (
            f"The response was the log of the {self.panel.rate_name}, and each cell's noise variance was sigma2 "
            f"divided by {weight}."
        )

    def methods_of_data(self) -> str:
        """Return the sentences about the response and the priors, which both models' paragraphs have."""
        prior = prior_constants(self.priors)
        sentences = [self.methods_of_response()]
        if self.panel.standardisation is not None:
            sentences.append(f"Expected counts were indirectly standardised by {self.dataset.roles['strata']}.")
        sentences += [
            f"The coefficients of the standardised covariates had N(0, {prior.beta_variance:g}) priors, and sigma2 had "
            f"an inverse-gamma({prior.sigma2_shape:g}, {prior.sigma2_scale:g}) prior.",
            f"Unless stated otherwise, the variance of each random effect had an inverse-gamma({prior.tau2_shape:g}, "
            f"{prior.tau2_scale:g}) prior.",
            f"The dependence parameter of each spatial effect had a Beta({prior.lam_a:g}, {prior.lam_b:g}) prior.",
        ]
        return " ".join([*sentences, *self.shared_terms.methods()])
