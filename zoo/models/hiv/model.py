"""What the family's models share: coefficients, leave-one-out densities, forecasts and the backtest."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from zoo.errors import InputError
from zoo.io.dataset import Dataset
from zoo.io.table import Table
from zoo.models.base import Draws, Model, Pointwise
from zoo.models.content import quantiles
from zoo.models.hiv.baselines import BASELINES, baseline
from zoo.models.hiv.future import Future, future_of, locate
from zoo.models.hiv.panel import PER, ZERO_COUNT, Panel, read_counts
from zoo.models.spec import ModelSpec, Options, Priors
from zoo.numerics.leroux import LerouxPrecision
from zoo.numerics.scores import score_draws, score_normal

NO_DATA = "no data for this area"
NO_FORECAST = "no population or covariates"


class AreaModel(Model):
    observed = "log_rate"
    observed_label = "Log of the rate per 100,000"
    observation_dim = "cell"

    def __init__(self, spec: ModelSpec, dataset: Dataset, options: Options, priors: Priors, data: Panel) -> None:
        super().__init__(spec, dataset, options, priors, data)
        self.panel = data
        self.precision = LerouxPrecision(data.n_units, data.edges)
        try:
            self.future(1)
        except InputError as error:
            self.warnings.append(f"This fit will not be able to forecast. {error}")

    @abstractmethod
    def given_others(self, draws: Draws, cells: slice) -> tuple[np.ndarray, np.ndarray]:
        """The mean and SD of each cell's log rate given all other cells, as (draw, cell)."""

    @abstractmethod
    def forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Log rates as (draw, area), for one horizon after another."""

    @abstractmethod
    def fitted(self, draws: Draws, unit: int, rng: np.random.Generator) -> np.ndarray:
        """Predictive log rates of one area as (draw, period), with nan where there are none."""

    @property
    def response(self) -> np.ndarray:
        return self.panel.z

    def define_regression(self, model: pm.Model) -> tuple[Any, Any]:
        """Add the coordinates, `beta` and `sigma2`. Returns x' beta by cell, and `sigma2`."""
        panel, layout, priors = self.panel, self.panel.layout, self.priors
        cells = [f"{layout.units[i]} {layout.periods.label(t)}" for i, t in zip(panel.unit, panel.time, strict=True)]
        model.add_coords({"covariate": panel.design.names, "unit": layout.units, "time": layout.times, "cell": cells})
        beta_std = pm.Normal("beta_std", 0.0, np.sqrt(priors["beta_variance"]), dims="covariate")
        pm.Deterministic("beta", pm.math.dot(panel.design.to_user_units, beta_std), dims="covariate")
        sigma2 = pm.InverseGamma("sigma2", *np.array([priors["sigma2_shape"], priors["sigma2_scale"]]))
        return pm.math.dot(panel.x, beta_std), sigma2

    def define_tau2(self, name: str) -> Any:
        return pm.InverseGamma(name, *np.array([self.priors["tau2_shape"], self.priors["tau2_scale"]]))

    def define_lam(self, name: str) -> Any:
        return pm.Beta(name, *np.array([self.priors["lam_a"], self.priors["lam_b"]]))

    def start_regression(self, rng: np.random.Generator) -> dict[str, Any]:
        fit = np.linalg.lstsq(self.panel.x, self.panel.z)[0]
        return {"beta_std": fit + 0.5 * rng.standard_normal(len(fit)), "sigma2": np.exp(rng.normal(0.5, 0.7))}

    def pointwise(self, draws: Draws, observations: slice) -> Pointwise:
        return Pointwise.normal(self.panel.z[observations], *self.given_others(draws, observations))

    def loo_obstacle(self) -> str | None:
        if self.options["weights"] == "observed":
            return (
                "under --weights observed each left-out count still sets its own variance, so leave-one-out "
                "scores see the value they are meant to predict"
            )
        return None

    def future(self, horizon: int | None, table: Table | None = None) -> Future:
        return future_of(self.panel, self.dataset, self.options["weights"], horizon, table)

    def predict(
        self, draws: Draws, horizon: int | None, table: Table | None, level: float, rng: np.random.Generator
    ) -> pd.DataFrame:
        future, layout = self.future(horizon, table), self.panel.layout
        parts = []
        for h, log_rates in enumerate(self.forecasts(draws, future, rng)):
            with np.errstate(over="ignore"):
                rates = dict(zip(("", "_lower", "_upper"), np.exp(quantiles(log_rates, level)), strict=True))
                counts = {f"count{end}": rate * (future.exposure[:, h] / PER) for end, rate in rates.items()}
            note = np.where(np.isnan(rates[""]), NO_FORECAST, np.where(self.panel.cells_per_unit, "", NO_DATA))
            where = {"unit": layout.units, "name": layout.names, "time": layout.periods.label(layout.n_periods + h)}
            columns = where | {"horizon": h + 1} | {f"rate{end}": rate for end, rate in rates.items()} | counts
            parts.append(pd.DataFrame(columns | {"exposure": future.exposure[:, h], "note": note}))
        frame = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
        frame.attrs["notes"] = [
            f"Rates are per {PER:,}. Each forecast is a median with a central {100 * level:g}% interval.",
            *future.notes,
        ]
        return frame

    def backtest(self, draws: Draws, held_out: Table, rng: np.random.Generator) -> pd.DataFrame:
        """Scores the held-out log rates of areas seen in the last training period.

        Of the held-out rows, the forecast sees the populations alone.
        """
        panel, roles, layout = self.panel, self.dataset.roles, self.panel.layout
        rows, unit, time = locate(panel, roles, held_out)
        counts, exposure = read_counts(rows, roles, [])
        z, ahead, seen = (
            np.log(PER * np.where(counts == 0, ZERO_COUNT, counts) / exposure),
            time - layout.n_periods,
            panel.z_grid,
        )
        future = self.future(None, rows.keep([roles[role] for role in ("unit", "time", "exposure")]))
        scored = np.flatnonzero(~np.isnan(z + seen[unit, -1] + future.x[unit, ahead, 0]))
        if len(scored) == 0:
            raise InputError(
                f"No area has a usable count both in {layout.times[-1]} and in a held-out period, so there is "
                "nothing to score. Change --holdout or --to."
            )
        scored = scored[np.lexsort((unit[scored], ahead[scored]))]
        z, unit, ahead = z[scored], unit[scored], ahead[scored]

        paths = [log_rates[:, unit[ahead == h]] for h, log_rates in enumerate(self.forecasts(draws, future, rng))]
        scores = {"model": score_draws(np.concatenate(paths, axis=1), z)}
        for method, weight in BASELINES.items():
            mean, sd = baseline(seen, weight, future.horizon)
            scores[method] = score_normal(mean[unit], sd[ahead], z)
        where = {
            "unit": np.array(layout.units)[unit],
            "time": [layout.periods.label(layout.n_periods + h) for h in ahead],
            "horizon": ahead + 1,
        }
        frame = pd.concat([pd.DataFrame({"method": m} | where | s) for m, s in scores.items()], ignore_index=True)
        frame.attrs["notes"] = [
            f"Scores are of log rates, in the {len(z):,} of {len(held_out):,} held-out rows that have a count and "
            f"whose area also has one in {layout.times[-1]}. The forecasts saw their populations and nothing else."
        ]
        return frame

    def methods_of_data(self) -> str:
        """The sentences on the response, weights and priors that the family's methods paragraphs share."""
        p = self.priors
        weight = {
            "expected": "the count expected from its population and the area's overall rate",
            "observed": "its observed count",
        }[self.options["weights"]]
        return (
            f"The response was the log of the rate per {PER:,}, and each cell's noise variance was sigma2 divided by "
            f"{weight}. Coefficients of standardised covariates had N(0, {p['beta_variance']:g}) priors, sigma2 an "
            f"inverse-gamma({p['sigma2_shape']:g}, {p['sigma2_scale']:g}) prior, any other variance an "
            f"inverse-gamma({p['tau2_shape']:g}, {p['tau2_scale']:g}) prior, and any spatial dependence a "
            f"Beta({p['lam_a']:g}, {p['lam_b']:g}) prior."
        )
