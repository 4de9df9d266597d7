"""Times that are split over several columns, as ``--time "year*week"`` and ``--time "season*week"`` name them."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.tables.spelling import id_key
from zoo.io.tables.table import Table
from zoo.io.times import dates, weeks

_YEAR = r"(1[5-9]|2[01])[0-9]{2}(\.0)?"
_YEAR_COLUMN = re.compile("year|yr|jahr|ann[eé]e|a[nñ]o", re.IGNORECASE)

# For each part of a year: the pattern of its column's name, and its largest number.
_PART_NAMES = {
    "week": weeks.NAMED.pattern,
    "month": r"month|monat|(?<![a-z])(mo|mon|mth|mes|mois|mm?)(?![a-z])",
    "quarter": r"quart|qtr|trimest|(?<![a-z])q(?![a-z])",
    "day": r"(?<![a-z])(day|dd?|tag|dia|jour)(?![a-z])",
}
_LARGEST = {"week": 53, "month": 12, "quarter": 4, "day": 31}

# What every year has at least, of the parts that can show the turn of the year.
_LAST_OF_YEAR = {"week": 52, "month": 12}

# How a year and these parts are spelled together.
_FORMATS = {("week",): "{}-{:02}", ("month",): "{}-{:02}", ("quarter",): "{}Q{}", ("month", "day"): "{}-{:02}-{:02}"}

_UNREADABLE = 0

# A column is suggested as a part of the year if this share of its values could be one.
_LEAST_READABLE_SHARE = 0.9

# Influenza seasons start in week 40 by the convention of the WHO, the CDC and the ECDC. Other seasons start earlier,
# but seldom before July.
_USUAL_FIRST_WEEK = 40
_EARLIEST_FIRST_WEEK = 27


def with_joined_time(table: Table, product: str) -> Table:
    """Add a column of whole times, if the table has each column that a product such as "year*week" names.

    Returns
    -------
    Table
        The table with a column called `product`, of times such as 2020-09. It has a warning if the year of some weeks
        is in doubt.

    Raises
    ------
    InputError
        If the columns are not a year or a season and its parts, or if a value is out of range.
    """
    names = table.factors(product)
    if len(names) < 2 or not table.has(*names):
        return table

    columns = table.find_all(names)
    year = next((column for column in columns if _has_years(table, column) or _has_seasons(table, column)), "")
    parts = sorted((column for column in columns if column != year), key=_part_of_year, reverse=True)
    kinds = tuple(map(_part_of_year, parts))
    if not year or kinds not in _FORMATS or (_has_seasons(table, year) and kinds != ("week",)):
        raise InputError(
            f'--time "{product}" needs a column of four-digit years, and either a column whose name says week, month '
            "or quarter, or columns of months and days. Weeks may also be joined to seasons such as 2023/24. Rename "
            "the columns if that is what they hold."
        )

    numbers = [_numbers(table, column, kind) for column, kind in zip(parts, kinds, strict=True)]
    for column, kind, values in zip(parts, kinds, numbers, strict=True):
        table.refuse(column, values == _UNREADABLE, f"is not a {kind} from 1 to {_LARGEST[kind]}.")

    if _has_seasons(table, year):
        table, years = _years_of_season_weeks(table, year, numbers[0])
    else:
        table.refuse(year, ~table.matches(year, _YEAR), "is not a year of four digits.")
        years = [id_key(value) for value in table.text(year)]
        if kinds[0] in _LAST_OF_YEAR and _runs_past_new_year(table.text(year), numbers[0], _LAST_OF_YEAR[kinds[0]]):
            table = table.with_warning(
                f"Within one {year}, the rows go on from December to January, but --time takes them all to be in that "
                "calendar year. If the column holds seasons or fiscal years, give --time a column of calendar years "
                "instead. Seasons of weeks may also be written as 2023/24."
            )

    times = [_FORMATS[kinds].format(*row) for row in zip(years, *numbers, strict=True)]
    return table.with_text({product: np.array(times, dtype=object)})


def suggested(table: Table) -> list[str]:
    """Return a column of years or seasons and a column of weeks, months or quarters, or [] if there is no such pair."""
    years = [column for column in table.columns if _YEAR_COLUMN.search(column) and _has_years(table, column)]
    for kind in ("week", "month", "quarter"):
        for column in table.columns:
            if _part_of_year(column) != kind or len(table.distinct(column)) < 2:
                continue
            if (_numbers(table, column, kind) != _UNREADABLE).mean() <= _LEAST_READABLE_SHARE:
                continue
            if not years and kind == "week":
                years = [name for name in table.columns if _has_seasons(table, name)]
            if years:
                return [years[0], column]
    return []


def half_a_time(table: Table, roles: Mapping[str, str]) -> str:
    """Say so if units repeat at one time because the time is only the year, or only the week of the year.

    Returns
    -------
    str
        A message that names both columns, or "" if that is not why units repeat.
    """
    time = roles["time"]
    ids = table.ids(roles["unit"])
    strata = table.find_all(table.factors(roles["strata"])) if "strata" in roles else []
    keys = pd.DataFrame(dict(enumerate([ids, table.text(time), *map(table.text, strata)])))
    is_repeat = keys.duplicated()
    if not is_repeat.any():
        return ""

    pair = suggested(table)
    if time not in pair:
        return ""
    other = next(column for column in pair if column != time)
    if keys.assign(other=table.text(other)).duplicated().sum() == is_repeat.sum():
        return ""

    row = int(np.argmax(is_repeat))
    return (
        f"{table.origins[roles['unit']][row]}: {ids[row]} is duplicated in {time} {table.text(time)[row]}, because the "
        f'time is in two columns. Give --time "{"*".join(pair)}".'
    )


def refuse_half_a_time(table: Table, roles: Mapping[str, str]) -> None:
    """Raise an `InputError` if `half_a_time` finds that the time is only one of two columns."""
    message = half_a_time(table, roles)
    if message:
        raise InputError(message)


def past_new_year(table: Table, column: str) -> str:
    """Say so if a time column of week or month numbers runs past New Year, so that January would be fitted first.

    Returns
    -------
    str
        A warning that names the flag, or "" if nothing in the table suggests a second year.
    """
    kind = _part_of_year(column)
    if kind not in _LAST_OF_YEAR or not table.matches(column, r"[0-9]{1,2}(\.0)?").all():
        return ""
    numbers = _numbers(table, column, kind)
    if (numbers == _UNREADABLE).any():
        return ""

    # The rows, the gaps or another column may each show the turn of the year.
    last = _LAST_OF_YEAR[kind]
    autumn, spring = _split_at_new_year(numbers)
    rows_turn = len(spring) > 0 and autumn[-1] >= last and spring[0] == 1
    distinct = np.unique(numbers)
    skips_summer = {last - 1, last, 1, 2} <= set(distinct) and np.diff(distinct).max() > last / 4

    pair = suggested(table)
    years_turn = False
    if column in pair:
        is_season = _has_seasons(table, pair[0])
        spans_season = distinct[0] < _EARLIEST_FIRST_WEEK and distinct[-1] >= _USUAL_FIRST_WEEK
        years_turn = spans_season if is_season else _falls_in_a_later_year(table, pair[0], numbers)
    if not (rows_turn or skips_summer or years_turn):
        return ""

    problem = (
        f"The times in {column} seem to run past New Year, but they are fitted as plain numbers, so {column} "
        f"{distinct[0]} comes before {column} {distinct[-1]}."
    )
    if column in pair:
        return f'{problem} Give --time "{"*".join(pair)}".'
    return f'{problem} Add a column of years, and give --time "year*{column}".'


def _split_at_new_year(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split the distinct numbers, in the order of the rows, at their only fall. Otherwise the second part is empty."""
    in_row_order = pd.unique(numbers)
    falls = np.flatnonzero(np.diff(in_row_order) < 0)
    turn = falls[0] + 1 if len(falls) == 1 else len(in_row_order)
    return in_row_order[:turn], in_row_order[turn:]


