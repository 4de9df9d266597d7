"""Data frames in R's .rds and .RData files. The rdata library parses them, and nothing in them is run.

The parse tree is converted here, because rdata's own conversion stops at a column of lists or dates, and at any
object that it does not know. The types of node are described in "R Internals", section 1.1.
"""

import datetime
import warnings
import zoneinfo
from collections.abc import Iterator
from typing import Any

import numpy as np

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.formats import parts, signatures
from zoo.io.formats.encodings import LABEL_ENCODINGS, detect_encoding
from zoo.io.formats.files import File
from zoo.io.formats.typed import (
    DAY,
    UNIX_EPOCH,
    Column,
    TypedTable,
    counts_since,
    duration,
    labelled_column,
    map_present,
)
from zoo.io.tables.coding import Coding
from zoo.io.tables.spelling import NESTED, as_text, name_key

type Node = Any  # An RObject of rdata.

MEMORY_PER_BYTE = 20  # The parse tree takes about this many times the size of the uncompressed file.
BYTES_PER_NUMBER = 8
MISSING_INTEGER64 = -(2**63)  # The NA of the bit64 package.
MAX_LIST_DEPTH = 2  # Data frames are sought in the workspace and in its lists, but not in lists of lists.

_SECONDS_PER_UNIT = {"secs": 1, "mins": 60, "hours": 3600}
_ATOMIC_TYPES = ("LGL", "INT", "REAL", "STR")
# rdata checks a file by assertions, and by failing to use what it has read.
_PARSE_ERRORS = (
    AssertionError,
    ArithmeticError,
    AttributeError,
    LookupError,
    TypeError,
    ValueError,
    EOFError,
    MemoryError,
)


def read_r(file: File, notes: list[str]) -> list[TypedTable]:
    """Read the data frames that `--sheet` names, or else the one with the most expected columns.

    Raises
    ------
    InputError
        If the file is damaged or has no data frame.
    """
    try:
        tree = _parse(file)
        converter = _Converter(file, file.reading.encoding or tree.extra.encoding, notes)
        frames = dict(converter.data_frames(tree.object))
        if not frames:
            raise InputError(
                f"{file.name} has no data frame. In R, convert the table with as.data.frame() and save it again."
            )

        headers = {name: converter.text_attribute(frame, "names") for name, frame in frames.items()}
        chosen = parts.choose(headers, file.name, "data frame", file.reading, notes)
        return [TypedTable(title, converter.columns(frames[name])) for name, title in chosen.items()]
    except InputError:
        raise
    except UnicodeError:
        raise InputError(f"The text in {file.name} is not in the expected encoding. Give --encoding.") from None
    except (NotImplementedError, RecursionError) as error:
        raise InputError(
            f"{file.name} is damaged, or has an object that zoo cannot open ({error}). In R, save the data frame alone."
        ) from None
    except _PARSE_ERRORS:
        raise signatures.damaged(file.name, "R file", "") from None


def _parse(file: File) -> Any:
    """Parse a file, counting R's compact sequences towards the limit on size before they are expanded."""
    from rdata import parser

    unpacked_bytes = len(file.raw)

    def limited(expand: Any) -> Any:
        def expand_within_limit(state: Node) -> Any:
            nonlocal unpacked_bytes
            length = int(state.value[0])  # The sequence 1:n is stored as its length, start and step.
            unpacked_bytes += BYTES_PER_NUMBER * length
            limits.require_unpacked(unpacked_bytes, file.name)
            return expand(state)

        return expand_within_limit

    constructors = dict(parser.DEFAULT_ALTREP_MAP)
    constructors[b"wrap_list"] = constructors[b"wrap_real"]
    for sequence_type in (b"compact_intseq", b"compact_realseq"):
        constructors[sequence_type] = limited(constructors[sequence_type])

    limits.require_memory(MEMORY_PER_BYTE * len(file.raw), f"Reading {file.name}", limits.SMALLER)
    with warnings.catch_warnings(action="ignore"):  # rdata warns when it is not told the file's extension.
        return parser.parse_data(file.raw, altrep_constructor_dict=constructors)


