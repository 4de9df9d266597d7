"""The colours of a map's values, and its legend. The palettes are ColorBrewer's that suit colour-blind readers."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from zoo.models.content import AreaMap

_DIVERGING_PALETTE = "RdBu_r"

# Readers can tell about this many shades apart.
_N_CLASSES = 7

# The colours between which a continuous legend is interpolated.
_N_GRADIENT_STOPS = 17

# A scale with no limits reaches this share of the areas, so that one extreme value does not pale the rest.
_SHARE_REACHED = 0.98

# The least distance between ticks, as a share of the legend's length.
_TICK_GAP = 0.13

# The very ends of a palette are too near white and black, so this share of each end is not used.
_PALETTE_MARGIN = 0.08

_ROUNDING_ERROR = 1e-9


class Scale(NamedTuple):
    """A map's colours, with a legend that has either classes or a gradient."""

    colours: list[str]  # of the values
    note: str
    classes: list[tuple[str, str]]  # each colour, with its label
    gradient: list[str]
    ticks: list[tuple[float, str]]  # each share of the gradient's length, with its label


def scale_of(area_map: AreaMap, values: np.ndarray) -> Scale:
    """Colour values: continuously if the map has a centre or limits, and otherwise in classes of equal size."""
    if not len(values):
        return Scale(colours=[], note="", classes=[], gradient=[], ticks=[])
    if area_map.centre is None and not area_map.limits:
        return _quantile_scale(area_map, values)
    return _continuous_scale(area_map, values)


def _palette_colours(palette: str, shares: np.ndarray) -> list[str]:
    return [to_hex(colour) for colour in colormaps[palette](_PALETTE_MARGIN + (1 - 2 * _PALETTE_MARGIN) * shares)]


def _quantile_scale(area_map: AreaMap, values: np.ndarray) -> Scale:
    """The breaks are quantiles, rounded as far as keeps them apart."""
    quantiles = np.quantile(values, np.arange(1, _N_CLASSES) / _N_CLASSES)
    for digits in range(2, 6):
        breaks = np.unique([float(f"{quantile:.{digits}g}") for quantile in quantiles])
        if len(breaks) == len(quantiles):
            break

    class_colours = _palette_colours(area_map.palette, np.linspace(0, 1, len(breaks) + 1))
    ends = [f"{end:,g}" for end in breaks]
    labels = [f"under {ends[0]}", *(f"{low} to {high}" for low, high in pairwise(ends)), f"{ends[-1]} or more"]
    return Scale(
        colours=[class_colours[index] for index in np.searchsorted(breaks, values, side="right")],
        note="Each colour covers about the same number of areas.",
        classes=list(zip(class_colours, labels, strict=True)),
        gradient=[],
        ticks=[],
    )


def _position(area_map: AreaMap, values: Any) -> np.ndarray:
    """Place values along a continuous scale, which is their logarithm on a logarithmic map."""
    values = np.array(values, dtype=float)
    if not area_map.log:
        return values
    with np.errstate(divide="ignore"):
        return np.log(np.clip(values, 0, None))


def _continuous_scale(area_map: AreaMap, values: np.ndarray) -> Scale:
    """About a centre, equal distances (or ratios) on either side get equally strong colours."""
    positions = _position(area_map, values)
    centre = None if area_map.centre is None else float(_position(area_map, area_map.centre))
    low, high = _scale_ends(area_map, positions, centre)

    def colours_at(points: np.ndarray) -> list[str]:
        if centre is None:
            return _palette_colours(area_map.palette, (points - low) / (high - low))
        half_range = max(high - centre, centre - low)
        return _palette_colours(_DIVERGING_PALETTE, 0.5 + (points - centre) / (2 * half_range))

    sentences = []
    if area_map.centre is not None:
        sentences.append(f"Red is above {area_map.centre:,g} and blue is below.")
    if positions.min() < low - _ROUNDING_ERROR or positions.max() > high + _ROUNDING_ERROR:
        sentences.append("Values beyond the scale have the colours of its ends.")

    return Scale(
        colours=colours_at(positions.clip(low, high)),
        note=" ".join(sentences),
        classes=[],
        gradient=colours_at(np.linspace(low, high, _N_GRADIENT_STOPS)),
        ticks=_ticks(area_map, low, high),
    )


def _scale_ends(area_map: AreaMap, positions: np.ndarray, centre: float | None) -> tuple[float, float]:
    finite = positions[np.isfinite(positions)]
    if not len(finite):
        finite = np.zeros(1)

    if area_map.limits:
        low, high = np.nan_to_num(_position(area_map, area_map.limits), neginf=finite.min(), posinf=finite.max())
    else:
        middle = centre or 0
        half_range = np.quantile(np.abs(finite - middle), _SHARE_REACHED)
        low = middle - half_range
        high = middle + half_range

    if centre is not None:
        low = min(low, centre)
        high = max(high, centre)
    if high - low < _ROUNDING_ERROR:
        return low - 0.1, high + 0.1
    return low, high


def _ticks(area_map: AreaMap, low: float, high: float) -> list[tuple[float, str]]:
    """Label the centre, and then the roundest values that there is room for."""
    candidates = _round_values_on_log_scale(low, high) if area_map.log else _round_values(low, high)
    if area_map.centre is not None:
        candidates.insert(0, area_map.centre)

    ticks: list[tuple[float, str]] = []
    for value in candidates:
        share = float((_position(area_map, value) - low) / (high - low))
        is_on_scale = -_ROUNDING_ERROR < share < 1 + _ROUNDING_ERROR
        if is_on_scale and all(abs(share - taken) > _TICK_GAP for taken, _ in ticks):
            ticks.append((share, f"{round(value, 12):,g}"))
    return sorted(ticks)


def _round_values(low: float, high: float) -> list[float]:
    return list(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))


def _round_values_on_log_scale(log_low: float, log_high: float) -> list[float]:
    """List round values, the roundest first. A range of less than fourfold needs evenly spaced values too."""
    decades = 10.0 ** np.arange(np.floor(log_low / np.log(10)), np.ceil(log_high / np.log(10)) + 1)
    values = [multiple * decade for multiple in (1, 2, 5, 3, 1.5, 7) for decade in decades]
    if log_high - log_low < np.log(4):
        values += _round_values(np.exp(log_low), np.exp(log_high))
    return values
