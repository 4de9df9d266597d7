"""What is known of a file before it is opened."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from zoo.errors import InputError, suggestion
from zoo.io.tables.table import name_key

DATE_ORDERS = ("dmy", "mdy", "ymd")
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class Reading:
    encoding: str | None = None
    decimal: str | None = None  # "." or ","
    date_order: str | None = None
    sheets: tuple[str, ...] = ()
    expected: frozenset[str] = frozenset()  # `name_key`s that a header is likely to have
    named: frozenset[str] = frozenset()  # those that the user named
    labels: frozenset[str] = frozenset()  # those of ids and categories, which are never respelled
    times: tuple[str, ...] = ()  # names for the time column; with none, a wide table is left as it is
    values: tuple[str, ...] = ()  # names for what a wide table holds
    joined: bool = False
    instruments: bool = False  # there may be a column for each unit, and times by the clock
    units: tuple[str, ...] = ()  # names for the unit's column
    visits: bool = False  # times may be labels
    computed: frozenset[str] = frozenset()  # `name_key`s of the columns that the formula takes as numbers
    fallbacks: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by role, names to try after the others
    weeks: str = ""  # the calendar of the table that this one is joined to, or predicted from

    @classmethod
    def checked(cls, encoding: str | None, decimal: str | None, order: str | None, sheet: Any) -> "Reading":
        try:
            if encoding is not None:
                "".encode(encoding := codecs.lookup(str(encoding)).name)
        except (LookupError, UnicodeError):
            raise InputError(f"--encoding {encoding} is not known. Try utf-8, cp1252, cp1251, cp932 or gbk.") from None
        if decimal is not None and decimal not in _DECIMALS:
            raise InputError(f"--decimal cannot be '{decimal}'. {suggestion(str(decimal), ['point', 'comma'])}")
        if order is not None and order not in DATE_ORDERS:
            raise InputError(f"--date-order cannot be '{order}'. {suggestion(str(order), DATE_ORDERS)}")
        sheets = () if sheet is None else tuple(map(str, sheet if isinstance(sheet, list | tuple) else [sheet]))
        return cls(encoding, _DECIMALS.get(decimal or ""), order, sheets)

    def names(self, column: str) -> bool:
        return name_key(column) in self.named

    def with_fallbacks(self, role: str, names: tuple[str, ...]) -> tuple[str, ...]:
        return names + self.fallbacks.get(role, ())

    def matches(self, row: list[str]) -> int:
        return len(self.expected.intersection(map(name_key, row)))
