"""Values by area: an SVG map where there are outlines, and a ranked plot where there are none."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from zoo.errors import listing
from zoo.io.bundled import county_outlines
from zoo.io.table import id_key
from zoo.models.content import BLUE, GREY, AreaMap, Plot, canvas, log_axis, number, shortened, span

WIDTH, CLASSES, NO_DATA = 3000, 7, "#e3e6e9"
NAMED_AREAS = 70
# State code -> the left edge and width of its inset, as shares of the map's width
INSETS = {2: (0.0, 0.24), 15: (0.27, 0.12), 72: (0.72, 0.1)}

type Outlines = dict[str, list[np.ndarray]]


@dataclass(frozen=True)
class Drawing:
    title: str
    width: int
    height: int
    shapes: list[tuple[str, str, str]]  # path, colour, tooltip
    legend: list[tuple[str, str]]  # colour, label
    note: str


def draw(area_map: AreaMap, us_counties: bool, given: dict[str, list[list[int]]]) -> Drawing | Plot:
    values = area_map.values
    outlines = _placed(county_outlines(list(values.index))) if us_counties else {}
    if len(given) > len(outlines) or (given and len(outlines) < 1000):  # the bundled nation has its insets
        outlines = {
            unit: [np.array(ring, dtype=float).reshape(-1, 2) for ring in rings] for unit, rings in given.items()
        }
    if 2 * len(outlines) <= len(values):
        return _ranked(area_map)
    known = ~area_map.faint & np.isfinite(values["value"].to_numpy())
    breaks = _breaks(values["value"].to_numpy()[known])
    colours = [to_hex(c) for c in colormaps[area_map.palette](np.linspace(0.08, 0.92, len(breaks) + 1))]
    shapes = []
    for row, coloured in zip(values.itertuples(), known, strict=True):
        if row.Index in outlines:
            colour = colours[np.searchsorted(breaks, row.value, side="right")] if coloured else NO_DATA
            text = f"{number(row.value)} ({span(row.lower, row.upper)})" if coloured else "no data"
            shapes.append((_path(outlines[row.Index]), colour, f"{row.name}: {text}"))
    ends = [f"{value:,g}" for value in breaks]
    names = [f"under {ends[0]}", *map("{} to {}".format, ends, ends[1:]), f"{ends[-1]} or more"]
    legend = list(zip(colours, names, strict=True)) + ([] if known.all() else [(NO_DATA, "no data")])
    note = "Each colour covers about as many areas. Point at an area for its value and interval."
    if absent := [unit for unit in values.index if unit not in outlines]:
        note += f" Not drawn: {listing(absent)}."
    width, height = np.ceil(_points(outlines).max(axis=0)).astype(int)
    return Drawing(area_map.title, width, height, shapes, legend, note)


def _breaks(values: np.ndarray) -> np.ndarray:
    """Quantiles, rounded as far as keeps them apart."""
    exact = np.quantile(values, np.arange(1, CLASSES) / CLASSES)
    for digits in range(2, 6):
        rounded = np.unique([float(f"{value:.{digits}g}") for value in exact])
        if len(rounded) == len(exact):
            break
    return rounded


def _points(outlines: Outlines) -> np.ndarray:
    return np.concatenate([ring for rings in outlines.values() for ring in rings])


def _projected(outlines: Outlines, left: float, width: float) -> Outlines:
    """Albers' equal-area conic, fitted to the region and scaled to a square's side `width`, with y downwards."""
    degrees = _points(outlines)
    (west, south), (east, north) = np.radians([degrees.min(axis=0), degrees.max(axis=0)])
    first, second = np.sin([south + (north - south) / 6, north - (north - south) / 6])
    cone = (first + second) / 2

    def project(ring: np.ndarray) -> np.ndarray:
        longitude, latitude = np.radians(ring).T
        radius, angle = (
            np.sqrt(1 + first * second - 2 * cone * np.sin(latitude)) / cone,
            cone * (longitude - (west + east) / 2),
        )
        return np.column_stack([radius * np.sin(angle), radius * np.cos(angle)])

    whole = project(degrees)
    corner, scale = whole.min(axis=0), width / np.ptp(whole, axis=0).max()
    return {unit: [(project(r) - corner) * scale + (left, 0) for r in rings] for unit, rings in outlines.items()}


def _placed(outlines: Outlines) -> Outlines:
    """Alaska, Hawaii and Puerto Rico go below the mainland. Beside either, the other territories are left out."""
    regions: dict[int, Outlines] = {}
    for unit, rings in outlines.items():
        state = int(id_key(unit)) // 1000
        regions.setdefault(state if state in INSETS or state > 56 else 0, {})[unit] = rings
    if not regions:
        return {}
    placed = _projected(regions.pop(min(regions)), 0, WIDTH)
    top = _points(placed)[:, 1].max() - (
        0.07 * WIDTH if len(placed) > 3000 else 0
    )  # the whole nation has room beside Texas
    for state in sorted(regions.keys() & INSETS.keys()):
        inset = _projected(regions[state], *(WIDTH * share for share in INSETS[state]))
        drop = top + (0.07 * WIDTH if state == 72 else 0)
        placed |= {unit: [ring + np.array([0, drop]) for ring in rings] for unit, rings in inset.items()}
    return placed


def _path(rings: list[np.ndarray]) -> str:
    parts = []
    for ring in rings:
        points = np.round(ring).astype(int)
        steps = np.diff(points, axis=0)
        if len(steps := steps[steps.any(axis=1)]):
            parts.append(f"M{points[0, 0]} {points[0, 1]}l{' '.join(map(str, steps.ravel().tolist()))}z")
    return "".join(parts)


def _ranked(area_map: AreaMap) -> Plot:
    values = area_map.values[~area_map.faint].dropna().sort_values("value")
    named = len(values) <= NAMED_AREAS
    figure, axes = canvas(area_map.title, width=4.2, height=0.9 + 0.125 * len(values) if named else 3.5)
    rank = np.arange(len(values))
    axes.hlines(rank, values["lower"], values["upper"], color=GREY, linewidth=0.9, alpha=1 if named else 0.4)
    axes.plot(values["value"], rank, "o", color=BLUE, markersize=3 if named else 1.2)
    axes.set(xlabel="Median and 90% interval", ylim=(-1, len(values)))
    if named:
        axes.set_yticks(rank, [shortened(name, 20) for name in values["name"]], fontsize=7)
    else:
        axes.set(yticks=[], ylabel=f"All {len(values):,} with data, in order")
    if area_map.log:
        axes.set_xscale("log")
        log_axis(axes.xaxis)
    return Plot(figure, f"{area_map.title}, by area in order")