def _dereference(node: Node) -> Node:
    return node.referenced_object or node


def _type_of(node: Node) -> str:
    return _dereference(node).info.type.name


def _marked_encoding(string: Node) -> str | None:
    """Return the encoding with which R has marked a string. R itself reads Latin-1 as cp1252."""
    from rdata.parser import CharFlags

    if string.info.gp & CharFlags.LATIN1:
        return "cp1252"
    if string.info.gp & CharFlags.UTF8:
        return "utf-8"
    return None


def _year_and_period(year: float, periods_per_year: int, template: str) -> str:
    """Spell a `yearmon` or `yearqtr` of R's zoo package, which is a year with a fraction."""
    whole_year, period = divmod(round(year * periods_per_year), periods_per_year)
    return template.format(whole_year, period + 1)


def _timestamps(name: str, values: list[Any], zone_name: str) -> Column:
    """Convert a POSIXct as R shows it: in its own time zone, or else in this computer's."""
    try:
        zone = zoneinfo.ZoneInfo(zone_name)
        coding = Coding()
    except (LookupError, ValueError, OSError):
        zone = None
        coding = Coding(note="the times have no known time zone, and are read in this computer's time zone.")

    to_utc = counts_since(UNIX_EPOCH.replace(tzinfo=datetime.UTC), 1)

    def to_local(seconds: float) -> object:
        time = to_utc(seconds)
        if isinstance(time, datetime.datetime) and datetime.MINYEAR < time.year < datetime.MAXYEAR:
            return time.astimezone(zone).replace(tzinfo=None)
        return time

    return Column(name, map_present(values, to_local), coding)


