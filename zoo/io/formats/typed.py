"""Columns as a file with types has them, and what its value labels, missing codes and dates mean."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from zoo.errors import listing
from zoo.io.tables.coding import Coding
from zoo.io.tables.table import as_text

_UNKNOWN = r"refus|missing|unknown|know|not (appl|ascert|stated|asked|answ)|no (answer|response)|^(n/?a|dk)$"


class Column(NamedTuple):
    name: str
    values: list[Any]
    coding: Coding | None = None


class Typed(NamedTuple):
    name: str
    columns: list[Column]

    @property
    def frame(self) -> pd.DataFrame:
        rows = range(1, max((len(column.values) for column in self.columns), default=0) + 1)
        frame = pd.DataFrame({k: column.values for k, column in enumerate(self.columns)}, rows, dtype=object)
        return frame.set_axis([column.name for column in self.columns], axis=1)


def mapped(values: Sequence[Any], function: Callable[[Any], Any]) -> list[Any]:
    """`function` of each value that is there, worked out once for each."""
    new = {value: function(value) for value in set(values) if value is not None and value == value}
    return [new.get(value) for value in values]


def moment(origin: datetime.datetime, unit: float) -> Callable[[float], object]:
    """From a count of `unit` seconds. One that is beyond the calendar is refused only if the fit uses it."""

    def convert(count: float) -> object:
        try:
            found = origin + datetime.timedelta(milliseconds=round(count * unit * 1000))
            return found.date() if unit == 86_400 else found
        except (OverflowError, ValueError):
            return f"{as_text(count)} (no date)"

    return convert


def duration(seconds: float) -> object:
    return datetime.timedelta(seconds=seconds) if abs(seconds) < 1e12 else f"{seconds} (no duration)"


def labelled(
    name: str, values: list[Any], labels: Mapping[Any, str], missing: Sequence[tuple[Any, Any]] = ()
) -> Column:
    """Values within the `missing` ranges are left empty. If all the others have labels the column is a factor, in the
    order of its codes. Otherwise it is a measurement with a few labelled values, and stays as it is."""
    if not labels and not missing:
        return Column(name, values)
    present = {value for value in values if value is not None and value == value and value != ""}
    gone = {
        v for v in present for low, high in missing if isinstance(v, str) == isinstance(low, str) and low <= v <= high
    }
    values, present = [None if value in gone else value for value in values], present - gone
    note = f"{listing(map(as_text, sorted(gone)))} is declared missing, and is read so." if gone else ""
    texts = any(isinstance(value, str) for value in present)
    known = {code: as_text(label) for code, label in labels.items() if isinstance(code, str) == texts and code == code}
    known = {code: known[code] for code in sorted(known) if known[code] and code not in gone}
    doubtful = [code for code in known if code in present and re.search(_UNKNOWN, known[code], re.IGNORECASE)]
    if not present or not present <= known.keys():
        said = listing(f"{as_text(code)} is '{known[code]}'" for code in doubtful or known if code in present)
        if doubtful:
            warning = f"{said}, but is not declared missing, so it is used as it stands. If it is unknown, empty it."
            return Column(name, values, Coding(note=note, warning=warning))
        partly = f"only some values have labels ({said}), so the values are used." if said else ""
        return Column(
            name, values, Coding(note=f"{note} {partly[:1].upper() + partly[1:] if note else partly}".strip())
        )
    tally = Counter(known.values())
    known = {code: label if tally[label] == 1 else f"{label} ({as_text(code)})" for code, label in known.items()}
    coding = Coding(list(known.values()), [as_text(code) for code in known], note=note)
    return Column(name, [known.get(value) for value in values], coding)
