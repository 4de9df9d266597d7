"""Data frames in R's .rds and .RData files. rdata parses them, and nothing in them is run."""

import datetime
import warnings
import zoneinfo
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.formats import kinds, parts
from zoo.io.formats.archives import File
from zoo.io.formats.typed import Column, Typed, duration, labelled, mapped, moment
from zoo.io.tables.coding import Coding
from zoo.io.tables.table import NESTED, as_text, name_key

type Node = Any  # rdata's RObject

_1970 = datetime.datetime(1970, 1, 1)
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600}
_VECTORS = ("LGL", "INT", "REAL", "STR")
# rdata checks a file by assertions, and by failing to use what it read.
_FAULTS = (AssertionError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError, EOFError, MemoryError)


def read(file: File, notes: list[str]) -> list[Typed]:
    try:
        tree = _parsed(file)
        reader = _Reader(file, file.how.encoding or tree.extra.encoding)
        frames = dict(reader.frames(tree.object, "", 0))
        if not frames:
            raise InputError(f"{file.name} has no data frame. In R, save as.data.frame() of the table.")
        headers = {name: reader.strings(frame, "names") for name, frame in frames.items()}
        chosen = parts.choose(headers, file.name, "data frame", file.how, notes)
        found = [Typed(title, reader.columns(frames[name])) for name, title in chosen.items()]
    except InputError:
        raise
    except (NotImplementedError, RecursionError) as error:
        raise InputError(
            f"{file.name} is damaged, or has an object that zoo cannot open ({error}). In R, save the data frame alone."
        ) from None
    except _FAULTS:
        raise kinds.damaged(file.name, "R file", "") from None
    if reader.guessed:
        notes.append(f"The text in {file.name} was read as cp1252. If a label is misspelt, give --encoding.")
    return found


def _parsed(file: File) -> Any:
    from rdata import parser

    total = 0

    def sequence(kind: bytes) -> Any:
        def expand(state: Node) -> Any:  # 1:n is stored as three numbers
            nonlocal total
            total += int(state.value[0])
            limits.require_unpacked(len(file.raw) + 8 * total, file.name)
            return parser.DEFAULT_ALTREP_MAP[kind](state)

        return expand

    def wrapper(state: Node) -> Any:
        return parser.DEFAULT_ALTREP_MAP[b"wrap_real"](state)

    known = {**parser.DEFAULT_ALTREP_MAP, b"wrap_list": wrapper}
    known |= {kind: sequence(kind) for kind in (b"compact_intseq", b"compact_realseq")}
    limits.require_memory(20 * len(file.raw), f"Reading {file.name}", limits.SMALLER)
    with warnings.catch_warnings(action="ignore"):  # of the file's extension
        return parser.parse_data(file.raw, altrep_constructor_dict=known)


def _plain(node: Node) -> Node:
    return node.referenced_object or node


def _kind(node: Node) -> str:
    return _plain(node).info.type.name


