"""The pieces from which a model describes its results: sections, figures, intervals and numbers in words.

All text is plain, and the report escapes it. Bounds are a median and the two ends of a central credible interval,
along the first axis of an array.
"""

import math
from dataclasses import dataclass
from typing import Any, Final, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from zoo.models.level import interval_level, level_text

INK = "#1c2733"
BLUE = "#2166ac"
ORANGE = "#c2570c"
GREY = "#8a949e"

# The method of `quantiles` that gives values which a count can take.
WHOLE: Final = "inverted_cdf"

# What the columns of a quantity's bounds add to its name.
_BOUND_SUFFIXES = ("", "_lower", "_upper")

# About this many characters of a title fit in an inch.
_TITLE_CHARACTERS_PER_INCH = 11

# The margins of a figure with a fixed layout, in inches.
_LEFT_MARGIN = 0.68
_BOTTOM_MARGIN = 0.3
_RIGHT_MARGIN = 0.3
_TOP_MARGIN = 0.28

# Numbers outside this range are written with an exponent.
_SMALLEST_PLAIN = 1e-5
_LARGEST_PLAIN = 1e10

# An interval spans at least this many steps of its last digit.
_LEAST_STEPS = 3

# However narrow an interval is, its ends get no more significant figures than this.
_MOST_DIGITS = 7


@dataclass(frozen=True)
class Plot:
    """A figure, with the text that stands in for it for a reader who cannot see it."""

    figure: Figure
    description: str


@dataclass(frozen=True)
class AreaMap:
    """Values by area, which are drawn as a map where the areas have outlines, and as a ranked plot otherwise.

    Attributes
    ----------
    title : str
    values : pd.DataFrame
        Indexed by unit, with `name`, `value`, `lower` and `upper`. A nan value means no data, and nan ends no interval.
    faint : ndarray of bool, shape (area,)
        The areas that have no data of their own.
    palette : str
        A Matplotlib colour map.
    log : bool
        Whether the scale is logarithmic.
    centre : float, optional
        A value from which the colours diverge, in place of `palette`.
    limits : pair of float, optional
        The ends of the scale, so that several maps can share it. Values beyond the ends take the end colours.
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
    ) -> Self:
        """Make a map from the areas' ids, their names and their `bounds`, of shape (3, area)."""
        median, lower, upper = bounds
        values = pd.DataFrame({"value": median, "lower": lower, "upper": upper, "name": names}, index=units)
        if faint is None:
            faint = np.zeros(len(units), dtype=bool)
        return cls(title, values, faint, palette, log=log, centre=centre, limits=limits)


@dataclass(frozen=True)
class Gallery:
    """Small figures, side by side on a wide screen and one under another on a narrow one."""

    items: list[Plot | AreaMap]
    caption: str


@dataclass(frozen=True)
class Listing:
    """A table of text. A long table scrolls and can be searched. The cells of a `prose` table wrap."""

    rows: pd.DataFrame
    caption: str = ""
    prose: bool = False

    @property
    def filled(self) -> pd.DataFrame:
        """The table without the columns that are empty in every row."""
        if self.rows.empty:
            return self.rows
        return self.rows.loc[:, (self.rows != "").any()]


@dataclass(frozen=True)
class Section:
    """A titled part of a report, made of paragraphs, tables and galleries."""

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
    """Make one small figure, whose text stays legible on a phone.

    Parameters
    ----------
    title : str
    width, height : float
        In inches.
    fixed : bool
        Whether to fix the margins, which halves the time to draw. They leave room for short ticks and a y label.
    """
    figure = Figure(figsize=(width, height), layout=None if fixed else "constrained")
    axes = figure.add_subplot()
    if fixed:
        figure.subplots_adjust(
            left=_LEFT_MARGIN / width,
            bottom=_BOTTOM_MARGIN / height,
            right=1 - _RIGHT_MARGIN / width,
            top=1 - _TOP_MARGIN / height,
        )
    axes.set_title(shortened(title, int(_TITLE_CHARACTERS_PER_INCH * width)))
    return figure, axes


def log_axis(axis: Any) -> None:
    """Put plain numbers at round places on a logarithmic axis whose limits are set. A shorter range gets more ticks."""
    low, high = axis.get_view_interval()
    ratio = high / low
    if ratio > 300:
        axis.set_major_locator(LogLocator(subs=(1,), numticks=8))
    elif ratio > 7:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=8))
    elif ratio > 2:
        axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 6, 8), numticks=8))
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))

    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_formatter(NullFormatter())


