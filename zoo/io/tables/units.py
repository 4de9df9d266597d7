"""A row of units, such as kg or (per 100,000), between the header and the data."""

import re

from zoo.io.reading import Reading
from zoo.io.tables.table import NO_NUMBER, name_key

_VALUE = re.compile(r"[-+\u2212<>]? ?[.,]?[0-9][0-9.,:/' eE+-]*%?")
_CLOCK = r"s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?"
_UNITS = (
    r"[(\[].*[)\]]|.*[%\u00b0\u2030$\u20ac\u00a3].*|[^/]*[^\W\d][^/]*/.+|1/.+|(.* )?per .+",
    r"d|days?|wks?|weeks?|mo|months?|y|yrs?|years?|y{2,4}([-/.]?[mdwq]+)*|[dm]+[-/.][dm]+[-/.]y+|hh?:mm(:ss)?",
    r"n|no\.?|#|counts?|numbers?|units?|persons?|people|residents|inhabitants|cases|deaths|events|visits",
    r"percent(age)?|pct|proportion|fraction|ratio|rate|index|score|points|thousands?|millions?|'000s?|1?,?000s",
    r"[kmcdn\u00b5\u03bcu]?(g|l|m|mol|pa|j|w|v)[23\u00b2\u00b3]?|lit(er|re)s?|met(er|re)s?|(kilo)?grams?|lbs?|ha",
    r"usd|eur|gbp|dollars|euros|mmhg|bpm|kcal|ppm|iu|od[0-9]*|a\.?u\.?|r[fl]u|deg ?[cf]",
)
_UNIT = re.compile(f"(in )?({'|'.join((_CLOCK, *_UNITS))})", re.IGNORECASE)
_FLAG = re.compile(r"suppress|unreliable|withheld|missing|unknown|\bnot\b|no data|^\W*[a-dxz]\W+$", re.IGNORECASE)


def is_row_of_units(row: list[str], below: list[list[str]]) -> bool:
    """It has no number, none of its labels comes again, and most of its words above numbers are known units. So a
    first row of data whose values are all hidden or missing is not taken for one."""
    if set(row) <= {"", "-", "\u2013", "\u2014"}:  # quantities that have no unit
        return True
    over_numbers = []
    for j, cell in enumerate(row):
        if cell.casefold() in NO_NUMBER:
            continue
        column = [own[j] for own in below if j < len(own) and own[j].casefold() not in NO_NUMBER]
        if cell in column or (_VALUE.fullmatch(cell) and not re.fullmatch("'000|1/.*", cell)):
            return False
        if 2 * sum(bool(_VALUE.fullmatch(value)) for value in column) > len(column):
            over_numbers.append(cell)
    known = [cell for cell in over_numbers if _UNIT.fullmatch(cell)]
    return bool(known) and 3 * len(known) >= len(over_numbers) and not any(map(_FLAG.search, over_numbers))


def with_unit_of_time(header: list[str], units: list[str], how: Reading) -> list[str]:
    """An instrument's 'Time' above 'min' becomes 'Time [min]', which is then read in hours."""
    times = set(map(name_key, how.with_fallbacks("time", how.times))) if how.instruments else set()
    bare = dict(enumerate(unit.strip("()[]") for unit in units))
    return [
        f"{column} [{bare[j]}]" if name_key(column) in times and re.fullmatch(_CLOCK, bare.get(j, ""), re.I) else column
        for j, column in enumerate(header)
    ]