def _runs_past_new_year(year: np.ndarray, numbers: np.ndarray, last: int) -> bool:
    """Return whether the rows of some year rise to its `last` week or month, and then rise again from the first."""
    for _, rows in pd.Series(numbers).groupby(year):
        autumn, spring = _split_at_new_year(rows.to_numpy())
        # A calendar year may also begin in the last year's final week, or end in the next year's week 1.
        if len(autumn) > 1 and len(spring) > 1 and autumn[-1] >= last and spring[0] == 1 and spring[-1] < autumn[0]:
            return True
    return False


def _falls_in_a_later_year(table: Table, year: str, numbers: np.ndarray) -> bool:
    """Return whether each week or month belongs to one year, and their order is not the order of the years."""
    pairs = pd.DataFrame({"number": numbers, "year": table.numbers_or_nan(year)}).dropna().drop_duplicates()
    return pairs["number"].is_unique and not pairs.sort_values("number")["year"].is_monotonic_increasing


def _part_of_year(column: str) -> str:
    """Return the part of a year that a column's name says that it holds, or ""."""
    return next((kind for kind, name in _PART_NAMES.items() if re.search(name, column, re.IGNORECASE)), "")


def _has_years(table: Table, column: str) -> bool:
    return bool(table.matches(column, _YEAR).mean() > 0.5)


