"""The parts of the report that the family's models share."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from zoo.errors import InputError, counted
from zoo.io.times import Periods
from zoo.models.base import Draws, thinned
from zoo.models.content import (
    BLUE,
    INK,
    LEVEL,
    ORANGE,
    AreaMap,
    Gallery,
    Listing,
    Plot,
    Section,
    estimate,
    log_axis,
    number,
    panel,
    quantiles,
    span,
)
from zoo.models.hiv.covariates import carried_forward
from zoo.models.hiv.model import NO_DATA, AreaModel
from zoo.models.hiv.panel import PER
from zoo.models.wording import chance_positive, rate_effects

SERIES_SHOWN = 9


def regression_blocks(model: AreaModel, draws: Draws, typical: np.ndarray) -> list[str | Listing | Gallery]:
    """The coefficients, in words and as a table. `typical` has draws of the log rate at average covariates."""
    design, beta = model.panel.design, draws["beta"]
    blocks: list[str | Listing | Gallery] = [
        f"An area with average covariates has a typical rate of {estimate(np.exp(typical))} per "
        f"{PER:,}. Here and below, a figure is the posterior median and the range is its {LEVEL:.0%} credible interval."
    ]
    blocks += rate_effects(design, model.panel.x, beta[:, 1:])
    rows = [(name, estimate(beta[:, j]), chance_positive(beta[:, j])) for j, name in enumerate(design.names) if j]
    if rows:
        blocks.append(
            Listing(
                pd.DataFrame(rows, columns=["Covariate", "Change in log rate per unit", "Chance it is positive"]),
                "Each effect holds the other covariates fixed. They are associations between areas, not causes.",
            )
        )
    return blocks


def period_axis(axes: Axes, periods: Periods) -> None:
    """Label an x axis that counts periods with the user's own times."""
    axes.xaxis.set_major_locator(MaxNLocator(3 if periods.kind else 5, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda t, _: str(periods.label(round(t)))))


def area_map(model: AreaModel, title: str, bounds: np.ndarray, palette: str, log: bool = False) -> AreaMap:
    """`bounds` has the rows of `quantiles`."""
    layout = model.panel.layout
    return AreaMap.of(title, layout.units, layout.names, bounds, palette, log, model.panel.cells_per_unit == 0)


def forecast_sections(model: AreaModel, draws: Draws, band: str, rng: np.random.Generator) -> list[Section]:
    """The next period's map and table, and a sample of the fitted series. `band` says what `fitted` gives."""
    try:
        forecast = model.predict(draws, 1, None, LEVEL, rng)
    except InputError as error:
        return [
            Section("Forecast", [f"The next period cannot be forecast. {error}"]),
            _series(model, draws, None, band, rng),
        ]
    period = forecast["time"].iloc[0]
    bounds = forecast[["rate", "rate_lower", "rate_upper"]].to_numpy().T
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
        f"Among areas with a count in {latest}, the highest rates per {PER:,} forecast for {period} are in {leaders}."
    ]
    if unseen := int((forecast["note"] == NO_DATA).sum()):
        blocks.append(
            f"There is no usable count at all for {counted(unseen, 'area')}. Forecasts there rest on other areas, "
            "and are likely too high if the counts were withheld for being small."
        )
    blocks += [
        Gallery([area_map(model, f"Forecast rate per {PER:,}, {period}", bounds, "YlOrRd", log=True)], ""),
        Listing(
            _forecast_table(model, forecast),
            " ".join([f"Areas with a count in {latest} come first.", *forecast.attrs["notes"]]),
        ),
    ]
    return [Section(f"Forecast for {period}", blocks), _series(model, draws, bounds, band, rng)]


def _forecast_table(model: AreaModel, forecast: pd.DataFrame) -> pd.DataFrame:
    data = model.panel
    last_rate = np.exp(carried_forward(data.z_grid)[:, -1])
    rows = []
    for i, row in forecast.iterrows():
        boundless = row["rate_upper"] > max(PER, 10 * np.exp(data.z.max()))  # more cases than people
        rows.append(
            {
                "Area": row["name"] if row["name"] == row["unit"] else f"{row['name']} ({row['unit']})",
                "Rate": "" if boundless else number(row["rate"]),
                "Interval": "too wide to use" if boundless else span(row["rate_lower"], row["rate_upper"]),
                "Count": "" if boundless else number(row["count"]),
                "Count interval": "" if boundless else span(row["count_lower"], row["count_upper"]),
                "Last rate seen": row["note"] or f"{number(last_rate[i])} in {data.layout.periods.label(row['seen'])}",
            }
        )
    return pd.DataFrame(rows)


def _series(
    model: AreaModel, draws: Draws, forecast: np.ndarray | None, band: str, rng: np.random.Generator
) -> Section:
    data, layout = model.panel, model.panel.layout
    size = np.bincount(data.unit, 1 / data.q, minlength=data.n_units)
    ranked = [int(i) for i in np.argsort(-size, kind="stable") if data.cells_per_unit[i] > 1]
    picks = np.unique(np.round(np.linspace(0, 1, SERIES_SHOWN) ** 2 * (len(ranked) - 1)).astype(int))
    shown = ranked if len(ranked) <= SERIES_SHOWN else [ranked[k] for k in picks]
    time, rates, some = np.arange(layout.n_periods), np.exp(data.z_grid), thinned(draws, 1000)
    plots: list[Plot | AreaMap] = []
    for i in shown:
        figure, axes = panel(layout.names[i], height=2.2, fixed=True)
        median, lower, upper = np.exp(np.clip(quantiles(model.fitted(some, i, rng)), -30, 30))
        axes.fill_between(time, lower, upper, color=BLUE, alpha=0.16, linewidth=0)
        axes.plot(time, median, color=BLUE)
        axes.plot(time, rates[i], "o", color=INK, markersize=3.5)
        if forecast is not None:
            axes.vlines(len(time), forecast[1, i], forecast[2, i], color=ORANGE, linewidth=2)
            axes.plot(len(time), forecast[0, i], "D", color=ORANGE, markersize=4.5)
        axes.set(yscale="log", ylabel=f"Rate per {PER:,}", xlim=(-0.5, len(time) + 0.5))
        log_axis(axes.yaxis)
        period_axis(axes, layout.periods)
        plots.append(Plot(figure, f"Observed, fitted and forecast rates in {layout.names[i]}"))
    caption = (
        f"{counted(len(shown), 'area')}, from the most cases to the fewest. Black dots are the data. The blue line and "
        f"band are {band}, with a {LEVEL:.0%} interval. Orange is the forecast. The scale is logarithmic."
    )
    return Section("Fitted series", [Gallery(plots, caption)])
