"""Delimited text: find the delimiter, and split the lines into fields."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.reading import Reading
from zoo.io.tables.header import SAMPLE, Rows, find_header, plain_table
from zoo.io.tables.table import Table

DELIMITERS = "\t;|,"  # In order of preference. A space is the last resort.
SAMPLE_CHARACTERS = 2_000_000  # Enough for the sampled rows of a very wide table.
BLOCK_CHARACTERS = 500_000  # A long text is split in blocks of about this size, to save memory.
HEADER_ROWS = 20  # The header is sought among this many rows.
SPACE_HANDICAP = 4  # Prose has spaces too, so a space must split this many times as many rows as any other delimiter.

EUROSTAT_KEYS = re.compile(r"([\w,]+)\\(TIME[ _]PERIOD|time)", re.IGNORECASE)  # As in `freq,geo\TIME_PERIOD`.
_WONDER_HEADER = re.compile(r'\s*"?Notes"? *([\t,;])')


class _Record(NamedTuple):
    """A row of fields. A quoted value may span several lines."""

    first_line: int
    last_line: int
    fields: list[str]


def _blocks(text: str) -> Iterator[list[str]]:
    """Yield the lines of a text, with their line ends, a block at a time."""
    start = 0
    while start < len(text):
        line_end = text.find("\n", start + BLOCK_CHARACTERS)
        end = len(text) if line_end < 0 else line_end + 1
        yield io.StringIO(text[start:end]).readlines()
        start = end


def _records(text: str, delimiter: str, skip: int = 0, strict: bool = False) -> Iterator[_Record]:
    """Yield the rows that have any value, after `skip` lines. Unless `strict`, bad quoting just ends the rows."""
    lines: Iterator[str] = itertools.islice(itertools.chain.from_iterable(_blocks(text)), skip, None)
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)

    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    first_line = skip + 1
    try:
        for row in reader:
            last_line = skip + reader.line_num
            fields = [field.strip() for field in row]
            if any(fields):
                yield _Record(first_line, last_line, fields)
            first_line = last_line + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"line {first_line}: {error}. Look for a stray or unclosed quote.") from None


def _sample(text: str, delimiter: str) -> Rows:
    records = itertools.islice(_records(text[:SAMPLE_CHARACTERS], delimiter), SAMPLE)
    return {record.first_line: record.fields for record in records}


def _publishers_delimiter(text: str) -> str | None:
    """Return the delimiter of the two layouts in which counting fields would mislead."""
    # Eurostat's tab-separated series have commas within their first column.
    first_field = text[:500].partition("\t")[0].strip().strip('"')
    if EUROSTAT_KEYS.fullmatch(first_field):
        return "\t"

    # The footer of CDC WONDER may have more lines than its table.
    header = _WONDER_HEADER.match(text)
    if header and "Dataset:" in text:
        return header[1]
    return None


def find_delimiter(text: str, reading: Reading | None = None) -> str:
    """Return the delimiter that splits the most rows into the same number of fields.

    If `reading` is given, delimiters that split a row into several of the expected column names come first.
    """
    if delimiter := _publishers_delimiter(text):
        return delimiter

    samples = {delimiter: list(_sample(text, delimiter).values()) for delimiter in f"{DELIMITERS} "}

    def rows_of_equal_width(delimiter: str) -> int:
        widths = Counter(len(row) for row in samples[delimiter] if len(row) > 1)
        return max(widths.values(), default=0)

    def reveals_header(delimiter: str) -> bool:
        return reading is not None and any(reading.matches(row) > 1 for row in samples[delimiter][:HEADER_ROWS])

    revealing = [delimiter for delimiter in DELIMITERS if reveals_header(delimiter)]
    if revealing and not reveals_header(" "):
        return max(revealing, key=rows_of_equal_width)

    best = max(DELIMITERS, key=rows_of_equal_width)
    return best if SPACE_HANDICAP * rows_of_equal_width(best) > rows_of_equal_width(" ") else " "


def _require_size(text: str, name: str, delimiter: str) -> None:
    n_lines = text.count("\n")
    limits.require_table(n_lines, 1, name, values=n_lines + text.count(delimiter))


def read_plain(text: str, name: str, delimiter: str, reading: Reading) -> Table | None:
    """Read a long text that is only a header and full rows of data, in far less time and memory than `split_rows`.

    Returns
    -------
    Table or None
        The table that `split_rows` and `table_of` would give, or None if the text is short or has anything else in it.

    Raises
    ------
    InputError
        If the text is too large, or two columns have one name.
    """
    _require_size(text, name, delimiter)
    sample = _sample(text, delimiter)
    may_be_export = reading.instruments or "Dataset:" in text  # Plate readers and CDC WONDER write more than a table.
    if len(sample) < SAMPLE or delimiter == " " or may_be_export or find_header(sample, reading) != 1:
        return None

    header = sample[1]
    is_filled: list[bool] = []
    pieces: list[list[np.ndarray]] = [[] for _ in header]
    for lines in _blocks(text):
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return None
        if len(rows) != len(lines) or not set(map(len, rows)) <= {0, len(header)}:
            return None

        is_filled += map(bool, rows)
        cells = np.fromiter(itertools.chain.from_iterable(rows), dtype=object).reshape(-1, len(header))
        for position, column_pieces in enumerate(pieces):
            column_pieces.append(_stripped(cells[:, position]))

    columns = []
    while pieces:  # Each column's pieces are freed as soon as they are joined.
        columns.append(np.concatenate(pieces.pop(0))[1:])
    return plain_table(name, header, columns, lines=np.flatnonzero(is_filled)[1:] + 1)


def _stripped(cells: np.ndarray) -> np.ndarray:
    """Strip each cell. Equal cells become one string, which is stored once."""
    codes, values = pd.factorize(cells)
    return np.fromiter(map(str.strip, values), dtype=object, count=len(values))[codes]


def split_rows(text: str, name: str, delimiter: str, reading: Reading | None, notes: list[str]) -> Rows:
    """Return the fields of each row that is not blank, by line number.

    If `reading` is given, the text has a header, and the titles above the header may be quoted in any way.

    Raises
    ------
    InputError
        If the text is empty, too large, or badly quoted.
    """
    _require_size(text, name, delimiter)
    sample = _sample(text, delimiter)
    header_line = find_header(sample, reading) if reading is not None and sample else 1
    rows = {line: row for line, row in sample.items() if line < header_line}
    spans = []
    try:
        for first_line, last_line, fields in _records(text, delimiter, skip=header_line - 1, strict=True):
            rows[first_line] = fields
            if last_line > first_line > header_line:
                spans.append(f"{first_line} to {last_line}")
    except InputError as error:
        raise InputError(f"{name}, {error}") from None

    if spans:
        others = f", as are {len(spans) - 1:,} other groups of lines" if len(spans) > 1 else ""
        notes.append(f"{name}, lines {spans[0]} are one row{others}, because a quoted value contains a line break.")
    if not rows:
        raise InputError(f"{name} is empty.")
    return rows
