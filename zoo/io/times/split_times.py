"""Times that are split over columns, as --time "year*week" names them."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.tables.table import Table, id_key
from zoo.io.times import weeks
from zoo.io.times.dates import MONTHS

_YEAR = r"(1[5-9]|2[01])[0-9]{2}(\.0)?"
_NAMES = {
    "week": weeks.NAMED.pattern,
    "month": r"month|monat|(?<![a-z])(mo|mon|mth|mes|mois|mm?)(?![a-z])",
    "quarter": r"quart|qtr|trimest|(?<![a-z])q(?![a-z])",
    "day": r"(?<![a-z])(day|dd?|tag|dia|jour)(?![a-z])",
}
_MOST = {"week": 53, "month": 12, "quarter": 4, "day": 31}
_FORMS = {("week",): "{}-{:02}", ("month",): "{}-{:02}", ("quarter",): "{}Q{}", ("month", "day"): "{}-{:02}-{:02}"}


def _kind(column: str) -> str:
    return next((kind for kind, name in _NAMES.items() if re.search(name, column, re.IGNORECASE)), "")


def _has_years(table: Table, column: str) -> bool:
    return bool(table.matches(column, _YEAR).mean() > 0.5)


def _number(value: str, kind: str) -> int:
    """That of 7, 07, W07, Week 7, Q3 or July; 0 if it has none in range."""
    text = value.casefold().rstrip(".")
    if kind == "month" and text in MONTHS:
        return MONTHS[text]
    found = re.fullmatch(rf"(?:{kind[0]}[a-z]* ?)?([0-9]{{1,2}})(?:\.0)?", text)
    return int(found[1]) if found and int(found[1]) <= _MOST[kind] else 0


def _numbers(table: Table, column: str, kind: str) -> np.ndarray:
    codes, values = pd.factorize(table.text(column))
    return np.array([_number(value, kind) for value in values])[codes]


def with_joined_time(table: Table, product: str) -> Table:
    """With a column 'year*week' of times such as 2020-09, if the table has each of those columns."""
    columns = [column for column in map(table.find, table.factors(product)) if column]
    if len(columns) < max(2, len(table.factors(product))):
        return table
    year = next((column for column in columns if _has_years(table, column)), "")
    parts = sorted(((_kind(column), column) for column in columns if column != year), reverse=True)
    form = _FORMS.get(tuple(kind for kind, _ in parts))
    if not year or form is None:
        raise InputError(
            f'--time "{product}" needs a column of four-digit years, and one whose name says week, month or quarter; '
            "or a month and a day. Rename the columns if that is what they hold."
        )
    table.refuse(year, ~table.matches(year, _YEAR), "is not a year of four digits.")
    numbers = [_numbers(table, column, kind) for kind, column in parts]
    for (kind, column), own in zip(parts, numbers, strict=True):
        table.refuse(column, own == 0, f"is not a {kind} from 1 to {_MOST[kind]}.")
    times = [form.format(id_key(own), *rest) for own, *rest in zip(table.text(year), *numbers, strict=True)]
    return table.with_text({product: np.array(times, dtype=object)})


def suggested(table: Table) -> list[str]:
    """A column of years and one of weeks, months or quarters, if the table has such a pair."""
    years = (c for c in table.columns if re.search("(?i)year|yr|jahr|ann[eé]e|a[nñ]o", c) and _has_years(table, c))
    if year := next(years, None):
        for kind in ("week", "month", "quarter"):
            for column in (column for column in table.columns if _kind(column) == kind):
                if len(table.distinct(column)) > 1 and (_numbers(table, column, kind) > 0).mean() > 0.9:
                    return [year, column]
    return []


def refuse_half_a_time(table: Table, roles: Mapping[str, str]) -> None:
    """If units repeat at one time because that is only the year, or only the week of it, name both columns."""
    keys = pd.DataFrame({0: table.ids(roles["unit"]), 1: table.text(roles["time"])})
    for column in filter(None, map(table.find, table.factors(roles["strata"]))) if "strata" in roles else ():
        keys[len(keys.columns)] = table.text(column)
    if not (repeats := keys.duplicated()).any() or roles["time"] not in (pair := suggested(table)):
        return
    other, first = next(column for column in pair if column != roles["time"]), int(np.argmax(repeats))
    if keys.assign(other=table.text(other)).duplicated().sum() < repeats.sum():
        raise InputError(
            f"{table.origins[roles['unit']][first]}: {keys.iat[first, 0]} is duplicated in {roles['time']} "
            f'{keys.iat[first, 1]}, because the time is in two columns. Give --time "{"*".join(pair)}".'
        )
