"""The result in brief: the sentences and the table that the terminal prints, and with which the report opens."""

import numpy as np
import pandas as pd

from zoo.errors import counted, listing
from zoo.models.content import bounds_of, number, with_interval
from zoo.models.headline import Result
from zoo.models.level import level_text
from zoo.models.richards.data.series import Series

NOT_DETERMINED = "not determined"

# The sentences name at most this many units.
MOST_NAMED = 6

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


def final_size_text(row: pd.Series) -> str:
    """Return a unit's final size with its interval, or say that the data do not determine it."""
    return with_interval(*bounds_of(row, "final_size")) if row["determined"] == "yes" else NOT_DETERMINED


def trend_text(series: Series, row: pd.Series) -> str:
    """Return the time in which a unit's new counts now double or halve, or say that they may be doing either."""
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
    """Return a probability that is never rounded to a certainty."""
    if np.isnan(chance):
        return "unclear"
    if chance > 0.99:
        return "over 99%"
    return "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _estimate_text(row: pd.Series, name: str) -> str:
    median, lower, upper = bounds_of(row, name)
    if isinstance(median, str):
        return median
    return "" if np.isnan(median) else with_interval(median, lower, upper, digits=2)


def overview(series: Series, milestones: pd.DataFrame) -> pd.DataFrame:
    """Return the main milestones of each unit as text."""
    rows = []
    for _, row in in_reading_order(series, milestones).iterrows():
        cells = {series.unit_noun: row["unit"], "final_size": final_size_text(row)}
        if series.is_outbreak:
            cells["total_so_far"] = f"{row['last_value']:,.0f}"
            cells["new_counts"] = trend_text(series, row)
            cells["chance_peak_passed"] = chance_text(row["chance_peak_passed"])
        else:
            cells["doubling_time"] = _estimate_text(row, "doubling_time")
            cells["lag_time"] = _estimate_text(row, "lag_time")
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


def answer(series: Series, milestones: pd.DataFrame) -> list[str]:
    """Return the result in a few sentences."""
    milestones = in_reading_order(series, milestones)
    opening = _on_new_counts(series, milestones) if series.is_outbreak else _on_doubling(series, milestones)

    n_determined = (milestones["determined"] == "yes").sum()
    if len(milestones) == 1:
        final_sizes = f"The final size is {final_size_text(milestones.iloc[0])}."
    else:
        units = counted(len(milestones), series.unit_noun)
        final_sizes = f"The data determine the final size in {n_determined:,} of {units}."

    n_below = (milestones["final_size_upper"] < milestones["last_value"]).sum() if series.is_outbreak else 0
    if n_below:
        final_sizes += (
            f" In {counted(n_below, 'unit')} the curve levels off below the total so far, because the model takes part "
            "of that total for noise. Real cumulative counts need --robust."
        )
    return [*opening, f"{final_sizes} Estimates are medians, with {level_text()} credible intervals."]


def _on_new_counts(series: Series, milestones: pd.DataFrame) -> list[str]:
    last_time = series.clock.label(series.t.max())
    if len(milestones) == 1:
        row = milestones.iloc[0]
        return [
            f"New counts in {row['unit']} at {last_time}: {trend_text(series, row)}.",
            f"The chance that the peak has passed is {chance_text(row['chance_peak_passed'])}.",
        ]

    rising = milestones["unit"][milestones["growth_rate_lower"] > 0]
    falling = milestones["unit"][milestones["growth_rate_upper"] < 0]
    n_unclear = len(milestones) - len(rising) - len(falling)
    units = counted(len(milestones), "unit")
    if len(falling) == len(milestones):
        trends = f"At {last_time}, new counts are falling in all {units}."
    else:
        trends = (
            f"At {last_time}, new counts are rising in {len(rising):,} of {units}, are falling in {len(falling):,}, "
            f"and have no clear trend in {n_unclear:,}."
        )
    if len(rising):
        trends += f" They are rising in {listing(rising, MOST_NAMED)}."

    n_past_peak = (milestones["chance_peak_passed"] >= 0.5).sum()
    if n_past_peak == len(milestones):
        least = chance_text(milestones["chance_peak_passed"].min())
        return [trends, f"The chance that the peak has passed is {least} in the unit where that is least sure."]
    return [trends, f"The peak has more likely than not passed in {n_past_peak:,} of {units}."]


def _on_doubling(series: Series, milestones: pd.DataFrame) -> list[str]:
    measured = milestones.dropna(subset="doubling_time")
    if measured.empty:
        return [f"Too few {series.value_noun}s show the exponential phase to give a doubling time."]
    if len(measured) == 1:
        row = measured.iloc[0]
        return [f"The doubling time of {row['unit']} is {_estimate_text(row, 'doubling_time')} {time_unit(series)}s."]

    times = measured["doubling_time"]
    return [
        f"The median doubling time of {counted(len(times), series.unit_noun)} is {number(times.median())} "
        f"{time_unit(series)}s; the shortest is {number(times.min())} and the longest {number(times.max())}."
    ]