class _Converter:
    """Converts the nodes of one file. `native_encoding` is that of unmarked strings, if it is stated or recorded."""

    def __init__(self, file: File, native_encoding: str | None, notes: list[str]) -> None:
        self.file = file
        self.native_encoding = native_encoding
        self.notes = notes

    def strings(self, nodes: list[Node]) -> list[str | None]:
        """Decode a character vector. Only files of version 3 record their native encoding."""
        unmarked = {node.value for node in nodes if node.value and not _marked_encoding(node)}
        encoding = "ascii" if all(string.isascii() for string in unmarked) else self.native_encoding
        if not encoding:
            encoding = detect_encoding(b"\n".join(sorted(unmarked)), self.file.name, LABEL_ENCODINGS, self.notes)
        return [None if node.value is None else node.value.decode(_marked_encoding(node) or encoding) for node in nodes]

    def pairlist(self, node: Node | None) -> dict[str, Node]:
        """Convert a linked list of tagged values, such as a workspace or an object's attributes."""
        entries = {}
        while node is not None and _type_of(node) == "LIST":
            [tag] = self.strings([_dereference(node.tag).value])
            value, node = node.value
            entries[str(tag)] = _dereference(value)
        return entries

    def values(self, vector: Node) -> list[Any]:
        return self.strings(vector.value) if _type_of(vector) == "STR" else vector.value.tolist()

    def attribute(self, node: Node, name: str) -> list[Any]:
        """Return the values of an attribute, or an empty list if there is no such atomic vector."""
        vector = self.pairlist(node.attributes).get(name)
        return self.values(vector) if vector is not None and _type_of(vector) in _ATOMIC_TYPES else []

    def text_attribute(self, node: Node, name: str) -> list[str]:
        return [as_text(value) for value in self.attribute(node, name)]

    def data_frames(self, node: Node, name: str = "", depth: int = 0) -> Iterator[tuple[str, Node]]:
        """Yield each data frame of a workspace or a plain list, with its name."""
        if _type_of(node) == "LIST" and depth == 0:
            for variable, value in self.pairlist(node).items():
                yield from self.data_frames(value, variable, depth + 1)
        if _type_of(node) != "VEC":
            return

        classes = self.text_attribute(node, "class")
        if "data.frame" in classes:
            yield name, node
        elif not classes and depth < MAX_LIST_DEPTH:
            prefix = f"{name}$" if name else ""
            element_names = self.text_attribute(node, "names") or [""] * len(node.value)
            for number, (element_name, element) in enumerate(zip(element_names, node.value, strict=True), start=1):
                yield from self.data_frames(element, f"{prefix}{element_name or number}", depth + 1)

    def columns(self, frame: Node) -> list[Column]:
        """Convert a data frame. Row names that are not just numbers become its first column."""
        row_names = self.attribute(frame, "row.names")
        is_compact = len(row_names) == 2 and row_names[0] is None  # R stores the row names 1:n as c(NA, -n).
        n_rows = abs(row_names[1]) if is_compact else len(row_names)
        limits.require_table(n_rows, len(frame.value), self.file.name)

        columns = []
        if any(isinstance(row, str) and not row.replace(".", "").isdecimal() for row in row_names):
            columns.append(Column("column 1", row_names))  # This is their name in the output of write.csv too.
        names = self.text_attribute(frame, "names")
        for number, (name, vector) in enumerate(zip(names, frame.value, strict=True), start=1):
            columns.append(self.column(name or f"column {number}", vector, n_rows))
        return columns

    def column(self, name: str, vector: Node, n_rows: int) -> Column:
        vector_type = _type_of(vector)
        if vector_type not in _ATOMIC_TYPES:
            return Column(name, [NESTED] * n_rows)
        if len(vector.value) != n_rows:
            if not self.attribute(vector, "dim"):
                raise ValueError(f"{name} has the wrong length")
            return Column(name, [NESTED] * n_rows)  # The column is a matrix.

        classes = self.text_attribute(vector, "class")
        values = self.values(vector)
        if "factor" in classes:
            levels = self.text_attribute(vector, "levels")
            level_of = dict(enumerate(levels, start=1))
            coding = Coding(labels=[level for level in levels if level])
            return Column(name, map_present(values, level_of.__getitem__), coding)
        if "integer64" in classes:
            integers = vector.value.view(np.int64).tolist()
            return Column(name, [None if integer == MISSING_INTEGER64 else integer for integer in integers])
        if vector_type == "LGL":
            return Column(name, map_present(values, lambda value: "TRUE" if value else "FALSE"))
        if vector_type != "STR" and (times := self.time_column(name, vector, values, classes)):
            return times
        return self.haven_column(name, vector, values)

    def haven_column(self, name: str, vector: Node, values: list[Any]) -> Column:
        """Apply any value labels and missing codes that the haven package has attached."""
        labels = {}
        codes = self.pairlist(vector.attributes).get("labels")
        if codes is not None and _type_of(codes) in _ATOMIC_TYPES:
            pairs = zip(self.values(codes), self.text_attribute(codes, "names"), strict=False)
            labels = {code: label for code, label in pairs if code is not None}

        missing_ranges = [(code, code) for code in self.attribute(vector, "na_values")]
        if na_range := self.attribute(vector, "na_range"):
            low, high = na_range
            missing_ranges.append((low, high))
        return labelled_column(name, values, labels, missing_ranges)

    def time_column(self, name: str, vector: Node, values: list[Any], classes: list[str]) -> Column | None:
        """Convert a column of dates, times or durations. Return None for any other column."""
        if "Date" in classes:
            return Column(name, map_present(values, counts_since(UNIX_EPOCH, DAY)))
        if "yearmon" in classes:
            return Column(name, map_present(values, lambda year: _year_and_period(year, 12, "{}-{:02}")))
        if "yearqtr" in classes:
            return Column(name, map_present(values, lambda year: _year_and_period(year, 4, "{}Q{}")))
        if "POSIXct" in classes:
            zones = self.text_attribute(vector, "tzone")
            return _timestamps(name, values, zones[0] if zones else "")
        if "difftime" not in classes:
            return None

        unit = self.text_attribute(vector, "units")[0]
        reading = self.file.reading
        time_names = map(name_key, reading.with_fallbacks("time", reading.times))
        is_instrument_time = reading.instruments and name_key(name) in time_names
        if unit in _SECONDS_PER_UNIT and (is_instrument_time or "hms" in classes):
            return Column(name, map_present(values, lambda count: duration(count * _SECONDS_PER_UNIT[unit])))
        return Column(name, values, Coding(note=f"the numbers are {unit}."))
