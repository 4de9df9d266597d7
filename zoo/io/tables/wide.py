"""Make a table long if it has a column for each period or visit."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io import limits
from zoo.io.reading import Reading
from zoo.io.tables.spelling import NUMBER, name_key
from zoo.io.tables.table import Table
from zoo.io.times import dates, visits, weeks

type Series = dict[str, str]  # The column that holds one quantity at each time.

# A heading is a stem, which names the quantity, and a time.
_STEM_AND_DATE = re.compile(r"(?P<stem>[^0-9]*?)[ _.-]*(?P<time>[0-9].*)")
_STEM_AND_NUMBER = re.compile(r"(?P<stem>[^0-9]*?)[ _.]*(?P<time>[0-9]+(?:\.[0-9]+)?)")
_YEAR_AND_STEM = re.compile(r"(?P<time>(?:18|19|20)[0-9]{2})[ _.]+(?P<stem>[^0-9]+)")

# A footnote's mark or a remark, such as "(provisional)", after a time.
_REMARK = re.compile(r"(?<=[0-9]) ?([*\u2020\u2021]+|\([^()]*\)|\[[^\]]*\])$")
_CALENDAR_TIME = re.compile("(18|19|20|21)[0-9]{2}([-QWw].*)?")

# Stems that name the time and no quantity. R puts an X before a name that starts with a digit.
_TIME_STEMS = {"", "t", "yr", "year", "time", "day", "week", "wk", "month", "visit", "wave", "period"}
_R_PREFIX = "x"
_BARE_STEMS = _TIME_STEMS | {_R_PREFIX}

# Headings such as week2, 3 months or follow-up, once the stem of the quantity is removed.
_LENGTH_OF_TIME = r"(?:hours?|hrs?|days?|weeks?|wks?|months?|mos?|years?|yrs?)"
_TIMED_HEADING = re.compile(rf"{_LENGTH_OF_TIME}[0-9.]+|[0-9.]+{_LENGTH_OF_TIME}")
_VISIT_HEADING = re.compile(r"screen(ing)?|run-?in|base(-?line)?|bl|pre|post|final|end(point)?|follow-?up|eot|eos")


@dataclass(frozen=True)
class _WideLayout:
    """The columns of a wide table, by quantity. `main` is the stem that is likeliest to be the response."""

    main: str
    quantities: dict[str, Series]


def lengthen(table: Table, reading: Reading, notes: list[str]) -> Table:
    """Make a table long if it has no time column, and has headings such as 2015, 3/1/20, cases_2015 or week1.

    Returns
    -------
    Table
        The long table, or `table` itself if it is not wide. The long table has a warning if a column that looks like
        a period was not read as one.

    Raises
    ------
    InputError
        If the headings' dates could be read in two ways, or if two columns hold one quantity at one time.
    """
    long_columns = reading.times if reading.joined else reading.times + reading.values
    if not reading.times or table.find_all(long_columns):
        return table
    layout = _visit_layout(table, reading) or _period_layout(table, reading)
    if layout is None:
        return table

    headings = list(layout.quantities[layout.main].values())
    times = list(dict.fromkeys(time for series in layout.quantities.values() for time in series))
    quantities = _named_quantities(layout, table.name, reading)
    time_column = _time_column_name(layout, times[0], reading)

    used = {column for series in quantities.values() for column in series.values()}
    fixed = [column for column in table.columns if column not in used]
    for column in fixed:
        if name_key(column) in map(name_key, quantities):
            raise InputError(
                f"{table.name} has both a column '{column}' and a column with that name for each period. Rename one "
                "of them."
            )

    note = (
        f"{table.name} is wide: its {len(used):,} columns from {headings[0]} to {headings[-1]} are read as "
        f"{listing(quantities)} by {time_column}, {times[0]} to {times[-1]}."
    )
    unexpected = [column for column in fixed if name_key(column) not in reading.expected]
    numeric = [column for column in unexpected if table.matches(column, NUMBER).mean() > 0.5]
    if numeric:
        note += (
            f" These columns are not read as periods: {listing(numeric)}. If one is a period, give it a heading like "
            "those of the other periods."
        )
    notes.append(note)

    like_periods = [column for column in numeric if _looks_like_period(column, layout, reading)]
    if like_periods:
        table = table.with_warning(_unread_periods_warning(table, like_periods, headings, reading))
    return stacked(table, fixed, time_column, times, quantities)


def stacked(table: Table, fixed: list[str], key: str, labels: list[str], quantities: dict[str, Series]) -> Table:
    """Make a row for each of a wide table's rows and each label. Every value's origin names its heading.

    Parameters
    ----------
    table : Table
        The wide table.
    fixed : list of str
        The columns to repeat for every label.
    key : str
        The name of the new column of labels.
    labels : list of str
        The times or units that the wide columns stand for.
    quantities : dict
        For each new column of values, the wide column of each label. The value is empty for a label that has none.

    Returns
    -------
    Table
        A table of ``len(table) * len(labels)`` rows, in which the label changes fastest.
    """
    limits.require_table(len(table) * len(labels), len(fixed) + len(quantities) + 1, f"{table.name}, made long,")
    repeated = table.keep(fixed or table.columns[:1]).take(np.repeat(np.arange(len(table)), len(labels)))

    new_columns = {key: np.tile(np.array(labels, dtype=object), len(table))}
    origins = {column: repeated.origins[column] for column in fixed} | {key: repeated.row_origins}
    empty = np.full(len(table), "", dtype=object)
    for name, series in quantities.items():
        by_label = [table.text(series[label]) if label in series else empty for label in labels]
        headings = np.array([f", under {series.get(label, label)}" for label in labels], dtype=object)
        new_columns[name] = np.column_stack(by_label).ravel()
        origins[name] = np.add.outer(table.row_origins, headings).ravel()

    frame = pd.concat([repeated.frame[fixed], pd.DataFrame(new_columns, dtype=object)], axis=1)
    return Table(table.name, frame, origins, codings=table.codings, warnings=table.warnings)


def _visit_layout(table: Table, reading: Reading) -> _WideLayout | None:
    """Take whole headings as visits, if ``--visits`` lists them or if they mix units, as week2 and month3 do."""
    if not reading.visits or reading.joined:
        return None

    if reading.listed_visits and table.has(*reading.listed_visits):
        columns = table.find_all(reading.listed_visits)
        if not all(re.fullmatch(NUMBER, column) for column in columns):
            return _WideLayout("", {"": {column: column for column in columns}})

    unnamed = [column for column in table.columns if not reading.names(column)]
    timed = [column for column in unnamed if _TIMED_HEADING.fullmatch(name_key(column))]
    if len({visits.days_in_unit(column) for column in timed}) < 2:
        return None
    columns = [column for column in unnamed if column in timed or visits.is_opening_visit(column)]
    return _WideLayout("", {"": {column: column for column in columns}})


def _period_layout(table: Table, reading: Reading) -> _WideLayout | None:
    """Find the main series of columns, and the other quantities that are given at its times."""
    candidates = _series_by_stem(table, reading)
    response_keys = set(map(name_key, reading.values))

    def could_be_covariates(stem: str, series: Series) -> bool:
        """Return whether the columns of a joined file are like x1 and x2, or income_2010 and income_2014."""
        return not _in_calendar(series) or (name_key(stem) not in _BARE_STEMS and len(series) <= 2)

    def is_clearly_periods(stem: str, series: Series) -> bool:
        return name_key(stem) in _TIME_STEMS | response_keys or _in_calendar(series)

    def rank(stem: str) -> tuple[bool, bool, bool, int]:
        series = candidates[stem]
        return name_key(stem) in response_keys, _in_calendar(series), name_key(stem) != _R_PREFIX, len(series)

    if reading.joined:
        candidates = {stem: series for stem, series in candidates.items() if not could_be_covariates(stem, series)}
    elif not any(is_clearly_periods(stem, series) for stem, series in candidates.items()):
        candidates = {stem: series for stem, series in candidates.items() if name_key(stem) != _R_PREFIX}
    if not candidates:
        return None

    main = max(candidates, key=rank)
    quantities = {}
    for stem, series in candidates.items():
        if series.keys() == candidates[main].keys() or (_in_calendar(series) and _in_calendar(candidates[main])):
            quantities[stem] = series
    return _WideLayout(main, quantities)


def _series_by_stem(table: Table, reading: Reading) -> dict[str, Series]:
    """Group the headings that have a time by their stem. A group with a column that the user named is left out."""
    stems_and_times = _dated_headings(table, reading.date_order)
    if len(stems_and_times) < 2:
        for column in table.columns:
            heading = _REMARK.sub("", column)
            match = _STEM_AND_NUMBER.fullmatch(heading) or _YEAR_AND_STEM.fullmatch(heading)
            if match:
                stems_and_times[column] = match["stem"], match["time"]

    first_spelling: dict[str, str] = {}
    by_stem: dict[str, Series] = {}
    for column, (stem, time) in stems_and_times.items():
        series = by_stem.setdefault(first_spelling.setdefault(name_key(stem), stem), {})
        if time in series:
            raise InputError(f"{table.name} has two columns for {time}: '{series[time]}' and '{column}'. Remove one.")
        series[time] = column

    several = {stem: series for stem, series in by_stem.items() if len(series) > 1}
    return {stem: series for stem, series in several.items() if not any(map(reading.names, series.values()))}


def _dated_headings(table: Table, date_order: str | None) -> dict[str, tuple[str, str]]:
    """Return the stem and the ISO time of each heading that has a date."""
    stems_and_times = {}
    for column in table.columns:
        heading = _REMARK.sub("", column)
        match = _STEM_AND_DATE.fullmatch(heading)
        if match and not dates.readings([heading], date_order):
            stems_and_times[column] = match["stem"], match["time"].replace("_", "-")
        else:
            stems_and_times[column] = "", heading

    times = [time for _, time in stems_and_times.values()]
    readings = dates.readings(times, date_order)
    if len(readings) > 1:
        value, problem = dates.doubt(readings)
        raise InputError(f"{table.name}: the heading '{value}' {problem}")

    # Numbered weeks stay as they are, since their calendar is settled with all the files at hand.
    iso = next(iter(readings.values()), {}) | {time: time for time in times if weeks.numbered(time)}
    return {column: (stem, iso[time]) for column, (stem, time) in stems_and_times.items() if time in iso}


def _in_calendar(times: Collection[str]) -> bool:
    return all(map(_CALENDAR_TIME.fullmatch, times))


def _names_no_quantity(layout: _WideLayout) -> bool:
    """Return whether the main headings are only times, such as 2015, week1 or Y2015."""
    stem = name_key(layout.main)
    return stem in _BARE_STEMS or (stem == "y" and _in_calendar(layout.quantities[layout.main]))


def _named_quantities(layout: _WideLayout, file_name: str, reading: Reading) -> dict[str, Series]:
    """Name a quantity whose headings are only times: as the model names it, or else after its file."""
    if not _names_no_quantity(layout):
        return layout.quantities
    name = reading.values[0] if reading.values else re.sub(r"\W+", "_", Path(file_name).stem)
    return {name if stem == layout.main else stem: series for stem, series in layout.quantities.items()}


def _time_column_name(layout: _WideLayout, first_time: str, reading: Reading) -> str:
    """Choose the best of the names by which the model will find the time."""
    kind = name_key(layout.main)
    if _in_calendar(layout.quantities[layout.main]):
        kind = "year" if len(first_time) == len("2015") else "date"
    return next((name for name in (kind, "time") if name in reading.times), reading.times[0])


def _looks_like_period(column: str, layout: _WideLayout, reading: Reading) -> bool:
    """Return whether a heading that was not read as a period is like one, as 2017p is beside 2016."""
    stem = name_key(layout.main)
    heading = name_key(column)
    rest = heading.removeprefix(stem)
    continues_series = heading.startswith(stem) and rest[:1].isdecimal()
    is_visit = reading.visits and _VISIT_HEADING.fullmatch(rest)
    return bool(continues_series or is_visit or _TIMED_HEADING.fullmatch(rest))


def _unread_periods_warning(table: Table, unread: list[str], headings: list[str], reading: Reading) -> str:
    problem = f"In {table.name}, the columns {listing(headings, 4)} are read as periods, but not {listing(unread)}."
    if not reading.visits:
        return f"{problem} To fit a column as a period, give it a heading like those of the other periods."
    every_visit = [column for column in table.columns if column in unread or column in headings]
    return (
        f'{problem} To fit them all, list them in order, as --visits "{",".join(every_visit)}". '
        "To adjust for a column instead, name it in --covariates."
    )
