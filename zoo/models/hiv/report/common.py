"""What the areas do together: their totals, their trend and their season."""

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.models.base import Draws, Question, thinned
from zoo.models.content import (
    BLUE,
    GREY,
    LEVEL,
    AreaMap,
    Gallery,
    Listing,
    Plot,
    Section,
    canvas,
    estimate,
    number,
    quantiles,
    span,
)
from zoo.models.hiv.model import AreaModel
from zoo.models.hiv.report.series import period_axis

AHEAD = 2


def totals_sections(model: AreaModel, draws: Draws, rng: np.random.Generator) -> list[Section]:
    by = "group" if len(model.common.groups) > 1 else "time"
    try:
        totals = model.predict(thinned(draws, 2000), Question(AHEAD, total_by=by), rng)
    except InputError:  # the section on the forecast says why
        return []
    rows = [
        (
            "All areas" if by == "time" else row.group,
            row.time,
            f"{row.count:,.0f} ({row.count_lower:,.0f} to {row.count_upper:,.0f})",
            f"{number(row.rate)} ({span(row.rate_lower, row.rate_upper)})",
            f"{row.areas:,}" + f" of {row.areas + row.areas_left_out:,}" * bool(row.areas_left_out),
        )
        for row in totals[totals["areas"] > 0].itertuples()
    ]
    columns = ["Group", "Period", "Count", model.panel.rate_name.capitalize(), "Areas"]
    blocks: list[str | Listing | Gallery] = []
    if not model.common.trends:
        blocks.append("This fit has no --trend. On real data, totals forecast without one have missed far too often.")
    caption = " ".join(totals.attrs["notes"]).replace("`", "'")
    return [Section("Forecast totals", [*blocks, Listing(pd.DataFrame(rows, columns=columns), caption)])]


def _ratios(model: AreaModel, title: str, label: str, ratios: np.ndarray) -> Plot:
    (median, lower, upper), (figure, axes) = quantiles(ratios), canvas(title, width=4.2)
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.fill_between(range(len(median)), lower, upper, color=BLUE, alpha=0.16, linewidth=0)
    axes.plot(median, color=BLUE)
    axes.set_ylabel(label)
    period_axis(axes, model.panel.layout.periods)
    return Plot(figure, title)


def change_sections(model: AreaModel, draws: Draws) -> list[Section]:
    """The data tell the terms of time apart only weakly, so show their sum in the average area."""
    times, seen = model.panel.layout.times, model.panel.cells_per_unit > 0
    parts = [draws[name] for name in ("alpha", "trend") if name in draws]
    for name, members in (("delta", np.arange(len(seen))), ("group_trend", model.common.group)):
        parts += [np.bincount(members, seen / seen.sum()) @ draws[name]] if name in draws else []
    said, plots, first = list[str](), list[Plot | AreaMap](), int(model.panel.time.min())
    what = "odds" if model.panel.binomial else "rate"
    if parts:
        ratio = np.exp((trend := np.sum(parts, axis=0)) - trend[:, first, None])
        plots.append(_ratios(model, "The common trend", f"{what.capitalize()} relative to {times[first]}", ratio))
        said.append(
            f"With the covariates{' and the season' * ('season' in draws)} held fixed, the average area's {what} in "
            f"{times[-1]} stood at {estimate(ratio[:, -1])} times its {what} in {times[first]}."
        )
    if "season" in draws:
        season, typical = np.exp(draws["season"]), np.median(draws["season"], axis=0)
        peak, trough = typical.argmax(), typical.argmin()
        plots.append(
            _ratios(
                model, "The season, over the first cycle", f"{what.capitalize()} relative to the cycle's middle", season
            )
        )
        said.append(
            f"The cycle of {len(typical)} periods peaks as in {times[peak]}, at "
            f"{estimate(season[:, peak] / season[:, trough])} times its trough, as in {times[trough]}."
        )
    return [Section("Change over time", [*said, Gallery(plots, f"A band is a {LEVEL:.0%} interval.")])] if plots else []
