"""What the family's models share: coefficients, leave-one-out densities, forecasts and the backtest."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logsumexp

from zoo.errors import InputError
from zoo.io.publishers.hidden import IMPLIED
from zoo.io.tables.table import Table
from zoo.latent import Dependence, FixedEffects, Variance
from zoo.models.base import Check, Draws, Model, Pointwise, Question, thinned
from zoo.models.hiv import checks, predict
from zoo.models.hiv.data import Panel
from zoo.models.hiv.data.counts import read_counts
from zoo.models.hiv.model.common import Common
from zoo.models.hiv.predict import backtest, totals
from zoo.models.hiv.predict.future import Future, future_of, locate
from zoo.numerics.leroux import LerouxPrecision

LOG_RATE = "log_rate"
CHECKED_DRAWS = 400


class AreaModel(Model):
    observed = LOG_RATE
    observation_dim = "cell"
    totals = ("group", "time", "unit", "all")
    thresholds = True
    few_parameters = False  # in its field

    def setup(self, data: Panel) -> None:
        self.panel = data
        self.observed_label = f"Log of the {data.rate_name}" if data.counts is None else "Count"
        self.precision = LerouxPrecision(data.n_units, data.edges)
        self.common = Common(data, self.options, self.priors, self.dataset.id_order, self.few_parameters)
        try:
            self.future(1)
        except InputError as error:
            self.warnings.append(f"This fit will not be able to forecast. {error}")

    @abstractmethod
    def given_others(self, draws: Draws, cells: slice) -> tuple[np.ndarray, np.ndarray]:
        """The mean and SD of each cell's log rate given all other cells, as (draw, cell)."""

    @abstractmethod
    def reweighted(self, draws: Draws, cells: slice, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`given_others` when all the q of each cell's area are multiplied by the cell's `factor`; and the change
        that this makes in the log density of the area's log rates."""

    @abstractmethod
    def shocks(self, draws: Draws) -> np.ndarray:
        """What is new in each cell, as (draw, cell) standard normals that the model takes to be independent."""

    @abstractmethod
    def forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Log rates as (draw, area), for one horizon after another."""

    @abstractmethod
    def fitted(self, draws: Draws, unit: int, rng: np.random.Generator) -> np.ndarray:
        """Predictive log rates of one area as (draw, period), with nan where there are none."""

    @property
    def response(self) -> np.ndarray:
        return self.panel.z

    def log_rates(self, draws: Draws, cells: np.ndarray) -> np.ndarray:
        """By cell, or as (draw, cell) where they are not known."""
        return self.panel.z[cells]

    @property
    def regression(self) -> FixedEffects:
        return FixedEffects("beta_std", self.panel.x, self.priors["beta_variance"], "covariate")

    def baseline(self, draws: Draws, unit: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The regression, trends and season in the cells (unit, time), as (draw, cell)."""
        return draws["beta_std"] @ self.panel.x_grid[unit, time].T + self.common.at(draws, unit, time)

    def baselines(self, draws: Draws, future: Future, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The same as (draw, area), for one horizon after another."""
        for h, common in zip(range(future.horizon), self.common.ahead(draws, rng), strict=False):
            yield draws["beta_std"] @ future.x[:, h].T + common

    def variance(self, name: str, *starts: float) -> Variance:
        """sigma2, or one of the tau2."""
        kind = name.partition("_")[0]
        return Variance(name, self.priors[f"{kind}_shape"], self.priors[f"{kind}_scale"], starts=starts or (0.4,))

    def dependence(self, name: str, *starts: float) -> Dependence:
        return Dependence(name, self.priors["lam_a"], self.priors["lam_b"], starts=starts or (0.7,))

    @abstractmethod
    def define_variables(self) -> None:
        """Add `beta_std` and all the other random variables."""

    def define(self, model: pm.Model) -> None:
        panel, layout = self.panel, self.panel.layout
        cells = [layout.place(i, t, " ") for i, t in zip(panel.unit, panel.time, strict=True)]
        model.add_coords({"covariate": panel.design.names, "unit": layout.units, "time": layout.times, "cell": cells})
        model.add_coords(self.common.coords)
        self.define_variables()
        self.common.define_season(model)
        pm.Deterministic("beta", pm.math.dot(panel.design.to_user_units, model["beta_std"]), dims="covariate")

    def pointwise(self, draws: Draws, observations: slice, rng: np.random.Generator | None = None) -> Pointwise:
        """An area's weights come from its counts, so leaving one out changes them. The density and the CDF are those
        under the new weights. The draws are from the posterior under the old ones, so the log density also carries
        the importance ratio between the two, scaled to a mean of 1 over `draws`. Leave-one-out importance sampling
        then gives just what a refit without the cell would."""
        z = self.panel.z[observations]
        if self.options["weights"] == "observed":
            return Pointwise.normal(z, *self.given_others(draws, observations), rng)
        mean, sd, change = self.reweighted(draws, observations, self.panel.left_out_factor[observations])
        log_ratio = change - logsumexp(change, axis=0) + np.log(len(change))
        found = Pointwise.normal(z, mean, sd, rng)
        return found._replace(log_density=found.log_density - log_ratio)

    def loo_obstacle(self) -> str | None:
        if self.options["weights"] == "observed":
            return (
                "under --weights observed each left-out count still sets its own variance, so leave-one-out "
                "scores see the value they are meant to predict"
            )
        return None

    def checks_of_data(self) -> list[Check]:
        return [*(checks.of_log_rates(self.panel) if self.panel.counts is None else []), *checks.share(self.panel)]

    def checks(self, draws: Draws, rng: np.random.Generator) -> list[Check]:
        panel, cycle, some = self.panel, self.common.cycle, thinned(draws, CHECKED_DRAWS)
        explained = panel.x @ draws["beta_std"].mean(axis=0)
        explained += 0.0 if cycle is None else cycle.design @ draws[cycle.name].mean(axis=0)
        shocks = self.shocks(some)
        return [
            *checks.shared_movement(panel, self.options, self.common.group, shocks),
            *checks.cycle(panel, self.options, explained),
            *self.checks_of_shocks(shocks),
        ]

    def checks_of_shocks(self, shocks: np.ndarray) -> list[Check]:
        """Those that only some of the family's models make."""
        return []

    def checks_of_loo(self, pit: np.ndarray) -> list[Check]:
        return checks.calibration(self.panel, pit)

    def _pooled(self, table: Table, counts: bool) -> Table:
        roles = self.dataset.roles
        unread = () if counts else (roles["response"], roles.get("status"))
        if self.panel.standardisation is None:
            return table
        columns = [table.find(column) for column in self.dataset.table.columns if column not in unread]
        return self.panel.standardisation.pool(table.keep([column for column in columns if column]), [])

    def future(self, horizon: int | None, table: Table | None = None) -> Future:
        table = None if table is None else self._pooled(table, counts=False)
        return future_of(self.panel, self.dataset, self.options["weights"], horizon, table)

    def predict(self, draws: Draws, question: Question, rng: np.random.Generator) -> pd.DataFrame:
        future = self.future(question.horizon, question.table)
        return predict.predict(self.panel, self.forecasts(draws, future, rng), future, question, rng)

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        """Of the held-out rows, the forecast sees the populations alone."""
        panel, roles = self.panel, self.dataset.roles
        rows, unit, time = locate(panel, roles, held_out := self._pooled(held_out, counts=True))
        counts, implied = read_counts(rows, roles, self.options, []), rows.matches(roles["response"], IMPLIED)
        held = backtest.HeldOut(unit, time - panel.layout.n_periods, *counts, implied)
        people = rows.keep([roles[role] for role in ("unit", "time", "exposure")])
        future = future_of(panel, self.dataset, self.options["weights"], None, people)
        areas = backtest.score(panel, self.forecasts(draws, future, rng), future, held, len(held_out), rng)
        return {"": areas} | totals.score(panel, self.forecasts(draws, future, rng), future, held, rng)

    def methods_of_response(self) -> str:
        weight = {
            "expected": "the count expected from its population and the area's overall rate, where Shand et al. use "
            "the observed count",
            "observed": "its observed count",
        }[self.options["weights"]]
        return (
            f"The response was the log of the {self.panel.rate_name}, and each cell's noise variance was sigma2 "
            f"divided by {weight}."
        )

    def methods_of_data(self) -> str:
        """The sentences on the response and priors that the family's methods paragraphs share."""
        p, strata = self.priors, ""
        if self.panel.standardisation is not None:
            strata = f" Expected counts came by indirect standardisation on {self.dataset.roles['strata']}."
        return (
            f"{self.methods_of_response()}{strata} Coefficients of standardised covariates had "
            f"N(0, {p['beta_variance']:g}) priors, "
            f"sigma2 an inverse-gamma({p['sigma2_shape']:g}, {p['sigma2_scale']:g}) prior, any other variance "
            f"an inverse-gamma({p['tau2_shape']:g}, {p['tau2_scale']:g}) prior, and any spatial dependence a "
            f"Beta({p['lam_a']:g}, {p['lam_b']:g}) prior.{self.common.methods()}"
        )
