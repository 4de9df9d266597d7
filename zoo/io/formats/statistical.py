"""Files of Stata, SPSS and SAS, with their value labels, missing codes and dates."""

import datetime
import re
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from zoo.errors import InputError, listing
from zoo.io.formats import parts, readstat
from zoo.io.formats.encodings import LABEL_ENCODINGS, detect_encoding
from zoo.io.formats.files import File
from zoo.io.formats.isolation import run_isolated
from zoo.io.formats.signatures import damaged
from zoo.io.formats.typed import (
    DAY,
    MILLISECOND,
    Column,
    TypedTable,
    counts_since,
    duration,
    labelled_column,
    map_present,
)

type Converter = Callable[[float], object]

SAS_EPOCH = datetime.datetime(1960, 1, 1)  # Stata has the same one.
SPSS_EPOCH = datetime.datetime(1582, 10, 14)
LONGEST_STATA_DURATION = 3e10  # Milliseconds, or about a year. A larger count is a time stamp shown without its date.
TRANSPORT_RECORD_BYTES = 80
BYTE_PRESERVING = "iso-8859-1"  # This encoding maps each byte to the character with the same number.

_TRANSPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER")


def _stata_periods(periods_per_year: int, template: str, step: int = 1) -> Converter:
    """Return a converter from counts of weeks, months, quarters or half-years since 1960 to text."""

    def convert(count: float) -> str:
        years, period = divmod(int(count // 1), periods_per_year)
        return template.format(SAS_EPOCH.year + years, period * step + 1)

    return convert


def _stata_time_of_day(milliseconds: float) -> object:
    if abs(milliseconds) < LONGEST_STATA_DURATION:
        return duration(milliseconds / 1000)
    return counts_since(SAS_EPOCH, MILLISECOND)(milliseconds)


# SAS users name formats of their own, such as DTHF for a death flag, so only the built-in names count as times.
_SAS_LANGUAGE = "(AFR|CAT|CRO|CSY|DAN|DES|DEU|ENG|ESP|EUR|FIN|FRA|FRS|HUN|ITA|MAC|NLD|NOR|POL|PTG|RUS|SLO|SVE)"
_SAS_DATETIMES = (
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WEEKV|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*"
    f"|{_SAS_LANGUAGE}DFDT|(E|B|IS)8601D[TNZX]"
)
_SAS_DURATIONS = "TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601T[MZ]"
_SAS_DATES = (
    "DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|MONNAME|MONTH|QTRR?|YEAR|JULIAN|JULDAY"
    "|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|DOWNAME|NLDATE[A-Z]*|MINGUO|NENGO"
    f"|{_SAS_LANGUAGE}DF(DD|DE|MY|WDX|WKX)|(E|B|IS)8601DA"
)

# For each package, its display formats of times and what their numbers count. The first match decides.
_TIME_FORMATS: dict[str, dict[str, Converter]] = {
    "Stata": {
        r"%-?t[cC][Hh][Hh]:MM(:SS)?": _stata_time_of_day,
        r"%-?t[cC].*": counts_since(SAS_EPOCH, MILLISECOND),
        r"%-?t?d.*": counts_since(SAS_EPOCH, DAY),
        r"%-?tw.*": _stata_periods(52, "{}w{}"),
        r"%-?tm.*": _stata_periods(12, "{}-{:02}"),
        r"%-?tq.*": _stata_periods(4, "{}Q{}"),
        r"%-?th.*": _stata_periods(2, "{}-{:02}", step=6),
    },
    "SPSS": {
        r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[0-9.]*": counts_since(SPSS_EPOCH, 1),
        r"[DM]?TIME[0-9.]*": duration,
    },
    "SAS": {
        rf"({_SAS_DATETIMES})[0-9.]*": counts_since(SAS_EPOCH, 1),
        rf"({_SAS_DURATIONS})[0-9.]*": duration,
        rf"({_SAS_DATES})[0-9.]*": counts_since(SAS_EPOCH, DAY),
    },
}


def read_statistical(file_format: str, file: File, notes: list[str]) -> list[TypedTable]:
    """Read a file of Stata, SPSS or SAS. Only a SAS transport file can hold more than one table.

    Raises
    ------
    InputError
        If the file is damaged or too large.
    """
    members = _transport_members(file, notes) if file_format == "SAS transport" else [file]
    return [_read_table(file_format, member, notes) for member in members]


def _transport_members(file: File, notes: list[str]) -> list[File]:
    """Give each chosen data set a file of its own, since ReadStat takes a second one for more rows of the first."""
    raw = file.raw
    if len(raw) % TRANSPORT_RECORD_BYTES:
        raise damaged(file.name, "SAS transport file", "it ends within a record")
    starts = [match.start() for match in _TRANSPORT_MEMBER.finditer(raw) if match.start() % TRANSPORT_RECORD_BYTES == 0]
    if len(starts) < 2:
        return [file]

    library_header = raw[: starts[0]]
    contents = {}
    headers = {}
    for start, end in zip(starts, [*starts[1:], len(raw)], strict=True):
        content = library_header + raw[start:end]
        arguments = ("SAS transport", content, file.name, BYTE_PRESERVING)
        metadata = run_isolated(file.name, "SAS transport file", readstat.read_metadata, *arguments)
        contents[metadata.table_name] = content
        headers[metadata.table_name] = metadata.column_names

    chosen = parts.choose(headers, file.name, "data set", file.reading, notes)
    return [file._replace(name=title, raw=contents[member]) for member, title in chosen.items()]


def _read_table(file_format: str, file: File, notes: list[str]) -> TypedTable:
    stated_encoding = file.reading.encoding and file.reading.encoding.replace("_", "-")  # As iconv spells it.
    lacks_encoding = file_format == "SAS transport" and not stated_encoding  # The other formats declare theirs.
    arguments = (file_format, file.raw, file.name, BYTE_PRESERVING if lacks_encoding else stated_encoding)
    values, metadata = run_isolated(file.name, f"{file_format} file", readstat.read_columns, *arguments)
    if lacks_encoding:
        values = _decode_strings(values, file.name, notes)

    package = file_format.split()[0]
    labels = metadata.variable_value_labels
    if package == "SAS":
        labels = _catalog_labels(file, metadata.original_variable_types, stated_encoding, notes)
    columns = [_column(package, name, values[name], labels.get(name, {}), metadata) for name in values]
    return TypedTable(file.name, columns)


def _decode_strings(columns: dict[str, list], name: str, notes: list[str]) -> dict[str, list]:
    """Decode the strings that ReadStat has passed on byte for byte."""
    strings = {value for values in columns.values() for value in values if isinstance(value, str)}
    undecoded = {string: string.encode(BYTE_PRESERVING) for string in sorted(strings) if not string.isascii()}
    if not undecoded:
        return columns

    encoding = detect_encoding("\n".join(sorted(strings)).encode(BYTE_PRESERVING), name, LABEL_ENCODINGS, notes)
    try:
        decoded = {string: raw.decode(encoding) for string, raw in undecoded.items()}
    except UnicodeError:
        raise InputError(f"The text in {name} is not in the expected encoding. Give --encoding.") from None
    return {column: [decoded.get(value, value) for value in values] for column, values in columns.items()}


def _column(package: str, name: str, values: list[Any], labels: dict[Any, str], metadata: Any) -> Column:
    storage_type = metadata.readstat_variable_types[name]
    if package == "Stata" and storage_type == "float":  # The single-precision 0.1 must not become 0.10000000149.
        values = map_present(values, lambda value: float(str(np.float32(value))))

    missing_ranges = [(span["lo"], span["hi"]) for span in metadata.missing_ranges.get(name, ())]
    to_time = _time_converter(package, metadata.original_variable_types[name] or "")
    if to_time is None or storage_type == "string":
        return labelled_column(name, values, labels, missing_ranges)

    column = labelled_column(name, values, {}, missing_ranges)
    return column._replace(values=map_present(column.values, to_time))


def _time_converter(package: str, display_format: str) -> Converter | None:
    if package != "Stata":  # Only Stata's formats are case-sensitive.
        display_format = display_format.upper()
    for pattern, converter in _TIME_FORMATS[package].items():
        if re.fullmatch(pattern, display_format):
            return converter
    return None


def _format_name(display_format: str | None) -> str:
    """Return the name of a SAS format without its width, so that `sex8.` and `SEX.` are both `SEX`."""
    return re.sub(r"[0-9.]+$", "", display_format or "").upper()


def _catalog_labels(file: File, formats: dict[str, Any], encoding: str | None, notes: list[str]) -> dict[str, dict]:
    """Return value labels by column. SAS keeps them apart from the data, in a catalog of formats."""
    for catalog_name in (f"{PurePosixPath(file.name).stem}.sas7bcat", "formats.sas7bcat"):
        raw = file.read_sibling(catalog_name)
        if raw is None:
            continue

        catalog = run_isolated(catalog_name, "SAS catalog", readstat.read_catalog, raw, encoding)
        by_format = {_format_name(name): value_labels for name, value_labels in catalog.items()}
        format_names = {column: _format_name(display_format) for column, display_format in formats.items()}
        labels = {column: by_format[name] for column, name in format_names.items() if name in by_format}
        if labels:
            notes.append(f"The value labels of {listing(labels)} are from {catalog_name}.")
            return labels
    return {}
