"""The parts of the report that the family's models share."""

from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted
from zoo.models.base import Draws, Question
from zoo.models.content import (
    LEVEL,
    AreaMap,
    Gallery,
    Listing,
    Plot,
    Section,
    bounds_of,
    estimate,
    number,
    span,
    with_interval,
)
from zoo.models.hiv.data import Panel
from zoo.models.hiv.model import AreaModel
from zoo.models.hiv.predict import NO_DATA
from zoo.models.hiv.report.series import series_section
from zoo.models.hiv.report.variation import Variation
from zoo.models.wording import chance_positive, rate_effects

SMALL_COUNT = 10  # below it, the mean of a log count is 5% or more too low


def typical_level(model: AreaModel, draws: Draws) -> np.ndarray:
    """The intercept, with the means of the trends and the season, which it trades off with."""
    means = (draws[name].reshape(-1, t.size) @ t.design.mean(axis=0) for t in model.common.terms for name in t.shapes)
    return draws["beta_std"][:, 0] + sum(means)


def regression_blocks(model: AreaModel, draws: Draws, typical: np.ndarray) -> list[str | Listing | Gallery]:
    """The coefficients, in words and as a table. `typical` has draws of the log rate at average covariates."""
    design, beta = model.panel.design, draws["beta"]
    blocks: list[str | Listing | Gallery] = [
        f"An area with average covariates has a typical {model.panel.rate_name} of "
        f"{estimate(model.panel.rate(typical))}. "
        f"Here and below, a figure is the posterior median and the range is its {LEVEL:.0%} credible interval."
    ]
    if model.panel.counts is None and np.median(model.panel.printed_counts) < SMALL_COUNT:
        blocks.append(
            f"Most counts are under {SMALL_COUNT}, and logs of such counts bias this level by more than its interval "
            "allows for. --likelihood poisson does not."
        )
    blocks += rate_effects(
        design, model.panel.x, beta[:, 1:], "the odds are" if model.panel.binomial else "the rate is"
    )
    rows = [(own.text, estimate(beta[:, j]), chance_positive(beta[:, j])) for j, own in enumerate(design.labels) if j]
    if rows:
        blocks.append(
            Listing(
                pd.DataFrame(
                    rows, columns=["Covariate", f"Change in {model.panel.scale_name} per unit", "Chance it is positive"]
                ),
                "Each effect holds the other covariates fixed. They are associations between areas, not causes.",
            )
        )
    return blocks


def area_map(
    model: AreaModel, title: str, bounds: np.ndarray, palette: str, log: bool = False, **scale: Any
) -> AreaMap:
    """`bounds` has the rows of `quantiles`."""
    layout, faint = model.panel.layout, model.panel.cells_per_unit == 0
    return AreaMap.of(title, layout.units, layout.names, bounds, palette, log, faint, **scale)


def _about_one(panel: Panel) -> float | None:
    """The centre of a map of rates, which relative risks have."""
    return 1.0 if panel.per == 1 and not panel.binomial else None


def _smoothed_maps(model: AreaModel, cells: pd.DataFrame, when: str) -> Gallery:
    """Of one period's cells. The raw rates take the smoothed ones' scale."""
    data, own = model.panel, cells.set_index("unit").reindex(model.panel.layout.units)
    lowest, highest, centre = cells["rate"].min(), cells["rate"].max(), _about_one(data)
    reach = max(highest, 1 / lowest)
    scale = {"centre": centre, "limits": (1 / reach, reach) if centre else (lowest, highest)}

    def alone(column: str) -> np.ndarray:
        return np.vstack([own[column], np.full((2, len(own)), np.nan)])

    maps: list[Plot | AreaMap] = [
        area_map(model, f"Smoothed {data.rate_name}{when}", bounds_of(own, "rate"), "YlOrRd", True, **scale),
        area_map(model, f"Raw {data.rate_name}{when}", alone("raw_rate"), "YlOrRd", True, **scale),
        area_map(model, "Chance it is above overall", alone("chance_above_overall"), "PuRd", centre=0.5, limits=(0, 1)),
    ]
    if cells["raw_rate"].isna().all():  # every count is suppressed
        del maps[1]
    caption = "Smoothing takes out the chance in the counts. "
    return Gallery(maps, f"{caption}cells.csv has them all, with estimates of any suppressed counts.")


