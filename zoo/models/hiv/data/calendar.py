"""The cycles that a time column implies."""

import numpy as np

from zoo.errors import InputError
from zoo.io.tables.dataset import Dataset
from zoo.io.times.periods import Periods, read_times
from zoo.models.spec import Options

LONGEST_SOUGHT = 60
_IN_YEAR = {"D": 365.25, "M": 12.0, "Q": 4.0, "W": 52.0}


def periods_in_year(periods: Periods) -> float:
    """0 where the times are plain numbers."""
    return _IN_YEAR.get("M" if periods.day else periods.kind, 0.0) / periods.step


def likely_cycles(periods: Periods, size: int) -> list[int]:
    """The year and the week, or any length where times are numbers other than years. Data must hold two of them."""
    if periods.kind:
        lengths = [
            round(periods_in_year(periods)),
            *[7] * (periods.kind == "D" and periods.step == 1 and not periods.day),
        ]
    else:
        lengths = [round(1 / periods.step)] if 1800 < periods.start < 2200 else [*range(3, LONGEST_SOUGHT + 1)]
    return [length for length in lengths if 2 <= length <= size / 2]


def robust_for(dataset: Dataset, options: Options) -> Options:
    """A season, where months, weeks or quarters cover two years."""
    if "time" not in dataset.roles:
        return {}
    times = read_times(dataset.table, dataset.roles["time"])
    year = round(periods_in_year(Periods.behind(times)))
    return {"season": year} if 2 <= year <= 53 and len(np.unique(times.values)) >= 2 * year else {}


def check_season(length: int, periods: int, warnings: list[str]) -> None:
    if length == 1:
        raise InputError("--season is the number of periods in a cycle, so it must be 2 or more, or 0 for none.")
    if length > periods:
        raise InputError(f"--season {length} is longer than the data, which have {periods} periods.")
    if 2 * length > periods:
        warnings.append(f"{periods} periods are under two cycles of {length}: the season is hard to tell from a trend.")
