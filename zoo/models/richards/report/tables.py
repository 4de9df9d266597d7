"""The order of the report's sections, and the sections that are tables."""

import numpy as np
import pandas as pd

from zoo.errors import counted
from zoo.models.base import Check, Draws
from zoo.models.content import (
    Gallery,
    Listing,
    Section,
    bounds_of,
    digits_to_resolve,
    estimate_heading,
    number,
    span,
    with_interval,
)
from zoo.models.level import level_text
from zoo.models.richards.data.series import Series
from zoo.models.richards.predict.forecast import Simulate, limit_of_one_curve
from zoo.models.richards.report.figures import EpidemicCurve, covariates_section, curves_section, epidemic_curves
from zoo.models.richards.report.overview import (
    LAST_SHARE,
    NOT_DETERMINED,
    chance_text,
    exceeds_final_size,
    final_size_text,
    growth_rate_text,
    in_reading_order,
    time_unit,
    trend_text,
)
from zoo.models.richards.results import WIDEST_DETERMINED

# A unit whose last value is under this many SDs of the shared noise says little about its own curve.
SMALL_IN_NOISE_SDS = 5

GROWTH_TITLES = {"steepest_slope": "Steepest slope", "area": "Area", "baseline": "Baseline"}


def sections(
    series: Series,
    response: str,
    draws: Draws,
    tables: dict[str, pd.DataFrame],
    simulate: Simulate,
    epidemic_curve: EpidemicCurve,
    runs: Check | None,
) -> list[Section]:
    """Return the sections of results.

    Parameters
    ----------
    series : Series
    response : str
        The name of the fitted column.
    draws : dict of arrays
    tables : dict of DataFrame
        The tables of `zoo.models.richards.results`.
    simulate : callable
        From a unit and times to simulated totals.
    epidemic_curve : callable
        From a unit and a last time to its expected new counts.
    runs : Check or None
        The check for runs in the residuals, which is None under --errors drift.
    """
    drifts = runs is None
    milestones = in_reading_order(series, tables["milestones"])

    if series.is_outbreak:
        curves = epidemic_curves(series, response, milestones, epidemic_curve)
        opening = Section("Epidemic curve", [curves, _present_trend(series, milestones, drifts)])
    else:
        opening = _growth(series, milestones)

    result = [opening]
    if "differences" in tables:
        result.append(_differences(tables["differences"]))
    result.append(_final_sizes(series, milestones, draws, runs))
    result.append(_flat_times(series, milestones))
    if "ranking" in tables:
        result.append(covariates_section(series, tables["ranking"]))
    result.append(curves_section(series, response, milestones, simulate, drifts))
    return result


def _present_trend(series: Series, milestones: pd.DataFrame, drifts: bool) -> Listing:
    rows = []
    for _, row in milestones.iterrows():
        rows.append(
            {
                "Unit": row["unit"],
                f"Growth rate per {time_unit(series)}": growth_rate_text(row),
                "New counts": trend_text(series, row),
                "Chance that the peak has passed": chance_text(row["chance_peak_passed"]),
            }
        )

    caption = (
        "The growth rate is the present slope of the log of the new counts. A doubling or halving time is given where "
        f"the rate's {level_text()} interval excludes zero. A wave is nearly over if it has no clear trend, and "
        f"under {LAST_SHARE:.0%} of its final size is still to come. The peak refers to this wave only."
    )
    if not drifts:
        caption += " These trends come from the fitted curve. With --robust they would follow the recent counts."
    return Listing(pd.DataFrame(rows), caption)


def _final_sizes(series: Series, milestones: pd.DataFrame, draws: Draws, runs: Check | None) -> Section:
    is_passed = exceeds_final_size(series, milestones, draws)
    digits = 10 if series.is_count else 4
    rows = []
    for i, row in milestones.iterrows():
        caution = "already passed" if is_passed[i] else row["note"]
        rows.append(
            {
                series.unit_noun.capitalize(): row["unit"],
                f"Last {series.value_noun}": f"{row['last_value']:,.{digits}g}",
                "Final size": final_size_text(series, row),
                "Fastest growth": _time_cell(row, "inflection"),
                "Caution": "" if caution == NOT_DETERMINED else caution,
            }
        )

    n_determined = (milestones["determined"] == "yes").sum()
    blocks: list[str | Listing | Gallery] = [
        f"The final size is determined, to within a factor of {WIDEST_DETERMINED:g}, for {n_determined:,} "
        f"of {counted(len(rows), series.unit_noun)}. Each estimate is a posterior median, with its "
        f"{level_text()} credible interval.",
        f"{limit_of_one_curve(series)} {_sentence_on_errors(runs)}",
    ]
    if series.is_outbreak:
        blocks.append("Check forecasts with zoo backtest before relying on them.")

    if "sigma2" in draws and draws["sigma2"].ndim == 1:
        noise_sd = float(np.sqrt(np.median(draws["sigma2"])))
        n_small = int((milestones["last_value"] < SMALL_IN_NOISE_SDS * noise_sd).sum())
        if n_small:
            blocks.append(
                f"All {series.unit_noun}s share one noise level, with an SD of {number(noise_sd)}. That is large "
                f"compared with the values of {counted(n_small, series.unit_noun)}, whose curves therefore depend "
                "mostly on the shared prior. --pooling none avoids this."
            )

    caption = "Fastest growth is the inflection time."
    if any(row["Caution"] == "already passed" for row in rows):
        caption += " 'Already passed' means that the last value is above the final size's interval."
    return Section("Final size", [*blocks, Listing(pd.DataFrame(rows), caption)])