def forecast_sections(model: AreaModel, draws: Draws, band: str, rng: np.random.Generator) -> list[Section]:
    """The next period's map and table, and a sample of the fitted series. `band` says what `fitted` gives."""
    try:
        forecast = model.predict(draws, Question(horizon=1), rng)
    except InputError as error:
        return [
            Section("Forecast", [f"The next period cannot be forecast. {error}"]),
            series_section(model, draws, None, band, rng),
        ]
    period = forecast["time"].iloc[0]
    bounds = bounds_of(forecast, "rate")
    # An area last seen long ago is often there for one freak count, so those seen latest lead.
    last_seen = np.full(model.panel.n_units, -1)
    last_seen[model.panel.unit] = model.panel.time
    forecast = forecast.assign(seen=last_seen, current=last_seen == last_seen.max())
    forecast = forecast.sort_values(["note", "current", "rate"], ascending=[True, False, False])
    latest = model.panel.layout.periods.label(last_seen.max())
    leaders = "; ".join(
        f"{row.name}, {number(row.rate)} ({span(row.rate_lower, row.rate_upper)})"
        for row in forecast[forecast["current"]].head(3).itertuples()
    )
    blocks: list[str | Listing | Gallery] = [
        f"Among areas with a count in {latest}, the {model.panel.rate_name} forecast for {period} is highest in "
        f" {leaders}."
    ]
    current = forecast[forecast["current"]]
    if len(current) > 2 and current["rate_lower"].iloc[0] <= current["rate"].median():
        blocks.append("That order is unsure: even the first one's interval includes the middle area's forecast.")
    if unseen := int((forecast["note"] == NO_DATA).sum()):
        blocks.append(
            f"There is no usable count at all for {counted(unseen, 'area')}. Forecasts there rest on other areas, "
            "and are likely too high if the counts were withheld for being small."
        )
    blocks += [
        Gallery(
            [
                area_map(
                    model,
                    f"Forecast {model.panel.rate_name}, {period}",
                    bounds,
                    "YlOrRd",
                    True,
                    centre=_about_one(model.panel),
                )
            ],
            "",
        ),
        Listing(
            _forecast_table(model, forecast),
            " ".join([f"Areas with a count in {latest} come first.", *forecast.attrs["notes"]]).replace("`", "'"),
        ),
    ]
    return [Section(f"Forecast for {period}", blocks), series_section(model, draws, forecast, band, rng)]


def _forecast_table(model: AreaModel, forecast: pd.DataFrame) -> pd.DataFrame:
    data, c, rows = model.panel, model.panel.counts, []
    last, most = np.cumsum(data.cells_per_unit) - 1, max(data.per, 1000, 10 * np.exp(data.crude_log_rates.max()))
    for i, row in forecast.iterrows():
        boundless, k = row["rate_upper"] > most, last[i]  # more cases than people
        if c is None:
            seen, count, ends = (
                number(np.exp(data.z[k])),
                number(row["count"]),
                span(row["count_lower"], row["count_upper"]),
            )
        else:
            seen = f"{c.low[k]} to {c.high[k]}" if np.isnan(c.value[k]) else f"{c.value[k]:,.0f}"
            count, ends = f"{row['count']:,.0f}", f"{row['count_lower']:,.0f} to {row['count_upper']:,.0f}"
        blank = boundless or np.isnan(row["rate"])
        rows.append(
            {
                "Area": row["name"] if row["name"] == row["unit"] else f"{row['name']} ({row['unit']})",
                "Rate": "" if blank else number(row["rate"]),
                "Interval": "too wide to use" if boundless else span(row["rate_lower"], row["rate_upper"]),
                "Count": "" if blank else count,
                "Count interval": "" if blank else ends,
                "Last rate seen" if c is None else "Last count": row["note"]
                or f"{seen} in {data.layout.periods.label(row['seen'])}",
            }
        )
    return pd.DataFrame(rows)


