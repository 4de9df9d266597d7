"""The result in brief: the table that the terminal prints, and the headline quantities."""

import numpy as np
import pandas as pd

from zoo.models.base import Draws
from zoo.models.content import bounds_of, with_interval
from zoo.models.headline import Result
from zoo.models.richards.data.series import Series
from zoo.models.richards.data.shapes import RARE_FALLS
from zoo.models.wording import chance_in_words

NOT_DETERMINED = "not determined"

# A noisy series may end this many SDs of the noise above its final size.
NOISE_ALLOWANCE = 3

# A wave is nearly over when, at the top of the final size's interval, less than this share is still to come.
LAST_SHARE = 0.01

PERIOD_NAMES = {"D": "day", "W": "week", "M": "month", "Q": "quarter"}


def time_unit(series: Series) -> str:
    """Return what one unit of the model's time is called."""
    if series.in_hours:
        return "hour"
    return PERIOD_NAMES.get(series.clock.kind, "time unit")


def in_reading_order(series: Series, milestones: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with the largest unit first. A plate keeps the order of its wells."""
    if series.is_laboratory:
        return milestones
    return milestones.sort_values("last_value", ascending=False, kind="stable")


def exceeds_final_size(series: Series, milestones: pd.DataFrame, draws: Draws) -> pd.Series:
    """Return whether each unit's last value is above its final size's interval by more than noise explains.

    A true running total never comes back down, so it gets no allowance for noise.
    """
    excess = milestones["last_value"] - milestones["final_size_upper"]
    changes = np.delete(series.changes, series.first_rows)
    if "sigma2" not in draws or np.mean(changes < 0) < RARE_FALLS:
        return excess > 0
    noise_sd = np.broadcast_to(np.sqrt(np.median(draws["sigma2"], axis=0)), len(series.units))
    return excess > NOISE_ALLOWANCE * noise_sd[milestones.index]


def final_size_text(series: Series, row: pd.Series) -> str:
    """Return a unit's final size with its interval, or say that the data do not determine it."""
    if row["determined"] != "yes":
        return NOT_DETERMINED
    median, lower, upper = bounds_of(row, "final_size")
    text = with_interval(median, lower, upper)
    has_fractional_cases = series.is_outbreak and "." in text
    return f"{median:,.0f} ({lower:,.0f} to {upper:,.0f})" if has_fractional_cases else text


def is_nearly_over(row: pd.Series) -> bool:
    """Return whether a unit shows no trend only because its wave has all but ended."""
    has_trend = row["growth_rate_lower"] > 0 or row["growth_rate_upper"] < 0
    return not has_trend and row["last_value"] >= (1 - LAST_SHARE) * row["final_size_upper"]


def trend_text(series: Series, row: pd.Series) -> str:
    """Return the time in which a unit's new counts now double or halve, or say why they show no trend."""
    if is_nearly_over(row):
        return "nearly over"
    if np.isnan(row["growth_rate"]):
        return "no clear trend"
    if row["growth_rate_lower"] <= 0 <= row["growth_rate_upper"]:
        _, lower, upper = np.expm1(bounds_of(row, "growth_rate").astype(float))
        return f"no clear trend ({lower:+.1%} to {upper:+.1%} per {time_unit(series)})"
    verb = "doubling" if row["growth_rate"] > 0 else "halving"
    times = np.log(2) / np.abs(bounds_of(row, "growth_rate"))
    return f"{verb} in {with_interval(times[0], times[1:].min(), times[1:].max(), digits=2)} {time_unit(series)}s"


def growth_rate_text(row: pd.Series) -> str:
    """Return the present growth rate of a unit's new counts, with its interval."""
    median, lower, upper = bounds_of(row, "growth_rate")
    return "" if np.isnan(median) else f"{median:+.3f} ({lower:+.3f} to {upper:+.3f})"


def chance_text(chance: float) -> str:
    """Return a probability that is never rounded to a certainty, or say that it is unknown."""
    return "unclear" if np.isnan(chance) else chance_in_words(chance)


def estimate_text(row: pd.Series, name: str) -> str:
    """Return a quantity's median with its interval, or a date alone."""
    median, lower, upper = bounds_of(row, name)
    if isinstance(median, str):
        return median
    return "" if np.isnan(median) else with_interval(median, lower, upper, digits=2)


def overview(series: Series, milestones: pd.DataFrame) -> pd.DataFrame:
    """Return the main milestones of each unit as text."""
    rows = []
    for _, row in in_reading_order(series, milestones).iterrows():
        cells = {series.unit_noun: row["unit"], "final_size": final_size_text(series, row)}
        if series.is_outbreak:
            cells["total_so_far"] = f"{row['last_value']:,.0f}"
            cells["new_counts"] = trend_text(series, row)
            cells["chance_peak_passed"] = chance_text(row["chance_peak_passed"])
        else:
            cells["doubling_time"] = estimate_text(row, "doubling_time")
            cells["lag_time"] = estimate_text(row, "lag_time")
        cells["note"] = "" if row["note"] == NOT_DETERMINED else row["note"]
        rows.append(cells)
    return pd.DataFrame(rows)


def results(series: Series, milestones: pd.DataFrame) -> list[Result]:
    """List each unit's final size, and the present growth of an outbreak or else the doubling time."""
    units = [row for _, row in in_reading_order(series, milestones).iterrows()]
    rows = [Result.of_bounds("Final size", row["unit"], bounds_of(row, "final_size")) for row in units]
    for row in units:
        if series.is_outbreak:
            changes = 100 * np.expm1(bounds_of(row, "growth_rate").astype(float))
            rows.append(Result.of_bounds(f"Change in new counts per {time_unit(series)}, %", row["unit"], changes))
        else:
            quantity = f"Doubling time, in {time_unit(series)}s"
            rows.append(Result.of_bounds(quantity, row["unit"], bounds_of(row, "doubling_time")))
    return rows
