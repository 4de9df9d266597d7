"""Which polygons border on each other, even where each was simplified by itself and they no longer meet exactly."""

from collections.abc import Mapping

import numpy as np
import shapely

from zoo.errors import counted
from zoo.io.geography.graph import Edge, pieces

# Shares of an area's width, which is the root of its size.
WIDEST_TOLERANCE, HAIRLINE, NARROW_GAP = 0.25, 0.02, 0.05
MOST_SAMPLED = 1000


def _within(shapes: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The pairs that are no further apart than the smaller of their two reaches, as (2, pair)."""
    a, b = shapely.STRtree(shapes).query(shapes, "dwithin", reach)
    smaller_asks = (reach[a] < reach[b]) | ((reach[a] == reach[b]) & (a < b))
    return np.array([a[smaller_asks], b[smaller_asks]])


def _depth_of_overlaps(shapes: np.ndarray, touching: np.ndarray, grain: float) -> float:
    """Simplifying moves a border to either side, so the gaps that it opens are as deep as the overlaps."""
    a, b = shapes[touching[:, :: 1 + touching.shape[1] // MOST_SAMPLED]]
    common = shapely.intersection(a, b)
    size, smaller = shapely.area(common), np.minimum(shapely.area(a), shapely.area(b))
    sliver = (size > grain * np.sqrt(smaller)) & (size < smaller / 4)  # not a town that is drawn over its county
    if sliver.sum() < 0.02 * len(a) or not sliver.any():
        return 0.0
    depths = 4 * size[sliver] / shapely.length(common[sliver])  # the height of a thin triangle
    return float(np.quantile(depths, 0.9))


def _width_of_seams(shapes: np.ndarray, width: np.ndarray) -> float:
    """Some maps leave a hairline between all their areas."""
    shapes = shapely.simplify(shapes, width * HAIRLINE / 20)  # distances between fine outlines are slow
    some = np.arange(len(shapes))[:: 1 + len(shapes) // 100]
    (found, _), gaps = shapely.STRtree(shapes).query_nearest(shapes[some], return_distance=True, exclusive=True)
    fine = gaps < HAIRLINE * width[some[found]]
    return 2 * float(np.quantile(gaps[fine], 0.9)) if 2 * fine.sum() > len(gaps) else 0.0


def bordering(areas: Mapping[str, shapely.Geometry], name: str, notes: list[str], warnings: list[str]) -> list[Edge]:
    """The pairs of areas that touch, to within the precision that the map itself shows."""
    units, shapes = list(areas), np.array(list(areas.values()), dtype=object)
    west, south, east, north = shapely.total_bounds(shapes)
    grain, width = 1e-8 * (max(east - west, north - south) or 1.0), np.sqrt(shapely.area(shapes))
    pairs = touching = _within(shapes, np.full(len(shapes), grain))
    tolerance = _depth_of_overlaps(shapes, touching, grain)
    if 2 * len(np.unique(touching)) < len(shapes):
        tolerance = max(tolerance, _width_of_seams(shapes, width))
    if tolerance > grain:
        pairs = _within(shapes, np.minimum(tolerance, WIDEST_TOLERANCE * width).clip(grain))
        notes.append(
            f"The borders in {name} do not meet exactly, as happens when outlines are simplified. Areas within "
            f"{tolerance:.2g} of each other, in the map's units, are taken to touch, which adds "
            f"{counted(pairs.shape[1] - touching.shape[1], 'pair')}."
        )
    edges = [(units[a], units[b]) for a, b in pairs.T]
    piece = pieces(units, edges)
    if piece.max() > 0:
        close = _within(shapes, np.maximum(NARROW_GAP * width, 2 * tolerance).clip(grain))
        if len(apart := [(units[a], units[b]) for a, b in close.T if piece[a] != piece[b]]):
            warnings.append(
                f"The map in {name} falls into {piece.max() + 1:,} pieces, but would be in "
                f"{pieces(units, edges + apart).max() + 1:,} without narrow gaps, such as that between {apart[0][0]} "
                f"and {apart[0][1]}. If such areas are neighbours, give --adjacency finer outlines or an edge list."
            )
    return edges
