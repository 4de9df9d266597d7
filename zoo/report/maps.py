"""Values by area: an SVG map where there are outlines, and a ranked plot where there are none."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zoo.errors import listing
from zoo.models.content import BLUE, GREY, AreaMap, Plot, canvas, log_axis, number, shortened, with_interval
from zoo.models.level import level_text
from zoo.report.outlines import Basemap, all_points, placed_outlines
from zoo.report.scales import Scale, scale_of

# The hatching of an area with no data, which the page defines.
NO_DATA = "url(#no-data)"

# A ranked plot has room to name this many areas.
_MOST_NAMED = 70


class Shape(NamedTuple):
    """One area of a map."""

    path: str
    colour: str
    tooltip: str


@dataclass(frozen=True)
class Drawing:
    """A map, ready for the page's SVG or for Matplotlib."""

    title: str
    width: int
    height: int
    shapes: list[Shape]
    rings: list[list[np.ndarray]]  # of each shape
    scale: Scale
    has_gaps: bool  # whether some area has no data
    note: str


def draw(area_map: AreaMap, basemap: Basemap) -> Drawing | Plot:
    """Draw a map, or a ranked plot unless most of the areas have outlines."""
    values = area_map.values
    outlines, names = placed_outlines(list(values.index), basemap)
    undrawn = [unit for unit in values.index if unit not in outlines]
    if len(undrawn) >= len(values) / 2:
        return _ranked_plot(area_map)

    names = names | {unit: name for unit, name in values["name"].items() if name != unit}
    with_data = values[~area_map.faint & np.isfinite(values["value"].to_numpy())]
    scale = scale_of(area_map, with_data["value"].to_numpy())
    colours = dict(zip(with_data.index, scale.colours, strict=True))
    estimates = {row.Index: _estimate(row.value, row.lower, row.upper) for row in with_data.itertuples()}

    def painting_order(unit: str) -> tuple[bool, float]:
        """A town that is drawn over its county stays in sight, and an old code with no data never hides a new one."""
        bounding_area = np.ptp(np.vstack(outlines[unit]), axis=0).prod()
        return unit in colours, -bounding_area

    units = sorted(outlines, key=painting_order)
    shapes = []
    for unit in units:
        tooltip = f"{names.get(unit, unit)}: {estimates.get(unit, 'no data')}"
        shapes.append(Shape(_svg_path(outlines[unit]), colours.get(unit, NO_DATA), tooltip))

    shown = "value and interval" if with_data["lower"].notna().any() else "value"
    sentences = [scale.note, f"Point at an area for its {shown}."]
    if undrawn:
        sentences.append(f"Not drawn: {listing(undrawn)}.")

    width, height = np.ceil(all_points(outlines).max(axis=0)).astype(int)
    return Drawing(
        title=area_map.title,
        width=width,
        height=height,
        shapes=shapes,
        rings=[outlines[unit] for unit in units],
        scale=scale,
        has_gaps=any(unit not in colours for unit in outlines),
        note=" ".join(sentences).strip(),
    )


def _estimate(value: float, lower: float, upper: float) -> str:
    if np.isnan(lower) or np.isnan(upper):
        return number(value)
    return with_interval(value, lower, upper)


def _svg_path(rings: list[np.ndarray]) -> str:
    """Write rings as relative moves between whole coordinates, which keeps a national map small."""
    path = ""
    for ring in rings:
        points = np.round(ring).astype(int)
        moves = np.diff(points, axis=0)
        moves = moves[moves.any(axis=1)]
        if len(moves):
            x, y = points[0]
            path += f"M{x} {y}l{' '.join(map(str, moves.ravel().tolist()))}z"
    if path:
        return path

    # An area that is smaller than a step of the grid becomes a small square.
    x, y = rings[0][0]
    return f"M{x:.0f} {y:.0f}h2v2h-2z"


def _ranked_plot(area_map: AreaMap) -> Plot:
    values = area_map.values[~area_map.faint].dropna(subset="value").sort_values("value")
    is_named = len(values) <= _MOST_NAMED
    rank = np.arange(len(values))

    figure, axes = canvas(area_map.title, width=4.2, height=0.9 + 0.125 * len(values) if is_named else 3.5)
    axes.hlines(rank, values["lower"], values["upper"], color=GREY, linewidth=0.9, alpha=1 if is_named else 0.4)
    axes.plot(values["value"], rank, "o", color=BLUE, markersize=3 if is_named else 1.2)
    axes.set(
        xlabel=f"Median and {level_text()} interval" if values["lower"].notna().any() else "", ylim=(-1, len(values))
    )
    if area_map.centre is not None:
        axes.axvline(area_map.centre, color=GREY, linewidth=0.8, linestyle="--")

    if is_named:
        axes.set_yticks(rank, [shortened(name, 20) for name in values["name"]], fontsize=7)
    else:
        axes.set(yticks=[], ylabel=f"All {len(values):,} with data, in order")

    if area_map.log and (values["value"] > 0).all():  # A logarithmic axis has no place for a raw ratio of 0.
        axes.set_xscale("log")
        log_axis(axes.xaxis)
    return Plot(figure, f"{area_map.title}, by area in order")
