"""The pieces from which a model describes its results. All text is plain; the report escapes it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

INK, BLUE, ORANGE, GREY = "#1c2733", "#2166ac", "#c2570c", "#8a949e"
LEVEL = 0.9  # of every interval in a report
WHOLE = "inverted_cdf"  # the method of `quantiles` that gives values which a count can take
_ENDS = ("", "_lower", "_upper")  # what the columns of a median and its interval add to its name


@dataclass(frozen=True)
class Plot:
    figure: Figure
    description: str


@dataclass(frozen=True)
class AreaMap:
    """A map where the areas have outlines, and a ranked plot where they do not.

    `values` is indexed by unit and has `name`, `value`, `lower` and `upper`. Areas that are `faint`, or whose value
    is nan, have no data of their own; nan ends mean no interval. With a `centre` the colours diverge from that
    value, in place of the `palette`. Maps with the same `limits` share a scale, and values beyond take its end colours.
    """

    title: str
    values: pd.DataFrame
    faint: np.ndarray
    palette: str
    log: bool = False
    centre: float | None = None
    limits: tuple[float, float] | None = None

    @classmethod
    def of(
        cls,
        title: str,
        units: list[str],
        names: list[str],
        bounds: np.ndarray,
        palette: str,
        log: bool = False,
        faint: np.ndarray | None = None,
        centre: float | None = None,
        limits: tuple[float, float] | None = None,
    ) -> "AreaMap":
        """`bounds` has the rows of `quantiles`."""
        values = pd.DataFrame(dict(zip(("value", "lower", "upper"), bounds, strict=True)) | {"name": names}, units)
        faint = np.zeros(len(units), dtype=bool) if faint is None else faint
        return cls(title, values, faint, palette, log, centre, limits)


@dataclass(frozen=True)
class Gallery:
    """Small figures side by side on a wide screen, and one under another on a narrow one."""

    items: list[Plot | AreaMap]
    caption: str


@dataclass(frozen=True)
class Listing:
    """A table of text. A long one scrolls and can be searched."""

    rows: pd.DataFrame
    caption: str = ""
    prose: bool = False  # its cells are sentences, which wrap

    @property
    def filled(self) -> pd.DataFrame:
        """Without the columns that are empty in every row."""
        return self.rows.loc[:, (self.rows != "").any() | self.rows.empty]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[str | Listing | Gallery]


def figures_in(sections: list[Section]) -> list[Plot | AreaMap]:
    """List the plots and maps of a report's sections, in order."""
    figures = []
    for section in sections:
        for block in section.blocks:
            if isinstance(block, Gallery):
                figures += block.items
    return figures


def canvas(title: str = "", width: float = 3.6, height: float = 2.5, fixed: bool = False) -> tuple[Figure, Axes]:
    """One small figure, whose text stays legible on a phone. `fixed` margins halve the time to draw it, and
    have room for short tick labels and a y label."""
    figure = Figure(figsize=(width, height), layout=None if fixed else "constrained")
    axes = figure.add_subplot()
    if fixed:
        figure.subplots_adjust(0.68 / width, 0.3 / height, 1 - 0.3 / width, 1 - 0.28 / height)
    axes.set_title(shortened(title, int(11 * width)))
    return figure, axes


def log_axis(axis: Any) -> None:
    """Plain numbers at round places on a logarithmic axis whose limits are set."""
    low, high = axis.get_view_interval()
    ratio = high / low
    subs = (1,) if ratio > 300 else (1, 2, 5) if ratio > 7 else (1, 1.5, 2, 3, 4, 6, 8)
    if ratio > 2:
        axis.set_major_locator(LogLocator(subs=subs, numticks=8))
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_formatter(NullFormatter())


def compact(value: float, position: int | None = None) -> str:
    """A tick label, as 250k or 1.5M when it is large."""
    size, suffix = next((pair for pair in ((1e9, "B"), (1e6, "M"), (1e3, "k")) if abs(value) >= pair[0]), (1, ""))
    return f"{round(value / size, 12):g}{suffix}"


def compact_axis(axis: Any, ticks: int) -> None:
    axis.set(major_locator=MaxNLocator(ticks, steps=[1, 2, 5, 10]), major_formatter=FuncFormatter(compact))


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def number(value: float, digits: int = 3) -> str:
    """`digits` significant figures, in plain notation unless the number is extreme."""
    if math.isnan(value):
        return ""
    if value == 0 or not 1e-5 <= abs(value) < 1e10:
        return f"{value:.{digits}g}"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def _resolving(lower: float, upper: float, digits: int) -> int:
    """`digits`, or as many more as tell an interval's ends apart."""
    if not 0 < upper - lower < math.inf:
        return digits
    places = math.floor(math.log10(max(abs(lower), abs(upper)))) - math.floor(math.log10(upper - lower))
    return max(digits, min(places + 1, 7))


def span(lower: float, upper: float, digits: int = 3) -> str:
    digits = _resolving(lower, upper, digits)
    return "" if math.isnan(lower) else f"{number(lower, digits)} to {number(upper, digits)}"


def quantiles(draws: np.ndarray, level: float = LEVEL, method: Any = "linear") -> np.ndarray:
    """The median and the ends of the central interval, over the first axis."""
    return np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0, method=method)


def named(name: str, bounds: Any) -> dict[str, Any]:
    """The rows of `quantiles` as columns of a table."""
    return {name + end: row for end, row in zip(_ENDS, bounds, strict=True)}


def intervals(name: str, draws: np.ndarray, level: float = LEVEL, method: Any = "linear") -> dict[str, Any]:
    """The columns of the draws' median and central interval."""
    return named(name, quantiles(draws, level, method))


def bounds_of(table: pd.DataFrame | pd.Series, name: str) -> np.ndarray:
    """The rows of `quantiles` again, from a table's columns or from one of its rows."""
    return table[[name + end for end in _ENDS]].to_numpy().T


def estimate(draws: np.ndarray, digits: int = 3) -> str:
    """'0.44 (0.36 to 0.52)'."""
    return with_interval(*quantiles(draws), digits=digits)


def with_interval(median: float, lower: float, upper: float, *, digits: int = 3) -> str:
    return f"{number(median, _resolving(lower, upper, digits))} ({span(lower, upper, digits)})"


def beside(left: pd.DataFrame, right: pd.DataFrame, suffixes: tuple[str, str]) -> pd.DataFrame:
    """Two tables of the same rows as one. A name that both have gets the suffixes."""
    return left.merge(right, how="left", left_index=True, right_index=True, suffixes=suffixes)