def _sentence_on_errors(runs: Check | None) -> str:
    if runs is None:
        return (
            "Each final size is the last reported total plus the rest of the curve. It assumes that the present drift "
            "away from the curve fades."
        )
    assumption = "The intervals also assume independent errors"
    if runs.passed:
        return f"{assumption}, and the residuals are consistent with that."
    return f"{assumption}, so they are too narrow. {runs.detail}"


def _growth(series: Series, milestones: pd.DataFrame) -> Section:
    rows = []
    for _, row in milestones.iterrows():
        cells = {series.unit_noun.capitalize(): row["unit"]}
        if "group" in row:
            cells["Group"] = row["group"]
        cells["Doubling time"] = _number_cell(row, "doubling_time")
        cells["Lag time"] = _time_cell(row, "lag_time")
        cells |= {title: _number_cell(row, name) for name, title in GROWTH_TITLES.items() if name in row}
        rows.append(cells)

    caption = (
        "The doubling time is that of the exponential phase. The lag time is when that phase, extended back as a "
        f"line on the log scale, meets the starting level. The area lies between the curve and the baseline. Each "
        f"median has its {level_text()} credible interval underneath, and times are in {time_unit(series)}s."
    )
    return Section("Growth", [Listing(pd.DataFrame(rows), caption)])


def _differences(differences: pd.DataFrame) -> Section:
    rows = []
    for _, row in differences.iterrows():
        median, lower, upper = bounds_of(row, "difference")
        rows.append(
            {
                "Groups": f"{row['group']} minus {row['against']}",
                "Quantity": row["quantity"].replace("_", " ").capitalize(),
                estimate_heading(): NOT_DETERMINED if np.isnan(median) else with_interval(median, lower, upper),
            }
        )

    caption = "Differences between the groups' means, with intervals that include the variation between replicates."
    if (differences[["units", "units_against"]] == 1).any(axis=None):
        caption += " A group with one unit has no replicates, so its intervals are too narrow."
    return Section("Differences between groups", [Listing(pd.DataFrame(rows), caption)])


def _flat_times(series: Series, milestones: pd.DataFrame) -> Section:
    names = [name for name in milestones if name.startswith("flat_") and not name.endswith(("_lower", "_upper"))]
    some_never_flatten = milestones["share_not_rising"].any()

    rows = []
    for _, row in milestones.iterrows():
        cells = {series.unit_noun.capitalize(): row["unit"]}
        for name in names:
            title = f"Reaches {100 * float(name.removeprefix('flat_')):g}%"
            cells[title] = _time_cell(row, name) if row["determined"] == "yes" else NOT_DETERMINED
        if some_never_flatten:
            cells["Never"] = f"{row['share_not_rising']:.1%}"
        rows.append(cells)

    caption = "The time at which each curve reaches each percentage of its final size, with its interval underneath."
    if some_never_flatten:
        caption += (
            " 'Never' is the posterior probability that the growth rate is not positive, so that the curve never "
            "reaches that size. The times summarise the other draws."
        )
    return Section("When it flattens", [Listing(pd.DataFrame(rows), caption)])


def _number_cell(row: pd.Series, name: str) -> str:
    """A median, with its interval underneath."""
    median, lower, upper = bounds_of(row, name)
    if np.isnan(median):
        return NOT_DETERMINED
    return f"{number(median, digits_to_resolve(lower, upper, 3))}\n{span(lower, upper)}"


def _time_cell(row: pd.Series, name: str) -> str:
    """A median time, with its interval underneath."""
    median, lower, upper = bounds_of(row, name)
    if isinstance(median, str):
        earliest = _without_shared_year(lower, median) or "long ago"
        latest = _without_shared_year(upper, median) or "far off"
        return f"{median or 'far off'}\n{earliest} to {latest}"

    if np.isfinite(upper):
        decimals = int(np.clip(1.5 - np.log10(upper - lower + 1e-6), 1, 6))
        return f"{median:.{decimals}f}\n{lower:.{decimals}f} to {upper:.{decimals}f}"
    if np.isnan(median):
        return ""
    return f"after {number(lower)}" if np.isfinite(lower) else "far off"


def _without_shared_year(label: str, median: str) -> str:
    """Leave out the year of a date if the median has the same year."""
    year, _, month_and_day = label.partition("-")
    if len(month_and_day) == len("MM-DD") and median.startswith(f"{year}-"):
        return month_and_day
    return label
