"""Files of Stata, SPSS and SAS, with their value labels, missing codes and dates."""

import datetime
import re
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from zoo.errors import listing
from zoo.io.formats import parts, readstat
from zoo.io.formats.archives import File
from zoo.io.formats.isolated import isolated
from zoo.io.formats.kinds import damaged
from zoo.io.formats.typed import Column, Typed, duration, labelled, mapped, moment

_1960, _1582 = datetime.datetime(1960, 1, 1), datetime.datetime(1582, 10, 14)
_RECORD = 80  # bytes, in a transport file


def _period(in_a_year: int, spelling: str, step: int = 1) -> Callable[[float], str]:
    def convert(count: float) -> str:
        years, rest = divmod(int(count // 1), in_a_year)
        return spelling.format(1960 + years, rest * step + 1)

    return convert


# By package, the display formats of times, and what their numbers count. The first that matches decides.
_TIMES: dict[str, dict[str, Callable[[float], object]]] = {
    "Stata": {
        r"%-?t[cC][Hh][Hh]:MM(:SS)?": lambda count: duration(count / 1000) if abs(count) < 3e10 else _CLOCK(count),
        r"%-?t[cC].*": (_CLOCK := moment(_1960, 0.001)),
        r"%-?t?d.*": moment(_1960, 86_400),
        r"%-?tw.*": _period(52, "{}w{}"),
        r"%-?tm.*": _period(12, "{}-{:02}"),
        r"%-?tq.*": _period(4, "{}Q{}"),
        r"%-?th.*": _period(2, "{}-{:02}", 6),
    },
    "SPSS": {r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[0-9.]*": moment(_1582, 1), r"[DM]?TIME[0-9.]*": duration},
    "SAS": {
        r"(DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|[A-Z]{3}DFDT|(E|B|IS)8601D[TNZX])[0-9.]*": moment(_1960, 1),
        r"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601T[MZ])[0-9.]*": duration,
        r"(DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|MONNAME|MONTH|QTRR?|YEAR|JULIAN|JULDAY"
        r"|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|DOWNAME|NLDATE[A-Z]*|MINGUO|NENGO|[A-Z]{3}DF(DD|DE|MY|WDX|WKX)"
        r"|(E|B|IS)8601DA)[0-9.]*": moment(_1960, 86_400),
    },
}


def read(kind: str, file: File, notes: list[str]) -> list[Typed]:
    members = _members(file, notes) if kind == "SAS transport" else {file.name: file.raw}
    return [_typed(kind, file._replace(name=name, raw=raw), notes) for name, raw in members.items()]


def _members(file: File, notes: list[str]) -> dict[str, bytes]:
    """ReadStat would take a second data set for more rows of the first, so each gets the library's heading."""
    raw = file.raw
    if len(raw) % _RECORD:
        raise damaged(file.name, "SAS transport file", "it ends within a record")
    marks = re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER", raw)
    if len(starts := [mark.start() for mark in marks if mark.start() % _RECORD == 0]) < 2:
        return {file.name: raw}
    members, headers = {}, {}
    for start, end in zip(starts, [*starts[1:], len(raw)], strict=True):
        member = raw[: starts[0]] + raw[start:end]
        arguments = "SAS transport", member, file.name, file.how.encoding, False
        about = isolated(file.name, "SAS transport file", readstat.parsed, *arguments)[1]
        members[about.table_name], headers[about.table_name] = member, about.column_names
    return {title: members[own] for own, title in parts.choose(headers, file.name, "data set", file.how, notes).items()}


def _typed(kind: str, file: File, notes: list[str]) -> Typed:
    encoding = file.how.encoding and file.how.encoding.replace("_", "-")
    found, about, guessed = isolated(file.name, f"{kind} file", readstat.parsed, kind, file.raw, file.name, encoding)
    if guessed:
        notes.append(f"The text in {file.name} was read as cp1252. If a label is misspelt, give --encoding.")
    package, labels = kind.split()[0], about.variable_value_labels
    if package == "SAS":
        labels = _catalogued(file, about.original_variable_types, encoding, notes)
    columns = []
    for name, values in found.items():
        own = labels.get(name, {})
        if package == "Stata" and about.readstat_variable_types[name] == "float":  # 0.1, and not 0.10000000149
            values = mapped(values, lambda value: float(str(np.float32(value))))
        missing = [(span["lo"], span["hi"]) for span in about.missing_ranges.get(name, ())]
        shown = "" if about.readstat_variable_types[name] == "string" else about.original_variable_types[name] or ""
        shown = shown if package == "Stata" else shown.upper()
        if time := next((rule for form, rule in _TIMES[package].items() if re.fullmatch(form, shown)), None):
            column = labelled(name, values, {}, missing)
            columns.append(Column(name, mapped(column.values, time), column.coding))
        else:
            columns.append(labelled(name, values, own, missing))
    return Typed(file.name, columns)


def _catalogued(file: File, formats: dict[str, Any], encoding: str | None, notes: list[str]) -> dict[str, dict]:
    """SAS keeps value labels apart from the data, in a catalog."""
    for name in (f"{PurePosixPath(file.name).stem}.sas7bcat", "formats.sas7bcat"):
        if (raw := file.beside(name)) is not None:
            sets = isolated(name, "SAS catalog", readstat.catalog, raw, encoding)
            bare = {column: re.sub(r"[0-9.]+$", "", form or "").upper() for column, form in formats.items()}
            if labels := {column: sets[form] for column, form in bare.items() if form in sets}:
                notes.append(f"The value labels of {listing(labels)} are from {name}.")
                return labels
    return {}
