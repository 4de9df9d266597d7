"""The global COVID-19 time series of Johns Hopkins University's Center for Systems Science and Engineering."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.io.reading import Reading
from zoo.io.tables.spelling import as_text
from zoo.io.tables.table import Table

_PROVINCE = "Province/State"
_COUNTRY = "Country/Region"


def is_jhu(table: Table) -> bool:
    """Return whether a table has the layout of the global time series."""
    return table.has(_PROVINCE, _COUNTRY, "Lat", "Long")


def by_country(table: Table, reading: Reading, notes: list[str]) -> Table:
    """Add up each country's provinces, unless the user names the provinces' column."""
    if reading.names(_PROVINCE):
        return table

    country = table.require(_COUNTRY, "JHU")
    days = [column for column in table.columns if re.search("[0-9]", column)]
    counts = pd.DataFrame({day: table.numbers(day) for day in days})
    sums = counts.groupby(table.text(country)).sum(skipna=False)

    _, first_rows, n_rows = np.unique(table.text(country), return_index=True, return_counts=True)
    is_divided = n_rows > 1
    notes.append(
        f"The layout is that of JHU CSSE. The {n_rows[is_divided].sum():,} rows of {is_divided.sum():,} countries "
        "with provinces or territories are added up."
    )
    sums_as_text = {day: np.array([as_text(count) for count in sums[day].tolist()], dtype=object) for day in days}
    return replace(table.keep([country]).take(first_rows).with_text(sums_as_text), doubts={})
