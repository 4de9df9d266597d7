"""Maps of rates, and the report's section on the underlying rates of the last fitted period."""

from typing import Any

import numpy as np
import pandas as pd

from zoo.models.base import Draws
from zoo.models.content import AreaMap, Gallery, Listing, Plot, Section, bounds_of, number, span
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.data import Panel


def area_map(panel: Panel, title: str, bounds: np.ndarray, palette: str, **scale: Any) -> AreaMap:
    """Map a median and an interval for each area, as `quantiles` gives them. Areas without data are faint."""
    layout = panel.layout
    return AreaMap.of(title, layout.units, layout.names, bounds, palette, faint=panel.cells_per_unit == 0, **scale)


def neutral_rate(panel: Panel) -> float | None:
    """Return the value from which a map's colours diverge: 1 for relative risks, and none for other rates."""
    return 1.0 if panel.per == 1 and not panel.binomial else None


def count_with_interval(row: Any) -> str:
    """Format the count of a table's row, as in "120 (104 to 139)"."""
    return f"{row['count']:,.0f} ({row['count_lower']:,.0f} to {row['count_upper']:,.0f})"


def rate_with_interval(row: Any) -> str:
    """Format the rate of a table's row, as in "12.0 (10.4 to 13.9)"."""
    return f"{number(row['rate'])} ({span(row['rate_lower'], row['rate_upper'])})"


def rate_sections(model: AreaModel, draws: Draws) -> list[Section]:
    """Show the underlying rates and the suppressed counts of the last fitted period. The Gaussian level has none."""
    tables = model.tables(draws)
    if not tables:
        return []

    panel = model.panel
    cells = tables["cells"]
    totals = tables["totals"]
    when = ""
    if panel.layout.has_time:
        period = panel.layout.periods.label(panel.time.max())
        cells = cells[cells["time"] == period]
        totals = totals[totals["time"] == period]
        when = f" in {period}"

    blocks: list[str | Listing | Gallery] = []
    all_areas = totals.iloc[0]
    if all_areas["suppressed"]:
        blocks.append(
            f"{all_areas['suppressed']:,} of {all_areas['areas']:,} counts{when} are suppressed. The published counts "
            f"add up to {all_areas['visible_count']:,.0f}. With the suppressed counts, the estimated total is "
            f"{count_with_interval(all_areas)}."
        )
    blocks.append(_smoothed_maps(panel, cells, when))

    n_groups = len(totals) - 1
    if n_groups > 1:
        blocks.append(_totals_listing(panel, totals))
    return [Section(f"Underlying rates{when}", blocks)]


def _smoothed_maps(panel: Panel, cells: pd.DataFrame, when: str) -> Gallery:
    """Map one period's cells. The raw rates take the colour scale of the smoothed ones."""
    by_area = cells.set_index("unit").reindex(panel.layout.units)
    centre = neutral_rate(panel)
    limits = (cells["rate"].min(), cells["rate"].max())
    if centre:
        largest_ratio = max(cells["rate"].max(), 1 / cells["rate"].min())
        limits = (1 / largest_ratio, largest_ratio)
    scale = {"log": True, "centre": centre, "limits": limits}

    def without_interval(column: str) -> np.ndarray:
        return np.vstack([by_area[column], np.full((2, len(by_area)), np.nan)])

    maps: list[Plot | AreaMap] = [
        area_map(panel, f"Smoothed {panel.rate_name}{when}", bounds_of(by_area, "rate"), "YlOrRd", **scale)
    ]
    if cells["raw_rate"].notna().any():
        maps.append(area_map(panel, f"Raw {panel.rate_name}{when}", without_interval("raw_rate"), "YlOrRd", **scale))
    chance = without_interval("chance_above_overall")
    maps.append(area_map(panel, "Probability of exceeding the overall rate", chance, "PuRd", centre=0.5, limits=(0, 1)))

    caption = (
        "A smoothed rate is the model's estimate of the underlying rate, without the chance variation of a count. "
        "cells.csv has every smoothed rate, and an estimate of each suppressed count."
    )
    return Gallery(maps, caption)


def _totals_listing(panel: Panel, totals: pd.DataFrame) -> Listing:
    rows = [
        {
            "Group": total["group"],
            "Areas (suppressed)": f"{total['areas']:,} ({total['suppressed']:,})",
            "Visible count": f"{total['visible_count']:,.0f}",
            "Estimated count": count_with_interval(total),
            panel.rate_name.capitalize(): rate_with_interval(total),
        }
        for total in totals.to_dict("records")
    ]
    caption = "The totals leave out areas whose count is missing. totals.csv has the totals of every period."
    return Listing(pd.DataFrame(rows), caption)
