"""Recognise a row of units of measurement, such as "kg" or "(per 100,000)", between the header and the data."""

import re

from zoo.io.reading import Reading
from zoo.io.tables.spelling import NO_NUMBER, name_key

_NUMBER_LIKE = re.compile(r"[-+\u2212<>]? ?[.,]?[0-9][0-9.,:/' eE+-]*%?")
_UNIT_WITH_DIGITS = re.compile("'000|1/.*")
_DASHES = {"", "-", "\u2013", "\u2014"}

_CLOCK_UNITS = r"s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?"
_OTHER_UNITS = (
    # Anything in brackets, with a symbol, or that is a ratio
    r"[(\[].*[)\]]|.*[%\u00b0\u2030$\u20ac\u00a3].*|[^/]*[^\W\d][^/]*/.+|1/.+|(.* )?per .+",
    # Lengths of time, and formats of dates
    r"d|days?|wks?|weeks?|mo|months?|y|yrs?|years?|y{2,4}([-/.]?[mdwq]+)*|[dm]+[-/.][dm]+[-/.]y+|hh?:mm(:ss)?",
    # Counts
    r"n|no\.?|#|counts?|numbers?|units?|persons?|people|residents|inhabitants|cases|deaths|events|visits",
    # Scales
    r"percent(age)?|pct|proportion|fraction|ratio|rate|index|score|points|thousands?|millions?|'000s?|1?,?000s",
    # Physical units
    r"[kmcdn\u00b5\u03bcu]?(g|l|m|mol|pa|j|w|v)[23\u00b2\u00b3]?|lit(er|re)s?|met(er|re)s?|(kilo)?grams?|lbs?|ha",
    # Currencies, and clinical and laboratory units
    r"usd|eur|gbp|dollars|euros|mmhg|bpm|kcal|ppm|iu|od[0-9]*|a\.?u\.?|r[fl]u|deg ?[cf]",
)
_UNIT = re.compile(f"(in )?({'|'.join((_CLOCK_UNITS, *_OTHER_UNITS))})", re.IGNORECASE)

# What publishers write in place of a number.
_HIDDEN_VALUE = re.compile(
    r"suppress|unreliable|withheld|missing|unknown|\bnot\b|no data|^\W*[a-dxz]\W+$", re.IGNORECASE
)

# No list of units is complete, so only this share of a row's words need be in ours.
_LEAST_KNOWN_SHARE = 1 / 3


def is_row_of_units(row: list[str], below: list[list[str]]) -> bool:
    """Return whether the first row under a header gives the units of the rows `below` it.

    Such a row has no number, none of its labels comes again, and enough of its words above numbers are known units.
    So a first row of data whose values are all hidden or missing is not taken for units.
    """
    if set(row) <= _DASHES:  # These quantities have no unit.
        return True

    above_numbers = []
    for position, cell in enumerate(row):
        if cell.casefold() in NO_NUMBER:
            continue
        column = [other[position] for other in below if position < len(other)]
        column = [value for value in column if value.casefold() not in NO_NUMBER]
        is_number = _NUMBER_LIKE.fullmatch(cell) and not _UNIT_WITH_DIGITS.fullmatch(cell)
        if is_number or cell in column:
            return False
        numbers = [value for value in column if _NUMBER_LIKE.fullmatch(value)]
        if len(numbers) > len(column) / 2:
            above_numbers.append(cell)

    if not above_numbers or any(map(_HIDDEN_VALUE.search, above_numbers)):
        return False
    known = [cell for cell in above_numbers if _UNIT.fullmatch(cell)]
    return len(known) / len(above_numbers) >= _LEAST_KNOWN_SHARE


def with_unit_of_time(header: list[str], units: list[str], reading: Reading) -> list[str]:
    """Return the header with an instrument's "Time" above "min" as "Time [min]", which is later read in hours."""
    if not reading.instruments:
        return header

    time_keys = set(map(name_key, reading.with_fallbacks("time", reading.times)))
    renamed = list(header)
    for position, (column, written) in enumerate(zip(header, units, strict=False)):
        unit = written.strip("()[]")
        if name_key(column) in time_keys and re.fullmatch(_CLOCK_UNITS, unit, re.IGNORECASE):
            renamed[position] = f"{column} [{unit}]"
    return renamed
