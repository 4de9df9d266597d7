"""The global time series of JHU CSSE."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.io.reading import Reading
from zoo.io.tables.table import Table, as_text

_PROVINCE, _COUNTRY = "Province/State", "Country/Region"


def is_jhu(table: Table) -> bool:
    return table.has(_PROVINCE, _COUNTRY, "Lat", "Long")


def by_country(table: Table, how: Reading, notes: list[str]) -> Table:
    """One row for each country, unless the user names the provinces' column."""
    if how.names(_PROVINCE):
        return table
    country, place = table.require(_COUNTRY, "JHU"), {table.find(name) for name in (_PROVINCE, _COUNTRY, "Lat", "Long")}
    days = [column for column in table.columns if column not in place and re.search("[0-9]", column)]
    counts = pd.DataFrame({day: table.numbers(day) for day in days}).groupby(table.text(country)).sum(skipna=False)
    _, first, sizes = np.unique(table.text(country), return_index=True, return_counts=True)
    notes.append(
        f"The layout is that of JHU CSSE. The {sizes[sizes > 1].sum():,} rows of {int((sizes > 1).sum()):,} countries "
        "with provinces or territories are added up."
    )
    summed = {day: np.array([as_text(value) for value in counts[day].tolist()], dtype=object) for day in days}
    return replace(table.keep([country]).take(first).with_text(summed), doubts={})
