"""What is known about a file before it is opened: the user's flags, and the columns that the model looks for."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from zoo.errors import InputError, suggestion
from zoo.io.tables.spelling import name_key

DATE_ORDERS = ("dmy", "mdy", "ymd")
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class Reading:
    """The settings with which a file is read. The sets of column names hold their `name_key`.

    Attributes
    ----------
    encoding : str or None
        The text encoding that the user gave.
    decimal : {".", ","} or None
        The decimal mark that the user gave.
    date_order : {"dmy", "mdy", "ymd"} or None
        The order of day, month and year that the user gave.
    sheets : tuple of str
        The sheets, data frames or members of an archive that the user chose.
    expected : frozenset of str
        The names that the header is likely to have.
    named : frozenset of str
        The names that the user gave in flags.
    labels : frozenset of str
        The columns of ids and categories, whose values are never respelled as numbers.
    times : tuple of str
        Possible names of the time column. If there are none, a wide table is left as it is.
    values : tuple of str
        Possible names of the quantity that a wide table holds.
    joined : bool
        Whether the file is for ``--join``.
    instruments : bool
        Whether the file may be an instrument's log, with a column for each unit and times by the clock.
    units : tuple of str
        Possible names of the unit column.
    visits : bool
        Whether the times may be labels, such as "Baseline".
    covariates : frozenset of str
        The columns that the formula uses.
    computed : frozenset of str
        The columns that the formula takes as numbers.
    fallbacks : mapping
        For each role, the names to try if the table has none of the usual ones.
    weeks : str
        The calendar of weeks of the table to which this one is joined, or from which it is predicted.
    listed_visits : tuple of str
        The visits that ``--visits`` lists, which may be headings of a wide table.
    """

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheets: tuple[str, ...] = ()
    expected: frozenset[str] = frozenset()
    named: frozenset[str] = frozenset()
    labels: frozenset[str] = frozenset()
    times: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    joined: bool = False
    instruments: bool = False
    units: tuple[str, ...] = ()
    visits: bool = False
    covariates: frozenset[str] = frozenset()
    computed: frozenset[str] = frozenset()
    fallbacks: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    weeks: str = ""
    listed_visits: tuple[str, ...] = ()

    @classmethod
    def checked(cls, encoding: str | None, decimal: str | None, order: str | None, sheet: Any) -> "Reading":
        """Make the settings from the values of ``--encoding``, ``--decimal``, ``--date-order`` and ``--sheet``.

        Raises
        ------
        InputError
            If a value is not one that its flag takes.
        """
        if encoding is not None:
            encoding = _text_encoding(str(encoding))
        if decimal is not None and decimal not in _DECIMAL_MARKS:
            raise InputError(f"--decimal cannot be '{decimal}'. {suggestion(str(decimal), ['point', 'comma'])}")
        if order is not None and order not in DATE_ORDERS:
            raise InputError(f"--date-order cannot be '{order}'. {suggestion(str(order), DATE_ORDERS)}")

        sheets: tuple[str, ...] = ()
        if isinstance(sheet, list | tuple):
            sheets = tuple(map(str, sheet))
        elif sheet is not None:
            sheets = (str(sheet),)
        return cls(encoding=encoding, decimal=_DECIMAL_MARKS.get(decimal or ""), date_order=order, sheets=sheets)

    def names(self, column: str) -> bool:
        """Return whether the user named `column` in a flag."""
        return name_key(column) in self.named

    def with_fallbacks(self, role: str, names: tuple[str, ...]) -> tuple[str, ...]:
        """Return `names`, followed by the fallback names of `role`."""
        return names + self.fallbacks.get(role, ())

    def matches(self, row: list[str]) -> int:
        """Count the expected column names among the cells of `row`."""
        return len(self.expected.intersection(map(name_key, row)))


def _text_encoding(name: str) -> str:
    """Return Python's name for an encoding."""
    try:
        encoding = codecs.lookup(name).name
        "".encode(encoding)  # This refuses codecs that are not for text, such as base64.
    except (LookupError, UnicodeError):
        raise InputError(f"--encoding {name} is not known. Try utf-8, cp1252, cp1251, cp932 or gbk.") from None
    return encoding
