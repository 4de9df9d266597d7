"""Forecasts as tables: for each area or summed over several, with the chance of passing a threshold."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from zoo.errors import InputError
from zoo.io.tables.order import numbered
from zoo.models.base import Question
from zoo.models.content import WHOLE, named, quantiles
from zoo.models.hiv.data import Panel
from zoo.models.hiv.predict.future import Future
from zoo.numerics.poisson import LARGEST_MEAN

NO_DATA = "no data for this area"
NO_FORECAST = "no population or covariates"
LARGEST_LOG = 600.0


class Amounts(NamedTuple):
    """Draws by column, of the counts that rates imply and of the counts themselves."""

    expected: np.ndarray
    counts: np.ndarray
    exposure: np.ndarray


def summing(labels: list[str], kept: np.ndarray) -> tuple[list[str], sparse.csr_array]:
    """The distinct labels, and the matrix that adds up each one's `kept` columns."""
    names, place = numbered(labels, "natural")  # no draws follow this order
    rows = np.flatnonzero(kept)
    return names, sparse.csr_array((np.ones(len(rows)), (rows, place[rows])), shape=(len(labels), len(names)))


def amounts(panel: Panel, log_rates: np.ndarray, exposure: np.ndarray, rng: np.random.Generator) -> Amounts:
    expected = panel.rate(np.clip(log_rates, -LARGEST_LOG, LARGEST_LOG)) * (exposure / panel.per)
    if panel.counts is None:  # the rates have the counts' noise in them already
        return Amounts(expected, expected, exposure)
    if panel.binomial:
        drawn = rng.binomial(np.nan_to_num(exposure).round().astype(np.int64), expit(np.nan_to_num(log_rates)))
    else:
        drawn = rng.poisson(np.nan_to_num(expected).clip(max=LARGEST_MEAN))
    return Amounts(expected, np.where(np.isnan(expected), np.nan, drawn), exposure)


def _columns(panel: Panel, a: Amounts, asked: Question) -> dict[str, np.ndarray]:
    with np.errstate(divide="ignore", invalid="ignore"):
        expected, scale = np.exp(quantiles(np.log(a.expected), asked.level)), panel.per / a.exposure
    columns, known = named("rate", expected * scale), np.where(np.isnan(expected[0]), np.nan, 1.0)
    if panel.counts is None:
        columns |= named("count", expected)
    else:
        columns |= named("count", known * quantiles(a.counts, asked.level, WHOLE)) | named("expected", expected)
    if asked.threshold is not None:
        columns["chance_rate_above"] = known * np.mean(a.expected > asked.threshold / scale, axis=0)
    if asked.count_threshold is not None:
        columns["chance_count_above"] = known * np.mean(a.counts > asked.count_threshold, axis=0)
    return columns | {"exposure": a.exposure}


def _by_area(panel: Panel, periods: Iterator[Amounts], asked: Question) -> Iterator[pd.DataFrame]:
    layout, (low, high) = panel.layout, panel.suppression_range
    for h, a in enumerate(periods):
        columns = _columns(panel, a, asked)
        lacking = np.isnan(columns["rate"])
        if low <= high:
            columns["chance_suppressed"] = np.where(lacking, np.nan, np.mean((low <= a.counts) & (a.counts <= high), 0))
        note = np.where(lacking, NO_FORECAST, np.where(panel.cells_per_unit, "", NO_DATA))
        where = {"unit": layout.units, "name": layout.names, "time": layout.periods.label(layout.n_periods + h)}
        yield pd.DataFrame(where | {"horizon": h + 1} | columns | {"note": note})


def _summed(panel: Panel, periods: Iterator[Amounts], future: Future, asked: Question) -> Iterator[pd.DataFrame]:
    layout, by = panel.layout, asked.total_by
    if by == "group" and panel.groups is None:
        raise InputError("This fit has no groups of areas. Fit again with --group COLUMN, such as a state's name.")
    labels = {"group": panel.groups, "unit": layout.units}.get(str(by)) or ["all"] * panel.n_units
    names, adding = summing(labels, ~np.isnan(future.q + future.x[..., 0]).any(axis=1))
    areas = adding.sum(axis=0).astype(int)
    where = {"unit" if by == "unit" else "group": names, "areas": areas}
    where["areas_left_out"] = pd.Series(labels).value_counts()[names].to_numpy() - areas
    sums = [Amounts(*(values @ adding for values in a)) for a in periods]
    times = [{"time": layout.periods.label(layout.n_periods + h), "horizon": h + 1} for h in range(len(sums))]
    if by in ("unit", "all"):
        sums, times = [Amounts(*(np.sum(own, axis=0) for own in zip(*sums, strict=True)))], [{"periods": len(sums)}]
    for a, when in zip(sums, times, strict=True):
        yield pd.DataFrame(where | when | _columns(panel, a, asked))


def predict(
    panel: Panel, log_rates: Iterator[np.ndarray], future: Future, asked: Question, rng: np.random.Generator
) -> pd.DataFrame:
    periods = (amounts(panel, own, future.exposure[:, h], rng) for h, own in enumerate(log_rates))
    parts = _summed(panel, periods, future, asked) if asked.total_by else _by_area(panel, periods, asked)
    frame = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    notes = [
        f"`rate` is the {panel.rate_name}. Each forecast is a median with a central {100 * asked.level:g}% interval."
    ]
    if panel.counts is not None:
        notes.append("`rate` and `expected` are the underlying risk and mean; `count` adds the chance in a count.")
    if asked.total_by:
        notes.append("Sums are taken draw by draw, so their intervals allow for areas that move together.")
        if unseen := int((panel.cells_per_unit == 0).sum()):
            notes.append(f"They include areas with no data of their own: {unseen:,}.")
    frame.attrs["notes"] = notes + future.notes
    return frame
