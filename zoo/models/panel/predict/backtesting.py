"""Scores the forecasts of held-out periods, beside two baselines."""

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import id_key_for
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times
from zoo.latent.prediction import batches
from zoo.models.base import Draws
from zoo.models.panel.data import PanelData, read_exposure, read_response
from zoo.models.panel.predict.scenario import covariates_of, rows_to_predict
from zoo.models.panel.predict.simulator import Simulator
from zoo.models.panel.terms import PanelTerms
from zoo.models.scores import score_draws

# Fewer fitted periods say too little about the effect of a new one.
FEWEST_PERIODS = 3


def backtest(
    terms: PanelTerms, dataset: Dataset, draws: Draws, held_out: Table, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the scores of each method for each usable held-out row of a fitted unit.

    The baselines are Poisson, at the unit's latest rate or at its overall rate. The point forecast is the median,
    because a new period's effect has tails so heavy that the mean does not settle.

    Raises
    ------
    InputError
        If too few periods were fitted, or no held-out row can be scored.
    """
    data = terms.data
    if len(data.times) < FEWEST_PERIODS:
        raise InputError("Two fitted periods are too few to forecast from. Lower --holdout to leave three or more.")

    scored, y = _scorable_rows(data, dataset, held_out)
    rows = rows_to_predict(terms, dataset, None, held_out.take(scored))
    _, held_out_period = np.unique(read_times(held_out, dataset.roles["time"]).values, return_inverse=True)
    labels = rows.labels().assign(horizon=1 + held_out_period[scored])

    baseline_means = {
        "last_rate": _unit_rates(data, data.is_latest)[rows.unit] * rows.exposure,
        "mean_rate": _unit_rates(data, np.ones(len(data.y), bool))[rows.unit] * rows.exposure,
    }
    simulator = Simulator(terms, draws, rows, rng)
    tables = []
    for batch in batches(len(y), simulator.draw_count):
        forecasts = {"model": simulator.as_given.outcomes(batch, rng)}
        for method, means in baseline_means.items():
            forecasts[method] = rng.poisson(means[batch], forecasts["model"].shape)

        for method, counts in forecasts.items():
            table = labels.iloc[batch].assign(**score_draws(counts, y[batch]))
            table["forecast"] = np.median(counts, axis=0)
            table.insert(0, "method", method)
            tables.append(table)

    scores = pd.concat(tables, ignore_index=True)
    scores.attrs["notes"] = [
        f"Scores are of counts, in the {len(y):,} of {len(held_out):,} held-out rows that are usable and belong to a "
        "fitted unit. The forecasts used those rows' actual exposures and covariates."
    ]
    return scores


def _scorable_rows(data: PanelData, dataset: Dataset, held_out: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices and the counts of the complete held-out rows of fitted units."""
    roles = dataset.roles
    exposure = read_exposure(held_out, roles.get("exposure"))
    y = read_response(held_out, roles["response"], exposure)
    has_covariates = covariates_of(data, dataset, held_out).notna().all(axis=1)

    key = id_key_for(data.units)
    is_fitted_unit = np.isin([key(unit) for unit in held_out.ids(roles["unit"])], [key(unit) for unit in data.units])
    scored = np.flatnonzero(is_fitted_unit & has_covariates.to_numpy(dtype=bool) & (exposure > 0) & ~np.isnan(y))
    if len(scored) == 0:
        raise InputError("No held-out row of a fitted unit is usable, so there is nothing to score. Change --holdout.")
    return scored, y[scored]


def _unit_rates(data: PanelData, rows: np.ndarray) -> np.ndarray:
    """Return each unit's count per exposure in the masked rows, which must include every unit."""
    return np.bincount(data.unit[rows], data.y[rows]) / np.bincount(data.unit[rows], data.exposure[rows])
