"""Delimited text files to tables."""

import codecs
import csv
import io
import os
import unicodedata
from pathlib import Path

import pandas as pd

from zoo.errors import InputError
from zoo.io.table import Table, require_distinct

type Source = str | os.PathLike[str] | pd.DataFrame

_DELIMITERS = ",\t;|"
_BINARY = {b"PK\x03\x04": "a workbook or zip file", b"PAR1": "a Parquet file", b"\xd0\xcf\x11\xe0": "a workbook"}


def read_table(source: Source, notes: list[str]) -> Table:
    """A file with a header line, or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return Table.of_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Data must be a file name or a pandas DataFrame, not {type(source).__name__}.")
    name = Path(source).name
    (_, header), *body = read_rows(Path(source), notes).items()
    if not body:
        raise InputError(f"{name} has a header but no rows.")
    for line, row in body:
        if (len(row) < len(header) and any(header[len(row) :])) or any(row[len(header) :]):
            raise InputError(
                f"{name}, line {line}: there are {len(row)} values under {len(header)} column names. The "
                "first line must name the columns; remove titles and footnotes, and quote values with commas."
            )
    columns = {
        j: column or f"column {j + 1}"
        for j, column in enumerate(header)
        if column or any(j < len(row) and row[j] for _, row in body)
    }
    require_distinct(list(columns.values()), name)
    text = {column: [row[j] if j < len(row) else "" for _, row in body] for j, column in columns.items()}
    return Table.of_text(name, pd.DataFrame(text, dtype=object), [f"line {line}" for line, _ in body])


def read_rows(path: Path, notes: list[str]) -> dict[int, list[str]]:
    """The stripped fields of each line that has any, by line number."""
    text = _decode(path, notes)
    first = text.lstrip().partition("\n")[0]
    delimiter = max(_DELIMITERS, key=first.count)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = {}, 1
    try:
        for row in reader:
            fields = [field.strip() for field in row]
            if any(fields):
                rows[line] = fields
            if reader.line_num > line:
                notes.append(f"{path.name}, lines {line} to {reader.line_num} are one row: a quoted value spans them.")
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path.name}, line {line}: {error}. Look for a stray or unclosed quote.") from None
    if not rows:
        raise InputError(f"{path.name} is empty.")
    return rows


def _decode(path: Path, notes: list[str]) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    for magic, kind in _BINARY.items():
        if raw.startswith(magic):
            raise InputError(f"{path.name} is {kind}. Save it as CSV, or pass a DataFrame in Python.")
    try:
        utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        guess = from_bytes(raw, cp_isolation=["cp1252"]).best() or from_bytes(raw).best()
        if guess is None:
            raise InputError(f"{path.name} is not text in a known encoding. Save it as UTF-8 CSV.") from None
        notes.append(f"{path.name} is not UTF-8 and was read as {guess.encoding}; check accented names.")
        text = str(guess)
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file in a known encoding. Save it as UTF-8 CSV.")
    return unicodedata.normalize("NFC", text)
