"""Find which polygons border on each other (queen contiguity), even where they no longer meet exactly.

Outlines that were simplified one at a time overlap in places and part in others. The tolerance for gaps is measured
from the map itself, so a map whose borders meet exactly gets none. An area's width is the square root of its size.
"""

from collections.abc import Mapping

import numpy as np
import shapely

from zoo.errors import counted
from zoo.io.geography.graph import Edge, connected_components

MAX_TOLERANCE = 0.25  # Of an area's width. A wider gap could hold another area.
HAIRLINE = 0.02  # Of an area's width. A narrower gap round most areas is an artefact of drawing.
NARROW_GAP = 0.05  # Of an area's width. A narrower gap that splits the map gets a warning.
ROUNDING = 1e-8  # Of the map's extent. Closer points are the same point.
MAX_SLIVER = 0.25  # Of the smaller area's size. A larger overlap is, say, a town drawn over its county.
MIN_SLIVER_SHARE = 0.02  # If fewer pairs than this overlap, the map was not simplified.
GAP_QUANTILE = 0.9
SAMPLED_PAIRS = 1000  # Intersections are slow, and these are enough for a quantile.
SAMPLED_SHAPES = 100  # So are distances.


def _pairs_within(shapes: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return the pairs that are no further apart than the smaller of their two reaches, with shape (2, pair)."""
    source, target = shapely.STRtree(shapes).query(shapes, "dwithin", reach)
    has_smaller_reach = (reach[source] < reach[target]) | ((reach[source] == reach[target]) & (source < target))
    return np.array([source[has_smaller_reach], target[has_smaller_reach]])


def _overlap_depth(shapes: np.ndarray, touching: np.ndarray, resolution: float) -> float:
    """Return the depth of most overlaps. Simplifying moves a border to either side, so the gaps are as deep."""
    stride = 1 + touching.shape[1] // SAMPLED_PAIRS
    first, second = shapes[touching[:, ::stride]]
    overlaps = shapely.intersection(first, second)
    overlap_size = shapely.area(overlaps)
    smaller_size = np.minimum(shapely.area(first), shapely.area(second))

    is_sliver = (overlap_size > resolution * np.sqrt(smaller_size)) & (overlap_size < MAX_SLIVER * smaller_size)
    if not is_sliver.any() or is_sliver.mean() < MIN_SLIVER_SHARE:
        return 0.0
    depths = 4 * overlap_size[is_sliver] / shapely.length(overlaps[is_sliver])  # The height of a thin triangle.
    return float(np.quantile(depths, GAP_QUANTILE))


def _hairline_width(shapes: np.ndarray, widths: np.ndarray) -> float:
    """Return a tolerance that bridges the hairline which some maps leave between all their areas."""
    shapes = shapely.simplify(shapes, widths * HAIRLINE / 20)  # Distances between fine outlines are slow.
    sample = np.arange(len(shapes))[:: 1 + len(shapes) // SAMPLED_SHAPES]
    (source, _), gaps = shapely.STRtree(shapes).query_nearest(shapes[sample], return_distance=True, exclusive=True)

    is_hairline = gaps < HAIRLINE * widths[sample[source]]
    if is_hairline.sum() <= len(gaps) / 2:
        return 0.0
    return 2 * float(np.quantile(gaps[is_hairline], GAP_QUANTILE))


def bordering(areas: Mapping[str, shapely.Geometry], name: str, notes: list[str], warnings: list[str]) -> list[Edge]:
    """Return the pairs of areas that touch, to within the precision that the map itself shows.

    A note gives any tolerance that is used, and a warning names a narrow gap that still splits the map `name`.
    """
    units = list(areas)
    shapes = np.array(list(areas.values()), dtype=object)
    widths = np.sqrt(shapely.area(shapes))
    west, south, east, north = shapely.total_bounds(shapes)
    resolution = ROUNDING * (max(east - west, north - south) or 1.0)

    touching = _pairs_within(shapes, np.full(len(shapes), resolution))
    tolerance = _overlap_depth(shapes, touching, resolution)
    if len(np.unique(touching)) < len(shapes) / 2:
        tolerance = max(tolerance, _hairline_width(shapes, widths))

    pairs = touching
    if tolerance > resolution:
        pairs = _pairs_within(shapes, np.minimum(tolerance, MAX_TOLERANCE * widths).clip(resolution))
        notes.append(
            f"The borders in {name} do not meet exactly, as happens when outlines are simplified. Areas within "
            f"{tolerance:.2g} of each other, in the map's units, are taken to touch, which adds "
            f"{counted(pairs.shape[1] - touching.shape[1], 'pair')}."
        )
    edges = [(units[first], units[second]) for first, second in pairs.T]

    component = connected_components(units, edges)
    if component.max() == 0:
        return edges

    close = _pairs_within(shapes, np.maximum(NARROW_GAP * widths, 2 * tolerance).clip(resolution))
    gaps = [(units[first], units[second]) for first, second in close.T if component[first] != component[second]]
    if gaps:
        n_pieces_without_gaps = connected_components(units, edges + gaps).max() + 1
        warnings.append(
            f"The map in {name} falls into {component.max() + 1:,} pieces, but would be in {n_pieces_without_gaps:,} "
            f"without narrow gaps, such as that between {' and '.join(gaps[0])}. If such areas are neighbours, give "
            "--adjacency finer outlines or an edge list."
        )
    return edges
