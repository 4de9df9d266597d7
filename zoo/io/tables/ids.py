"""Ids that a spreadsheet, or R, wrote as powers of ten."""

import re
from decimal import Decimal

from zoo.io.tables.table import Table

POWER = r"([1-9](?:[.,][0-9]+)?)[eE]\+([0-9]{2,3})"  # not 1E5, which may be a plate and a well


def with_whole_ids(table: Table, column: str, notes: list[str]) -> Table:
    """1.2001E+04 is 12001. An id that may have lost digits, as 1.20E+04 has, is left as it is."""
    ids = table.distinct(column)
    powers = {value: found for value in ids if "+" in value and (found := re.fullmatch(POWER, value))}
    places = max((len(found[1][2:]) for found in powers.values()), default=0)
    new = {}
    for value, found in powers.items():
        number = Decimal(value.replace(",", "."))
        exact = places >= int(found[2]) or ("e" in value and len(powers) < len(ids))  # R shortens only round numbers
        if exact and int(found[2]) < 15 and number % 1 == 0:
            new[value] = str(int(number))
    if not new:
        return table
    first = next(iter(new))
    notes.append(f"In {table.name}, read the ids of {column} as whole numbers: {first} is {new[first]}.")
    return table.with_text({column: table.respelled(column, new)})
