"""The result in a few sentences, which the terminal prints and with which the report opens."""

import numpy as np
import pandas as pd

from zoo.errors import counted, listing
from zoo.models.base import Draws
from zoo.models.content import bounds_of, estimate, number, with_interval
from zoo.models.level import level_text
from zoo.models.richards.data.series import Series
from zoo.models.richards.report.overview import (
    LAST_SHARE,
    chance_text,
    estimate_text,
    exceeds_final_size,
    final_size_text,
    in_reading_order,
    is_nearly_over,
    time_unit,
    trend_text,
)
from zoo.models.wording import readable

# A sentence names at most this many units, or this many effects or differences.
MOST_NAMED = 6
MOST_EFFECTS = 3

# What a positive and a negative coefficient mean, for each theta.
DIRECTIONS = {
    "theta1": ("a larger final size", "a smaller final size"),
    "theta2": ("faster growth", "slower growth"),
    "theta3": ("a later peak of growth", "an earlier peak of growth"),
}


def answer(series: Series, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
    """Return a short paragraph each on the present growth, the final sizes, and any groups or covariates."""
    milestones = in_reading_order(series, tables["milestones"])
    growth = _on_new_counts(series, milestones) if series.is_outbreak else _on_doubling(series, milestones)

    final_sizes = [_on_final_sizes(series, milestones, draws)]
    final_sizes.append(f"Estimates are medians, with {level_text()} credible intervals.")
    if series.is_outbreak:
        final_sizes += _on_totals_above_final_sizes(series, milestones, draws)

    paragraphs = [growth, " ".join(final_sizes)]
    if "differences" in tables and not series.is_outbreak:
        paragraphs += _on_groups(series, tables["differences"])
    elif "ranking" in tables:
        paragraphs.append(_on_covariates(series, tables["ranking"]))
    return paragraphs


def _on_new_counts(series: Series, milestones: pd.DataFrame) -> str:
    last_time = series.clock.label(series.t.max())
    if len(milestones) == 1:
        row = milestones.iloc[0]
        return (
            f"New counts in {row['unit']} at {last_time}: {trend_text(series, row)}. "
            f"The chance that the peak has passed is {chance_text(row['chance_peak_passed'])}."
        )

    rising = milestones["unit"][milestones["growth_rate_lower"] > 0]
    falling = milestones["unit"][milestones["growth_rate_upper"] < 0]
    n_over = sum(is_nearly_over(row) for _, row in milestones.iterrows())
    n_unclear = len(milestones) - len(rising) - len(falling) - n_over
    units = counted(len(milestones), "unit")
    if len(falling) == len(milestones):
        trends = f"At {last_time}, new counts are falling in all {units}."
    elif n_over == len(milestones):
        trends = f"At {last_time}, the wave is nearly over in all {units}."
    else:
        trends = (
            f"At {last_time}, new counts are rising in {len(rising):,} of {units}, are falling in {len(falling):,}, "
            f"and have no clear trend in {n_unclear:,}."
        )
        if n_over:
            trends += f" In the other {n_over:,} the wave is nearly over, with under {LAST_SHARE:.0%} still to come."
    if len(rising):
        trends += f" New counts are rising in {listing(rising, MOST_NAMED)}."

    n_past_peak = (milestones["chance_peak_passed"] >= 0.5).sum()
    if n_past_peak < len(milestones):
        return f"{trends} The peak has more likely than not passed in {n_past_peak:,} of {units}."
    least = chance_text(milestones["chance_peak_passed"].min())
    bound = least if least.startswith("over") else f"at least {least}"
    return f"{trends} In every unit, the chance that the peak has passed is {bound}."


def _on_doubling(series: Series, milestones: pd.DataFrame) -> str:
    measured = milestones.dropna(subset="doubling_time")
    if measured.empty:
        return f"Too few {series.value_noun}s show the exponential phase to give a doubling time."
    if len(measured) == 1:
        row = measured.iloc[0]
        return f"The doubling time of {row['unit']} is {estimate_text(row, 'doubling_time')} {time_unit(series)}s."

    times = measured["doubling_time"]
    return (
        f"The median doubling time of {counted(len(times), series.unit_noun)} is {number(times.median())} "
        f"{time_unit(series)}s; the shortest is {number(times.min())} and the longest {number(times.max())}."
    )


def _on_final_sizes(series: Series, milestones: pd.DataFrame, draws: Draws) -> str:
    if len(milestones) == 1:
        return f"The final size is {final_size_text(series, milestones.iloc[0])}."

    n_determined = (milestones["determined"] == "yes").sum()
    units = counted(len(milestones), series.unit_noun)
    final_sizes = _final_size_draws(draws)
    is_complete = n_determined == len(milestones) and not exceeds_final_size(series, milestones, draws).any()
    if not (series.is_outbreak and is_complete) or final_sizes is None:
        return f"The data determine the final size in {n_determined:,} of {units}."
    return (
        f"Over all {units}, this wave is expected to reach a final size of {estimate(final_sizes.sum(axis=1))}, of "
        f"which {milestones['last_value'].sum():,.0f} have been reported."
    )


def _final_size_draws(draws: Draws) -> np.ndarray | None:
    """The (draw, unit) final sizes, or None for an early saved run that did not store them."""
    if "final_size" in draws:
        return draws["final_size"]
    is_plain_curve = "sigma2" in draws and "theta0" not in draws
    return draws["theta1"] if is_plain_curve else None


def _on_totals_above_final_sizes(series: Series, milestones: pd.DataFrame, draws: Draws) -> list[str]:
    """Under --errors drift a final size starts from the last total, so only the paper's model gives these sentences."""
    exceeding = milestones["unit"][exceeds_final_size(series, milestones, draws)]
    if len(exceeding):
        return [
            f"Do not use the final size of {listing(exceeding, MOST_EFFECTS)}, where the total so far is already "
            "higher. With --robust, a final size is never below the total so far."
        ]
    if (milestones["last_value"] > milestones["final_size"]).any():
        noise_sd = number(float(np.sqrt(np.median(draws["sigma2"]))), 2)
        return [
            f"The totals in these data are measured with error (SD {noise_sd}), so where the wave has ended, the total "
            "so far can be slightly above the final size."
        ]
    return []


def _on_groups(series: Series, differences: pd.DataFrame) -> list[str]:
    measured = differences[differences["quantity"] == "doubling_time"].dropna(subset="difference")
    if measured.empty:
        return []
    pairs = [
        f"{row['group']} minus {row['against']} is {with_interval(*bounds_of(row, 'difference'), digits=2)}"
        for _, row in measured.iterrows()
    ]
    return [f"Differences in mean doubling time, in {time_unit(series)}s: {listing(pairs, MOST_EFFECTS)}."]


def _on_covariates(series: Series, ranking: pd.DataFrame) -> str:
    clear = ranking[ranking["beta_lower"] * ranking["beta_upper"] > 0].sort_values("rank", kind="stable")
    if clear.empty:
        return "No covariate is clearly associated with the final size, the growth rate or the time of the peak."

    effects = []
    for row in clear.itertuples():
        if_positive, if_negative = DIRECTIONS[row.parameter]
        effects.append(f"{readable(row.covariate, series.design)} with {if_positive if row.beta > 0 else if_negative}")
    return f"Covariates with a clear association: {listing(effects, MOST_EFFECTS)} (see ranking.csv)."
