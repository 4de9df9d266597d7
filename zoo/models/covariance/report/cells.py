"""Estimates as a study report's table has them, with the same decimals throughout."""

import math
from typing import NamedTuple, Self

import pandas as pd

from zoo.models.content import number
from zoo.models.level import level_text

# A response that needs more decimals than this is written to significant figures instead.
_MOST_DECIMALS = 6


def shown_intervals() -> dict[str, tuple[str, str]]:
    """Give the columns of a difference's intervals, by level: the run's own, and the 95% that a study report quotes."""
    return {level_text(): ("difference_lower", "difference_upper"), "95%": ("lower_95", "upper_95")}


def difference_headings() -> list[str]:
    """Return the headings of `Cells.difference`."""
    return ["Difference (SD)", *(f"{level} interval" for level in shown_intervals())]


class Cells(NamedTuple):
    """Writes the numbers of one table."""

    decimals: int

    @classmethod
    def resolving(cls, sds: pd.Series) -> Self:
        """Choose the decimals that give a typical SD three significant figures."""
        if sds.isna().all():
            return cls(0)
        return cls(max(0, 2 - math.floor(math.log10(sds.median()))))

    def number(self, value: float) -> str:
        return number(value) if self.decimals > _MOST_DECIMALS else f"{value:,.{self.decimals}f}"

    def with_sd(self, value: float, sd: float) -> str:
        return "not measured" if math.isnan(value) else f"{self.number(value)} ({self.number(sd)})"

    def difference(self, row: pd.Series, sd: float) -> list[str]:
        """Write the difference in a table's row, with its SD and its intervals."""
        cells = [self.with_sd(row["difference"], sd)]
        for lower, upper in shown_intervals().values():
            cells.append("" if math.isnan(sd) else f"{self.number(row[lower])} to {self.number(row[upper])}")
        return cells
