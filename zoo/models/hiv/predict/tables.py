"""Forecasts as tables, for each area or summed over several, with the chance of passing a threshold."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from zoo.errors import InputError, counted
from zoo.io.tables.order import numbered
from zoo.models.base import Question
from zoo.models.content import WHOLE, named
from zoo.models.hiv.data import Panel
from zoo.models.hiv.predict.future import Future
from zoo.numerics.poisson import LARGEST_MEAN

# What the column `note` says of an area.
NO_DATA = "no data for this area"
NO_FORECAST = "no population or covariates"

# Log rates are clipped to this, so that sums of their exponentials stay finite.
LARGEST_LOG_RATE = 600.0

ABOUT_EXPECTED = "`expected` is the mean count that the underlying rate implies."


class CountDraws(NamedTuple):
    """The forecast of one period, or a sum of forecasts. A column is an area or a total of areas."""

    expected: np.ndarray  # (draw, column): the counts that the rates imply.
    counts: np.ndarray  # (draw, column): those with the chance variation of a count.
    exposure: np.ndarray  # (column,)


def draw_counts(panel: Panel, log_rates: np.ndarray, exposure: np.ndarray, rng: np.random.Generator) -> CountDraws:
    """Turn (draw, area) log rates into counts. An area that cannot be forecast gets nan."""
    expected = panel.rate(np.clip(log_rates, -LARGEST_LOG_RATE, LARGEST_LOG_RATE)) * (exposure / panel.per)
    if panel.counts is None:  # At the Gaussian level the log rates include the counts' noise.
        return CountDraws(expected, expected, exposure)

    if panel.binomial:
        counts = rng.binomial(np.nan_to_num(exposure).round().astype(np.int64), expit(np.nan_to_num(log_rates)))
    else:
        counts = rng.poisson(np.nan_to_num(expected).clip(max=LARGEST_MEAN))
    return CountDraws(expected, np.where(np.isnan(expected), np.nan, counts), exposure)


def summing_matrix(labels: list[str], included: np.ndarray) -> tuple[list[str], sparse.csr_array]:
    """Return the distinct labels, and the (area, label) matrix that adds up the included areas of each label."""
    names, label_of_area = numbered(labels, "natural")  # No stored draws follow this order.
    areas = np.flatnonzero(included)
    matrix = sparse.csr_array((np.ones(len(areas)), (areas, label_of_area[areas])), shape=(len(labels), len(names)))
    return names, matrix


def forecast_table(
    panel: Panel, log_rates: Iterator[np.ndarray], future: Future, question: Question, rng: np.random.Generator
) -> pd.DataFrame:
    """Summarise forecasts by their medians and central intervals, or by quantiles.

    Parameters
    ----------
    panel : Panel
    log_rates : iterator of (draw, area) arrays
        The forecasts of one period after another.
    future : Future
    question : Question
        The level of the intervals or the quantiles, and any totals and thresholds.
    rng : numpy.random.Generator

    Returns
    -------
    DataFrame
        A row for each area or total, period and any quantile. ``attrs["notes"]`` explains the columns.
    """
    periods = (draw_counts(panel, z, future.exposure[:, step], rng) for step, z in enumerate(log_rates))
    parts = _total_rows(panel, periods, future, question) if question.total_by else _area_rows(panel, periods, question)

    frame = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    frame.attrs["notes"] = [*_notes(panel, question), *future.notes]
    return frame


def _notes(panel: Panel, question: Question) -> list[str]:
    if question.quantiles:
        summary = "Each row is one quantile of a forecast, and all come from the same draws."
    else:
        summary = f"Each forecast is a median with a central {100 * question.level:g}% interval."
    if panel.counts is None:
        notes = [f"`rate` is the {panel.rate_name}. {summary}"]
    else:
        notes = [
            f"`rate` is the underlying {panel.rate_name}. {summary}",
            "`count` is the count that would be observed, so its interval also includes chance variation.",
            ABOUT_EXPECTED,
        ]
    if question.total_by:
        notes.append(
            "Totals are computed in each posterior draw, so their intervals allow for correlation between areas."
        )
        n_unseen = int((panel.cells_per_unit == 0).sum())
        if n_unseen:
            notes.append(f"The totals include {counted(n_unseen, 'area')} with no data.")
    return notes


def _summary_rows(
    panel: Panel,
    labels: dict[str, Any],
    forecast: CountDraws,
    question: Question,
    remarks: dict[str, Any] | None = None,
) -> pd.DataFrame:
    """Summarise one forecast, between the columns `labels` and `remarks`. The index is the area or the total."""
    probabilities = question.quantiles or (0.5, (1 - question.level) / 2, (1 + question.level) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):  # A total of no areas is zero.
        expected = np.exp(np.quantile(np.log(forecast.expected), probabilities, axis=0))
        rate_per_case = panel.per / forecast.exposure
    unknown = np.isnan(expected).any(axis=0)

    quantities = {"rate": expected * rate_per_case, "count": expected}
    if panel.counts is not None:
        counts = np.quantile(forecast.counts, probabilities, axis=0, method=WHOLE)
        quantities |= {"count": np.where(unknown, np.nan, counts), "expected": expected}

    columns = {}
    if question.threshold is not None:
        chance = np.mean(forecast.expected > question.threshold / rate_per_case, axis=0)
        columns["chance_rate_above"] = np.where(unknown, np.nan, chance)
    if question.count_threshold is not None:
        chance = np.mean(forecast.counts > question.count_threshold, axis=0)
        columns["chance_count_above"] = np.where(unknown, np.nan, chance)
    columns["exposure"] = forecast.exposure
    columns |= remarks or {}

    if not question.quantiles:
        bounds: dict[str, np.ndarray] = {}
        for name, values in quantities.items():
            bounds |= named(name, values)
        return pd.DataFrame(labels | bounds | columns)

    frames = []
    for index, probability in enumerate(question.quantiles):
        at_quantile = {name: values[index] for name, values in quantities.items()}
        frames.append(pd.DataFrame(labels | {"quantile": probability} | at_quantile | columns))
    return pd.concat(frames)


def _period_columns(panel: Panel, step: int) -> dict[str, Any]:
    return {"time": panel.layout.future_time(step), "horizon": step + 1}


def _area_rows(panel: Panel, periods: Iterator[CountDraws], question: Question) -> Iterator[pd.DataFrame]:
    areas = {"unit": panel.layout.units, "name": panel.layout.names}
    low, high = panel.suppression_range
    for step, forecast in enumerate(periods):
        unknown = np.isnan(forecast.expected).any(axis=0)
        remarks = {}
        if low <= high:
            chance = np.mean((low <= forecast.counts) & (forecast.counts <= high), axis=0)
            remarks["chance_suppressed"] = np.where(unknown, np.nan, chance)
        remarks["note"] = np.select([unknown, panel.cells_per_unit == 0], [NO_FORECAST, NO_DATA], default="")
        yield _summary_rows(panel, areas | _period_columns(panel, step), forecast, question, remarks)


def _total_rows(
    panel: Panel, periods: Iterator[CountDraws], future: Future, question: Question
) -> Iterator[pd.DataFrame]:
    """Totals by "group" and "time" add up areas in each period. Totals by "unit" and "all" add up the periods too."""
    if question.total_by == "group":
        if panel.groups is None:
            raise InputError("This fit has no groups of areas. Fit again with --group COLUMN, such as a state's name.")
        labels = panel.groups
    elif question.total_by == "unit":
        labels = panel.layout.units
    else:
        labels = ["all"] * panel.n_units

    names, summing = summing_matrix(labels, future.can_forecast.all(axis=1))
    n_included = summing.sum(axis=0).astype(int)
    totals = {
        "unit" if question.total_by == "unit" else "group": names,
        "areas": n_included,
        "areas_left_out": pd.Series(labels).value_counts()[names].to_numpy() - n_included,
    }
    sums = [CountDraws(*(values @ summing for values in forecast)) for forecast in periods]

    if question.total_by in ("unit", "all"):
        over_periods = CountDraws(*(np.sum(values, axis=0) for values in zip(*sums, strict=True)))
        yield _summary_rows(panel, totals | {"periods": len(sums)}, over_periods, question)
        return
    for step, forecast in enumerate(sums):
        yield _summary_rows(panel, totals | _period_columns(panel, step), forecast, question)