def level_sections(model: AreaModel, draws: Draws) -> list[Section]:
    """The underlying rates and the suppressed counts of the last fitted period, at the Poisson level."""
    if not (tables := model.tables(draws)):
        return []
    data, period = model.panel, model.panel.layout.periods.label(model.panel.time.max())
    cells, totals = (
        own[own["time"] == period] if data.layout.has_time else own for own in (tables["cells"], tables["totals"])
    )
    when = f" in {period}" * data.layout.has_time
    whole, blocks = totals.iloc[0], list[str | Listing | Gallery]()
    if whole["suppressed"]:
        blocks.append(
            f"{whole['suppressed']:,} of {whole['areas']:,} counts{when} are suppressed. The visible ones add "
            f"up to {whole['visible_count']:,.0f}, and all of them to an estimated {whole['count']:,.0f} "
            f"({whole['count_lower']:,.0f} to {whole['count_upper']:,.0f})."
        )
    blocks.append(_smoothed_maps(model, cells, when))
    if len(totals) > 2:
        rows = [
            (
                t.group,
                f"{t.areas:,} ({t.suppressed:,})",
                f"{t.visible_count:,.0f}",
                f"{t.count:,.0f} ({t.count_lower:,.0f} to {t.count_upper:,.0f})",
                f"{number(t.rate)} ({span(t.rate_lower, t.rate_upper)})",
            )
            for t in totals.itertuples()
        ]
        columns = ["Group", "Areas (suppressed)", "Visible count", "Estimated count", data.rate_name.capitalize()]
        caption = "Areas with no count, or no range for one, are left out. totals.csv has every period."
        blocks.append(Listing(pd.DataFrame(rows, columns=columns), caption))
    return [Section(f"Underlying rates{when}", blocks)]


def noise_sentences(model: AreaModel, draws: Draws, opening: str, seen: Variation | None) -> list[str]:
    """How far the counts vary beyond chance, and what the model's sigma2 does and does not say of that."""
    if model.panel.binomial:
        return [f"{opening}, the model has underlying logits vary with an SD of {estimate(np.sqrt(draws['sigma2']))}."]
    if seen is None:
        said = "Too few counts are known, or large enough, to show whether they vary by more than chance."
    else:
        everywhere = seen.areas == (model.panel.cells_per_unit > 0).sum()
        source = "the counts" if everywhere else f"the counts of the {seen.areas:,} areas with enough cases"
        said = (
            "Around each area's own level, each period's and the covariates, counts vary "
            f"{with_interval(*seen.within[:3])} times as much as chance alone would make them"
            f"{'' if seen.within.beyond_chance else ', which shows no excess at the 1% level'}. That ratio of "
            f"variances comes from {source}, with no prior, and its range is a confidence interval."
        )
    if model.panel.counts is None:
        return [
            said,
            f"The model's sigma2, {estimate(draws['sigma2'])}, is no measure of that: it also depends on the prior, "
            "and on what the model's other terms take up or leave out.",
        ]
    sd = estimate(np.sqrt(draws["sigma2"]))
    if seen is not None and seen.within.beyond_chance:
        return [said, f"{opening}, the model has underlying log rates vary with an SD of {sd}, the root of sigma2."]
    return [
        said,
        f"{opening}, the model allows underlying log rates an SD of {sd}, the root of sigma2. Its prior keeps that "
        "above zero, so rely on the upper end alone.",
    ]
