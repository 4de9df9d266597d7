"""The colours of a map's values, and its legend. The palettes are ColorBrewer's that suit colour-blind readers."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from zoo.models.content import AreaMap

CLASSES, DIVERGING, STOPS = 7, "RdBu_r", 17
SHOWN = 0.98  # the share of the areas that a scale with no limits reaches, so that one extreme does not pale the rest
TICK_GAP = 0.13  # of the bar's length


class Scale(NamedTuple):
    colours: list[str]  # of the values
    note: str
    classes: list[tuple[str, str]]  # colour, label; or, for a continuous scale:
    gradient: list[str]
    ticks: list[tuple[float, str]]  # share of the bar's length, label


def scale_of(area_map: AreaMap, values: np.ndarray) -> Scale:
    """Continuous if the map has a centre or limits, and otherwise in classes of equal size."""
    if not len(values):
        return Scale([], "", [], [], [])
    return _classes(area_map, values) if area_map.centre is None and not area_map.limits else _bar(area_map, values)


def _colours(palette: str, places: np.ndarray) -> list[str]:
    return [to_hex(colour) for colour in colormaps[palette](0.08 + 0.84 * places)]


def _classes(area_map: AreaMap, values: np.ndarray) -> Scale:
    """The breaks are quantiles, rounded as far as keeps them apart."""
    exact = np.quantile(values, np.arange(1, CLASSES) / CLASSES)
    for digits in range(2, 6):
        breaks = np.unique([float(f"{value:.{digits}g}") for value in exact])
        if len(breaks) == len(exact):
            break
    colours, ends = _colours(area_map.palette, np.linspace(0, 1, len(breaks) + 1)), [f"{end:,g}" for end in breaks]
    labels = [f"under {ends[0]}", *map("{} to {}".format, ends, ends[1:]), f"{ends[-1]} or more"]
    own = [colours[k] for k in np.searchsorted(breaks, values, side="right")]
    return Scale(own, "Each colour covers about as many areas.", list(zip(colours, labels, strict=True)), [], [])


def _bar(area_map: AreaMap, values: np.ndarray) -> Scale:
    """About a centre, equal distances (or ratios) on either side get equally strong colours."""

    def along(numbers: object) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.clip(np.array(numbers, float), 0, None)) if area_map.log else np.array(numbers, float)

    at = along(values)
    finite = at[np.isfinite(at)] if np.isfinite(at).any() else np.zeros(1)
    middle = None if area_map.centre is None else float(along(area_map.centre))
    if area_map.limits:
        low, high = np.nan_to_num(along(area_map.limits), neginf=finite.min(), posinf=finite.max())
    else:
        reach = np.quantile(np.abs(finite - (middle or 0)), SHOWN)
        low, high = (middle or 0) + np.array([-reach, reach])
    if middle is not None:
        low, high = min(low, middle), max(high, middle)
    if high - low < 1e-9:
        low, high = low - 0.1, high + 0.1

    def painted(points: np.ndarray) -> list[str]:
        if middle is None:
            return _colours(area_map.palette, (points - low) / (high - low))
        return _colours(DIVERGING, 0.5 + (points - middle) / (2 * max(high - middle, middle - low)))

    ticks: list[tuple[float, str]] = []
    for tick in [*([] if area_map.centre is None else [area_map.centre]), *_round(low, high, area_map.log)]:
        share = float((along(tick) - low) / (high - low))
        if -1e-9 < share < 1 + 1e-9 and all(abs(share - other) > TICK_GAP for other, _ in ticks):
            ticks.append((share, f"{round(tick, 12):,g}"))
    note = "" if area_map.centre is None else f"Red is above {area_map.centre:,g} and blue is below."
    note += " Values beyond the scale take its end colours." * bool(((at < low - 1e-9) | (at > high + 1e-9)).any())
    return Scale(painted(at.clip(low, high)), note.strip(), [], painted(np.linspace(low, high, STOPS)), sorted(ticks))


def _round(low: float, high: float, log: bool) -> list[float]:
    """Places for ticks, the roundest first. With `log`, the ends are logarithms."""
    if not log:
        return list(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    decades = 10.0 ** np.arange(np.floor(low / np.log(10)), np.ceil(high / np.log(10)) + 1)
    fine = _round(np.exp(low), np.exp(high), False) if high - low < np.log(4) else []
    return [*(step * decade for step in (1, 2, 5, 3, 1.5, 7) for decade in decades), *fine]
