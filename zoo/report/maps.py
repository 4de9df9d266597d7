"""Values by area: an SVG map where there are outlines, and a ranked plot where there are none."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zoo.errors import listing
from zoo.io.bundled import county_names, county_outlines, other_counties
from zoo.io.geography import states
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import id_key
from zoo.models.content import BLUE, GREY, AreaMap, Plot, canvas, log_axis, number, shortened, with_interval
from zoo.report.scales import Scale, scale_of

WIDTH, NO_DATA = 3000, "url(#no-data)"  # the page defines that hatching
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
    scale: Scale
    has_gaps: bool
    note: str


class Ground(NamedTuple):
    """What a dataset has for drawing its maps."""

    us_counties: bool
    outlines: dict[str, list[list[int]]]
    names: dict[str, str]
    us_states: bool = False

    @classmethod
    def of(cls, dataset: Dataset) -> "Ground":
        names = dataset.geography["names"] if dataset.geography else {}
        return cls(dataset.us_counties, dataset.outlines, names, dataset.us_states)


def _outlines(units: list[str], ground: Ground) -> tuple[Outlines, dict[str, str]]:
    """Those of the units and of the areas among them that have no data, and names for them."""
    if ground.us_states and not ground.outlines:
        others = states.others(units)
        return _placed(states.outlines([*others, *units])), dict(zip(others, states.names(others), strict=True))
    others = other_counties(units) if ground.us_counties else []
    counties = _placed(county_outlines([*others, *units])) if ground.us_counties else {}
    given, known = (len(own.keys() & units) for own in (ground.outlines, counties))
    if given <= known and (not given or known >= 1000):  # the bundled nation has its insets
        return counties, dict(zip(others, county_names(others), strict=True)) if others else {}
    rings = {unit: [np.reshape(ring, (-1, 2)) for ring in own] for unit, own in ground.outlines.items() if own}
    return rings, ground.names


def draw(area_map: AreaMap, ground: Ground) -> Drawing | Plot:
    values = area_map.values
    outlines, names = _outlines(list(values.index), ground)
    absent = [unit for unit in values.index if unit not in outlines]
    if 2 * len(absent) >= len(values):
        return _ranked(area_map)
    names = names | {unit: name for unit, name in values["name"].items() if name != unit}
    known = values[~area_map.faint & np.isfinite(values["value"].to_numpy())]
    scale, said = scale_of(area_map, known["value"].to_numpy()), {}
    for row, colour in zip(known.itertuples(), scale.colours, strict=True):
        bare = np.isnan(row.lower) or np.isnan(row.upper)
        said[row.Index] = colour, number(row.value) if bare else with_interval(row.value, row.lower, row.upper)
    shapes = []
    # A town that is drawn over its county stays in sight, and an old code never hides a new one.
    for unit in sorted(outlines, key=lambda own: (own in said, -np.ptp(np.vstack(outlines[own]), axis=0).prod())):
        colour, text = said.get(unit, (NO_DATA, "no data"))
        shapes.append((_path(outlines[unit]), colour, f"{names.get(unit, unit)}: {text}"))
    note = f"{scale.note} Point at an area for its value{' and interval' * bool(known['lower'].notna().any())}."
    note += f" Not drawn: {listing(absent)}." * bool(absent)
    width, height = np.ceil(_points(outlines).max(axis=0)).astype(int)
    return Drawing(area_map.title, width, height, shapes, scale, bool(outlines.keys() - said.keys()), note.strip())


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
        state = int(states.codes([unit])[0] or int(id_key(unit)) // 1000)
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
    return "".join(parts) or "M{:.0f} {:.0f}h2v2h-2z".format(*rings[0][0])  # smaller than a step of the grid


def _ranked(area_map: AreaMap) -> Plot:
    values = area_map.values[~area_map.faint].dropna(subset="value").sort_values("value")
    log = area_map.log and (values["value"] > 0).all()  # it has no place for a raw ratio of 0
    named = len(values) <= NAMED_AREAS
    figure, axes = canvas(area_map.title, width=4.2, height=0.9 + 0.125 * len(values) if named else 3.5)
    rank = np.arange(len(values))
    axes.hlines(rank, values["lower"], values["upper"], color=GREY, linewidth=0.9, alpha=1 if named else 0.4)
    axes.plot(values["value"], rank, "o", color=BLUE, markersize=3 if named else 1.2)
    axes.set(xlabel="Median and 90% interval" if values["lower"].notna().any() else "", ylim=(-1, len(values)))
    if area_map.centre is not None:
        axes.axvline(area_map.centre, color=GREY, linewidth=0.8, linestyle="--")
    if named:
        axes.set_yticks(rank, [shortened(name, 20) for name in values["name"]], fontsize=7)
    else:
        axes.set(yticks=[], ylabel=f"All {len(values):,} with data, in order")
    if log:
        axes.set_xscale("log")
        log_axis(axes.xaxis)
    return Plot(figure, f"{area_map.title}, by area in order")