def _has_seasons(table: Table, column: str) -> bool:
    values = table.distinct(column)
    return len(dates.first_years(values)) == len(values)


def _numbers(table: Table, column: str, kind: str) -> np.ndarray:
    codes, values = pd.factorize(table.text(column))
    return np.array([_number(value, kind) for value in values])[codes]


def _number(value: str, kind: str) -> int:
    """Return the number in 7, 07, W07, Week 7, Q3 or July, or `_UNREADABLE` if there is none in range."""
    text = value.casefold().rstrip(".")
    if kind == "month" and text in dates.MONTHS:
        return dates.MONTHS[text]
    match = re.fullmatch(rf"(?:{kind[0]}[a-z]* ?)?([0-9]{{1,2}})(?:\.0)?", text)
    return int(match[1]) if match and int(match[1]) <= _LARGEST[kind] else _UNREADABLE


def _years_of_season_weeks(table: Table, season: str, week: np.ndarray) -> tuple[Table, list[str]]:
    """Return each row's calendar year, and the table with a warning if the seasons' first week had to be assumed."""
    first_week = _first_week_by_row_order(table.text(season), week)
    if not first_week:
        first_week = _first_week_by_gap(set(week))
        if ((week >= _EARLIEST_FIRST_WEEK) & (week < first_week)).any():
            table = table.with_warning(
                f"Each {season} is taken to start in week {first_week}, since the rows do not show its first week. If "
                'it starts earlier, sort the rows by time, or add a column of years and give --time "year*week".'
            )

    first_year = table.respelled(season, dates.first_years(table.distinct(season))).astype(int)
    years = np.where(week >= first_week, first_year, first_year + 1)
    return table, [str(year) for year in years]


def _first_week_by_row_order(season: np.ndarray, week: np.ndarray) -> int | None:
    """Return the week in which seasons start, if their rows rise to December and then rise again from January."""
    starts = []
    ends = []
    for _, rows in pd.Series(week).groupby(season):
        autumn, spring = _split_at_new_year(rows.to_numpy())
        if len(spring) > 0 and autumn[-1] >= _USUAL_FIRST_WEEK:
            starts.append(autumn[0])
            ends.append(spring[-1])
    if not starts or min(starts) <= max(ends):
        return None
    # A season that the data enter late must not push the start past the weeks of the other seasons.
    return int(min(*starts, max(max(ends) + 1, _USUAL_FIRST_WEEK)))


def _first_week_by_gap(present: set[int]) -> int:
    """Return the first week after a summer with no data, or else the usual first week."""
    first_week = _USUAL_FIRST_WEEK
    while first_week - 1 in present and first_week in present:
        first_week -= 1
    return first_week if first_week >= _EARLIEST_FIRST_WEEK else _USUAL_FIRST_WEEK
