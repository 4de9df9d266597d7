"""Tables with a column for each period, turned into a row for each."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io import limits
from zoo.io.reading import Reading
from zoo.io.tables.table import NUMBER, Table, name_key
from zoo.io.times import dates, weeks

type Series = dict[str, str]  # time -> column

_DATED = re.compile(r"([^0-9]*?)[ _.-]*([0-9].*)")
_NUMBERED = re.compile(r"([^0-9]*?)[ _.]*([0-9]+(?:\.[0-9]+)?)")
_YEAR_FIRST = re.compile(r"((?:18|19|20)[0-9]{2})[ _.]+([^0-9]+)")
_BARE = {"", "x", "t", "yr", "year", "time", "day", "week", "wk", "month", "visit", "wave", "period"}


def _unmarked(column: str) -> str:
    """Without a footnote's mark, or a remark such as (provisional)."""
    return re.sub(r"(?<=[0-9]) ?([*\u2020\u2021]+|\([^()]*\)|\[[^\]]*\])$", "", column)


def _dated(columns: list[str], how: Reading, name: str) -> dict[str, tuple[str, str]]:
    """The stem and ISO time of each heading that has a date."""
    order, parts = how.date_order, {column: ("", _unmarked(column)) for column in columns}
    for column in columns:
        if (found := _DATED.fullmatch(_unmarked(column))) and not dates.readings([_unmarked(column)], order):
            parts[column] = found[1], found[2].replace("_", "-")
    found_times = dates.readings([time for _, time in parts.values()], order)
    if len(found_times) > 1:
        value, problem = dates.doubt(found_times)
        raise InputError(f"{name}: the heading '{value}' {problem}")
    iso = next(iter(found_times.values()), {})
    # The calendar of weeks is settled with all the files at hand.
    iso |= {time: time for _, time in parts.values() if weeks.numbered(time)}
    return {column: (stem, iso[time]) for column, (stem, time) in parts.items() if time in iso}


def _by_stem(table: Table, how: Reading) -> dict[str, Series]:
    parts = _dated(table.columns, how, table.name)
    for column in table.columns if len(parts) < 2 else ():
        if found := _NUMBERED.fullmatch(_unmarked(column)):
            parts[column] = found[1], found[2]
        elif found := _YEAR_FIRST.fullmatch(_unmarked(column)):
            parts[column] = found[2], found[1]
    stems: dict[str, Series] = {}
    for column, (stem, time) in parts.items():
        own = stems.setdefault(next((s for s in stems if name_key(s) == name_key(stem)), stem), {})
        if own.setdefault(time, column) != column:
            raise InputError(f"{table.name} has two columns for {time}: '{own[time]}' and '{column}'. Remove one.")
    return {stem: own for stem, own in stems.items() if len(own) > 1 and not any(map(how.names, own.values()))}


def _in_calendar(series: Series) -> bool:
    return all(re.fullmatch("(18|19|20|21)[0-9]{2}([-QWw].*)?", time) for time in series)


def _periodic(table: Table, how: Reading) -> tuple[str, dict[str, Series]]:
    """The stem that is likeliest to be the response, and each group of columns that is one quantity over its times."""
    stems, wanted = _by_stem(table, how), set(map(name_key, how.values))
    if how.joined:  # x1 and x2, or income_2010 and income_2014, are covariates there
        stems = {s: own for s, own in stems.items() if _in_calendar(own) and (name_key(s) in _BARE or len(own) > 2)}
    elif not any(name_key(stem) in (_BARE - {"x"}) | wanted or _in_calendar(own) for stem, own in stems.items()):
        stems = {stem: own for stem, own in stems.items() if name_key(stem) != "x"}
    if not stems:
        return "", {}
    main = max(stems, key=lambda s: (name_key(s) in wanted, _in_calendar(stems[s]), name_key(s) != "x", len(stems[s])))
    times, calendar = stems[main].keys(), _in_calendar(stems[main])
    return main, {s: own for s, own in stems.items() if own.keys() == times or (calendar and _in_calendar(own))}


def stacked(table: Table, fixed: list[str], key: str, labels: list[str], chosen: dict[str, Series]) -> Table:
    """A row for each of the table's rows and each label, a time or a unit. Every value remembers its heading."""
    limits.require_table(len(table) * len(labels), len(fixed) + len(chosen) + 1, f"{table.name}, made long,")
    long = table.keep(fixed or table.columns[:1]).take(np.repeat(np.arange(len(table)), len(labels)))
    columns = {key: np.tile(np.array(labels, dtype=object), len(table))}
    origins = dict.fromkeys([key], long.origins[long.columns[0]])
    for stem, own in chosen.items():
        empty, headings = np.full(len(table), "", dtype=object), [f", under {own.get(t, t)}" for t in labels]
        columns[stem] = np.column_stack([table.text(own[t]) if t in own else empty for t in labels]).ravel()
        origins[stem] = np.add.outer(table.origins[table.columns[0]], np.array(headings, dtype=object)).ravel()
    frame = pd.concat([long.frame[fixed], pd.DataFrame(columns, dtype=object)], axis=1)
    return Table(table.name, frame, {column: long.origins[column] for column in fixed} | origins, codings=table.codings)


def lengthen(table: Table, how: Reading, notes: list[str]) -> Table:
    """A table that has no time column, and has headings such as 2015, 3/1/20, cases_2015 or week1, made long."""
    if not how.times or any(map(table.find, how.times if how.joined else how.times + how.values)):
        return table
    main, chosen = _periodic(table, how)
    if not chosen:
        return table
    headings, calendar = list(chosen[main].values()), _in_calendar(chosen[main])
    times = list(dict.fromkeys(time for own in chosen.values() for time in own))
    bare = name_key(main) in _BARE or (name_key(main) == "y" and calendar)
    value = (how.values or (re.sub(r"\W+", "_", Path(table.name).stem),))[0]
    chosen = {value if stem == main and bare else stem: own for stem, own in chosen.items()}
    kind = ("year" if len(times[0]) == 4 else "date") if calendar else name_key(main)
    time = next((own for own in (kind, "time") if own in how.times), how.times[0])
    used = {column for own in chosen.values() for column in own.values()}
    fixed = [column for column in table.columns if column not in used]
    for clash in (column for column in fixed if name_key(column) in map(name_key, chosen)):
        raise InputError(f"{table.name} has both a column '{clash}' and one of that for each period. Rename one.")
    notes.append(
        f"{table.name} is wide: its {len(used):,} columns from {headings[0]} to {headings[-1]} are read as "
        f"{listing(chosen)} by {time}, {times[0]} to {times[-1]}."
    )
    unnamed = [column for column in fixed if name_key(column) not in how.expected]
    if numeric := [column for column in unnamed if table.matches(column, NUMBER).mean() > 0.5]:
        notes[-1] += f" Not taken for periods: {listing(numeric)}. If one is a period, name it as the others are."
    return stacked(table, fixed, time, times, chosen)
