"""The report's forecasts, for each area and for totals."""

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted
from zoo.models.base import Draws, Question, thinned
from zoo.models.content import Gallery, Listing, Section, bounds_of, number, span
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.data import Panel
from zoo.models.hiv.headline import ranked_forecast
from zoo.models.hiv.predict import NO_DATA
from zoo.models.hiv.predict.tables import ABOUT_EXPECTED
from zoo.models.hiv.report.fans import fan_galleries, fan_window
from zoo.models.hiv.report.rates import area_map, count_with_interval, neutral_rate, rate_with_interval
from zoo.models.hiv.report.series import series_section
from zoo.models.hiv.spec import has_common_series
from zoo.models.level import interval_level

# Totals are forecast this many periods ahead, or as far as a fan chart shows them, from at most this many draws.
TOTALS_HORIZON = 2
TOTALS_DRAWS = 2000

# The text names this many areas with the highest forecasts.
AREAS_NAMED = 3


def forecast_sections(model: AreaModel, draws: Draws, band: str, rng: np.random.Generator) -> tuple[Section, Section]:
    """Return the section on the forecast, and the section of fitted series. `band` says what `fitted` gives."""
    try:
        forecast = model.predict(draws, Question(horizon=1, level=interval_level()), rng)
    except InputError as error:
        section = Section("Forecast", [f"The next period cannot be forecast. {error}"])
        return section, series_section(model, draws, None, band, rng)
    section = _with_fans(_forecast_section(model.panel, forecast), model, draws, rng)
    return section, series_section(model, draws, forecast, band, rng)


def _with_fans(next_period: Section, model: AreaModel, draws: Draws, rng: np.random.Generator) -> Section:
    """Open the section with fan charts of several periods, if the periods are short."""
    layout = model.panel.layout
    window = fan_window(layout)
    if window is None:
        return next_period
    try:
        fans = fan_galleries(model, draws, window, rng)
    except InputError as error:
        return Section(next_period.title, [*next_period.blocks, f"Later periods cannot be forecast. {error}"])
    title = f"Forecast for {layout.future_time(0)} to {layout.future_time(window.ahead - 1)}"
    return Section(title, [*fans, *next_period.blocks])


def _forecast_section(panel: Panel, forecast: pd.DataFrame) -> Section:
    period = forecast["time"].iloc[0]
    latest = panel.layout.periods.label(panel.time.max())

    ranked = ranked_forecast(panel, forecast)
    current = ranked[ranked["current"]]

    highest = "; ".join(f"{row['name']}, {rate_with_interval(row)}" for _, row in current.head(AREAS_NAMED).iterrows())
    blocks: list[str | Listing | Gallery] = [
        f"Among areas with a count in {latest}, the {panel.rate_name} forecast for {period} is highest in {highest}."
    ]
    if len(current) > 2 and current["rate_lower"].iloc[0] <= current["rate"].median():
        blocks.append(
            "This ranking is uncertain: even the interval of the highest area includes the forecast of the median area."
        )
    n_unseen = int((forecast["note"] == NO_DATA).sum())
    if n_unseen:
        blocks.append(
            f"There is no usable count at all for {counted(n_unseen, 'area')}. The forecasts for such areas are based "
            "on the other areas, and are probably too high if the counts were withheld for being small."
        )

    title = f"Forecast {panel.rate_name}, {period}"
    forecast_map = area_map(panel, title, bounds_of(forecast, "rate"), "YlOrRd", log=True, centre=neutral_rate(panel))
    blocks.append(Gallery([forecast_map], ""))
    caption = _caption([f"Areas with a count in {latest} come first.", *forecast.attrs["notes"]])
    blocks.append(Listing(_forecast_rows(panel, ranked), caption))
    return Section(f"Forecast for {period}", blocks)


def _forecast_rows(panel: Panel, forecast: pd.DataFrame) -> pd.DataFrame:
    """Format a forecast, which is indexed by area."""
    # An interval is of no use if it allows more cases than people, and far more than were ever seen.
    largest_useful_rate = max(panel.per, 1000, 10 * np.exp(panel.crude_log_rates.max()))
    last_cell = np.cumsum(panel.cells_per_unit) - 1
    last_heading = "Last rate seen" if panel.counts is None else "Last count"

    rows = []
    for area, row in forecast.iterrows():
        if panel.counts is None:
            count = number(row["count"])
            count_interval = span(row["count_lower"], row["count_upper"])
        else:
            count = f"{row['count']:,.0f}"
            count_interval = f"{row['count_lower']:,.0f} to {row['count_upper']:,.0f}"

        is_too_wide = row["rate_upper"] > largest_useful_rate
        is_blank = is_too_wide or np.isnan(row["rate"])
        rows.append(
            {
                "Area": row["name"] if row["name"] == row["unit"] else f"{row['name']} ({row['unit']})",
                "Rate": "" if is_blank else number(row["rate"]),
                "Interval": "too wide to use" if is_too_wide else span(row["rate_lower"], row["rate_upper"]),
                "Count": "" if is_blank else count,
                "Count interval": "" if is_blank else count_interval,
                last_heading: row["note"] or _observation(panel, last_cell[area]),
            }
        )
    return pd.DataFrame(rows)


def _observation(panel: Panel, cell: int) -> str:
    """Format what was observed in a cell: its rate, its count, or its count's range."""
    counts = panel.counts
    if counts is None:
        value = number(np.exp(panel.z[cell]))
    elif np.isnan(counts.value[cell]):
        value = f"{counts.low[cell]} to {counts.high[cell]}"
    else:
        value = f"{counts.value[cell]:,.0f}"
    return f"{value} in {panel.layout.periods.label(panel.time[cell])}"


def totals_sections(model: AreaModel, draws: Draws, rng: np.random.Generator) -> list[Section]:
    """Show the forecast totals of each group, or of all areas if there is one group."""
    by_group = len(model.shared_terms.group_names) > 1
    window = fan_window(model.panel.layout)
    horizon = window.ahead if window and not by_group else TOTALS_HORIZON
    question = Question(horizon, level=interval_level(), total_by="group" if by_group else "time")
    try:
        totals = model.predict(thinned(draws, TOTALS_DRAWS), question, rng)
    except InputError:  # The section on the forecast says why.
        return []

    rows = []
    for total in totals[totals["areas"] > 0].to_dict("records"):
        areas = f"{total['areas']:,}"
        if total["areas_left_out"]:
            areas += f" of {total['areas'] + total['areas_left_out']:,}"
        group = total["group"] if by_group else "All areas"
        rows.append((group, total["time"], count_with_interval(total), rate_with_interval(total), areas))
    columns = ["Group", "Period", "Count", model.panel.rate_name.capitalize(), "Areas"]

    blocks: list[str | Listing | Gallery] = []
    if not has_common_series(model.options):
        blocks.append(
            "This fit has no trend that the areas share, so the intervals of these totals are likely to be far too "
            "narrow. Add --robust."
        )
    blocks.append(Listing(pd.DataFrame(rows, columns=columns), _caption(totals.attrs["notes"])))
    return [Section("Forecast totals", blocks)]


def _caption(notes: list[str]) -> str:
    """Join a forecast's notes, without the note on a column that the report's tables leave out."""
    return " ".join(note for note in notes if note != ABOUT_EXPECTED).replace("`", "'")