def compact(value: float, position: int | None = None) -> str:
    """Write a tick label, as 250k or 1.5M when it is large. Matplotlib passes the unused `position`."""
    for size, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{round(value / size, 12):g}{suffix}"
    return f"{round(float(value), 12):g}"


def compact_axis(axis: Any, ticks: int) -> None:
    """Give an axis at most about `ticks` round ticks, with `compact` labels."""
    axis.set(major_locator=MaxNLocator(ticks, steps=[1, 2, 5, 10]), major_formatter=FuncFormatter(compact))


def shortened(text: str, most: int) -> str:
    """Cut text to `most` characters, ending in an ellipsis if anything is lost."""
    return text if len(text) <= most else text[: most - 1] + "…"


def _order_of_magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def number(value: float, digits: int = 3) -> str:
    """Write a number to `digits` significant figures, in plain notation unless it is extreme. Nan is left blank."""
    if math.isnan(value):
        return ""
    general = f"{value:.{digits}g}"
    if not _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN:
        return general

    rounded = float(general)
    decimals = max(0, digits - 1 - _order_of_magnitude(rounded))
    return f"{rounded:,.{decimals}f}"


def digits_to_resolve(lower: float, upper: float, digits: int) -> int:
    """Give `digits`, or as many more as tell an interval's ends apart from each other and from its middle."""
    width = upper - lower
    if not 0 < width < math.inf:
        return digits
    last_place = _order_of_magnitude(width / _LEAST_STEPS)
    if float(lower).is_integer() and float(upper).is_integer():
        last_place = max(last_place, 0)  # Counts get no decimals.
    needed = _order_of_magnitude(max(abs(lower), abs(upper))) - last_place + 1
    return max(digits, min(needed, _MOST_DIGITS))


def span(lower: float, upper: float, digits: int = 3) -> str:
    """Write an interval, as '0.36 to 0.52'."""
    if math.isnan(lower):
        return ""
    digits = digits_to_resolve(lower, upper, digits)
    return f"{number(lower, digits)} to {number(upper, digits)}"


def with_interval(median: float, lower: float, upper: float, *, digits: int = 3) -> str:
    """Write an estimate with its interval, as '0.44 (0.36 to 0.52)'."""
    return f"{number(median, digits_to_resolve(lower, upper, digits))} ({span(lower, upper, digits)})"


def estimate(draws: np.ndarray, digits: int = 3) -> str:
    """Write the median and interval of one quantity's draws, as '0.44 (0.36 to 0.52)'."""
    return with_interval(*quantiles(draws), digits=digits)


def estimate_heading() -> str:
    """Give the heading of a column of estimates, as 'Median (90% interval)'."""
    return f"Median ({level_text()} interval)"


def quantiles(draws: np.ndarray, level: float | None = None, method: Any = "linear") -> np.ndarray:
    """Give the bounds, of shape (3, ...), of draws of shape (draw, ...).

    The default `level` is the one in force, and `method` is `np.quantile`'s.
    """
    if level is None:
        level = interval_level()
    return np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0, method=method)


def named(name: str, bounds: Any) -> dict[str, Any]:
    """Give bounds as the columns NAME, NAME_lower and NAME_upper."""
    return {name + suffix: values for suffix, values in zip(_BOUND_SUFFIXES, bounds, strict=True)}


def intervals(name: str, draws: np.ndarray, level: float | None = None, method: Any = "linear") -> dict[str, Any]:
    """Give the bounds of draws as the columns NAME, NAME_lower and NAME_upper."""
    return named(name, quantiles(draws, level, method))


def bounds_of(table: pd.DataFrame | pd.Series, name: str) -> np.ndarray:
    """Take bounds back out of a table's columns, or out of one of its rows."""
    return table[[name + suffix for suffix in _BOUND_SUFFIXES]].to_numpy().T


def beside(left: pd.DataFrame, right: pd.DataFrame, suffixes: tuple[str, str]) -> pd.DataFrame:
    """Join two tables of the same rows. A column name that both have gets the suffixes."""
    return left.merge(right, how="left", left_index=True, right_index=True, suffixes=suffixes)