class _Reader:
    """rdata's own conversion stops at a column that is a list or a date, and at any object that it does not know."""

    def __init__(self, file: File, encoding: str | None) -> None:
        self.file, self.encoding, self.guessed = file, encoding, False

    def text(self, node: Node) -> str | None:
        from rdata.parser import CharFlags

        if (raw := node.value) is None:
            return None
        marked = "cp1252" if node.info.gp & CharFlags.LATIN1 else "utf-8" if node.info.gp & CharFlags.UTF8 else None
        for encoding in filter(None, (marked, self.encoding, "utf-8")):
            try:
                return raw.decode(encoding)
            except (UnicodeDecodeError, LookupError):
                continue
        self.guessed = True
        return raw.decode("cp1252", "backslashreplace")

    def pairs(self, node: Node | None) -> dict[str, Node]:
        found = {}
        while node is not None and _kind(node) == "LIST":
            found[str(self.text(_plain(node.tag).value))] = _plain(node.value[0])
            node = node.value[1]
        return found

    def values(self, node: Node) -> list[Any]:
        return [self.text(own) for own in node.value] if _kind(node) == "STR" else node.value.tolist()

    def attribute(self, node: Node, name: str) -> list[Any]:
        found = self.pairs(node.attributes).get(name)
        return self.values(found) if found is not None and _kind(found) in _VECTORS else []

    def strings(self, node: Node, name: str) -> list[str]:
        return [as_text(value) for value in self.attribute(node, name)]

    def frames(self, node: Node, name: str, depth: int) -> Iterator[tuple[str, Node]]:
        """Those of a workspace, and of the plain lists in it."""
        classes = self.strings(node, "class") if _kind(node) == "VEC" else []
        if "data.frame" in classes:
            yield name, node
        elif _kind(node) == "LIST" and not depth:
            for own, inner in self.pairs(node).items():
                yield from self.frames(inner, own, 1)
        elif _kind(node) == "VEC" and not classes and depth < 2:
            names = self.strings(node, "names") or [""] * len(node.value)
            for k, (own, inner) in enumerate(zip(names, node.value, strict=True), start=1):
                yield from self.frames(inner, f"{name}{'$' * bool(name)}{own or k}", depth + 1)

    def columns(self, frame: Node) -> list[Column]:
        rows = self.attribute(frame, "row.names")
        size = abs(rows[1]) if len(rows) == 2 and rows[0] is None else len(rows)
        limits.require_table(size, len(frame.value), self.file.name)
        pairs = zip(self.strings(frame, "names"), frame.value, strict=True)
        columns = [self.column(name or f"column {j}", node, size) for j, (name, node) in enumerate(pairs, start=1)]
        if any(isinstance(row, str) and not row.replace(".", "").isdecimal() for row in rows):
            columns.insert(0, Column("column 1", rows))  # as it is called in what write.csv writes
        return columns

    def column(self, name: str, node: Node, size: int) -> Column:
        if _kind(node) not in _VECTORS or len(node.value) != size:
            if _kind(node) in _VECTORS and not self.attribute(node, "dim"):
                raise ValueError(name)
            return Column(name, [NESTED] * size)
        classes, values = self.strings(node, "class"), self.values(node)
        if "factor" in classes:
            levels = self.strings(node, "levels")
            by_code = dict(enumerate(levels, start=1))
            return Column(name, mapped(values, by_code.__getitem__), Coding([own for own in levels if own]))
        if "integer64" in classes:
            return Column(name, [None if own == -(2**63) else own for own in node.value.view(np.int64).tolist()])
        if _kind(node) == "LGL":
            return Column(name, mapped(values, lambda value: "TRUE" if value else "FALSE"))
        if _kind(node) != "STR" and (timed := self.times(name, node, values, classes)):
            return timed
        labels = self.pairs(node.attributes).get("labels")  # haven's
        named = {}
        if labels is not None and _kind(labels) in _VECTORS:
            pairs = zip(self.values(labels), self.strings(labels, "names"), strict=False)
            named = {code: label for code, label in pairs if code is not None}
        missing = [(code, code) for code in self.attribute(node, "na_values")]
        span = self.attribute(node, "na_range")
        return labelled(name, values, named, [*missing, (span[0], span[1])] if span else missing)

    def times(self, name: str, node: Node, values: list[Any], classes: list[str]) -> Column | None:
        if "Date" in classes:
            return Column(name, mapped(values, moment(_1970, 86_400)))
        if "yearmon" in classes or "yearqtr" in classes:
            size, spelling = (12, "{}-{:02}") if "yearmon" in classes else (4, "{}Q{}")
            counts = mapped(values, lambda value: divmod(round(value * size), size))
            return Column(name, mapped(counts, lambda pair: spelling.format(pair[0], pair[1] + 1)))
        if "POSIXct" in classes:
            return self.stamps(name, values, next(iter(self.strings(node, "tzone")), ""))
        if "difftime" not in classes:
            return None
        unit, how = self.strings(node, "units")[0], self.file.how
        is_clock = how.instruments and name_key(name) in map(name_key, how.with_fallbacks("time", how.times))
        if unit in _SECONDS and (is_clock or "hms" in classes):
            return Column(name, mapped(values, lambda value: duration(value * _SECONDS[unit])))
        return Column(name, values, Coding(note=f"the numbers are {unit}."))

    def stamps(self, name: str, values: list[Any], zone_name: str) -> Column:
        """As R shows them: in their own time zone, or else in this computer's."""
        coding, in_utc = Coding(), moment(_1970.replace(tzinfo=datetime.UTC), 1)
        try:
            zone = zoneinfo.ZoneInfo(zone_name)
        except (LookupError, ValueError, OSError):
            zone, coding = None, replace(coding, note="the times have no known zone, and are read in this computer's.")

        def local(seconds: float) -> object:
            found = in_utc(seconds)
            if isinstance(found, datetime.datetime) and 1 < found.year < 9999:
                return found.astimezone(zone).replace(tzinfo=None)
            return found

        return Column(name, mapped(values, local), coding)
