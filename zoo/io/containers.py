"""Workbooks and Parquet files. Their sizes are checked before they are unpacked, and no formula is evaluated."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator

import pandas as pd

from zoo.errors import InputError, listing, suggestion
from zoo.io import limits
from zoo.io.header import Rows, find_header
from zoo.io.reading import Reading
from zoo.io.table import NESTED, as_text

WORKBOOK, PARQUET = b"PK\x03\x04", b"PAR1"
_CELL = re.compile(rb""" r=["']([A-Z]{1,3})([0-9]{1,9})["'][^>/]*>""")
_NO_RESULT = re.compile(rb'<c r="([A-Z]+[0-9]+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def _chunks(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """Overlapping pieces. Reading stops at the declared size, and a part that has more fails its checksum."""
    with archive.open(part) as file:
        tail = b""
        while chunk := file.read(4_000_000):
            yield tail + chunk
            tail = chunk[-300:]


def _require_small(raw: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = archive.infolist()
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{name} is a zip file, but not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
        limits.require_unpacked(sum(part.file_size for part in parts), name)
        for part in parts:
            rows = columns = 0
            for chunk in _chunks(archive, part):
                if cells := _CELL.findall(chunk) if part.filename.endswith(".xml") else []:
                    letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
                    columns = max(columns, sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1])))
                    rows = max(rows, *map(int, {row for _, row in cells}))
                    limits.require_table(rows, columns, name)
                    if b"</f>" in chunk and (cell := _NO_RESULT.search(chunk)):
                        raise InputError(
                            f"{name}: the formula in cell {cell[1].decode()} has no saved result, and zoo evaluates "
                            "none. Open the workbook in a spreadsheet and save it."
                        )


def read_sheets(raw: bytes, name: str, how: Reading, notes: list[str]) -> tuple[dict[str, Rows], set[str]]:
    """The sheets that `--sheet` names, or else the one that holds the table, by what to call them; and the
    values that are text there."""
    texts = set[str]()
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _require_small(raw, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        asked, sheets = [own for own in book.sheet_names if own.casefold() in map(str.casefold, how.sheets)], {}
        for sheet in asked or book.sheet_names:
            cells = (opened := book.get_sheet_by_name(sheet)).to_python(skip_empty_area=False)
            for (top, left), (bottom, right) in opened.merged_cell_ranges or ():
                if left == right and top < len(cells) and left < len(cells[top]):  # one label down several rows
                    for row in cells[top + 1 : bottom + 1]:
                        row[left] = cells[top][left]
            texts.update(as_text(value) for row in cells for value in row if isinstance(value, str))
            rows = {k: text for k, row in enumerate(cells, start=1) if any(text := [as_text(value) for value in row])}
            if sum(len(row) - row.count("") > 1 for row in rows.values()) > 1 or (asked and rows):
                sheets[sheet] = rows
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{name} is a damaged workbook ({error}). Download or save it again.") from None
    absent = [own for own in how.sheets if own.casefold() not in map(str.casefold, asked)]
    if absent and not how.joined:
        raise InputError(f"{name} has no sheet '{absent[0]}'. {suggestion(absent[0], book.sheet_names)}")
    if not sheets:
        raise InputError(f"{name} has no table in its sheets {listing(asked or book.sheet_names)}.")
    if not asked:
        scores = {sheet: how.matches(rows[find_header(rows, how)]) for sheet, rows in sheets.items()}
        sheets = {sheet: rows for sheet, rows in sheets.items() if scores[sheet] == max(scores.values())}
        if len(sheets) > 1:
            raise InputError(f"{name} has tables in the sheets {listing(sheets)}. Choose with --sheet, or repeat it.")
    if others := [sheet for sheet in book.sheet_names if sheet not in sheets]:
        notes.append(f"Read the sheet {listing(sheets)}, and not {listing(others)}. --sheet chooses.")
    return {f"{name}, sheet {sheet}" if len(sheets) > 1 else name: rows for sheet, rows in sheets.items()}, texts


def read_parquet(raw: bytes, name: str) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(io.BytesIO(raw))
        limits.require_table(about.num_rows, about.num_columns, name)
        limits.require_unpacked(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)), name)
        fields = parquet.read_schema(io.BytesIO(raw))
        nested = [own.name for own in fields if pa.types.is_nested(getattr(own.type, "storage_type", own.type))]
        plain = [column for column in fields.names if column not in nested]
        # A long text that is stored once and used in every row must also be unpacked once.
        found = parquet.ParquetFile(io.BytesIO(raw), read_dictionary=plain).read(plain if nested else None)
        columns = []
        for column in found.unify_dictionaries().combine_chunks().columns:
            if pa.types.is_dictionary(column.type) and column.num_chunks:
                words = [*column.chunk(0).dictionary.to_pylist(), None]
                columns.append([words[-1 if k is None else k] for k in column.chunk(0).indices.to_pylist()])
            else:
                columns.append(column.to_pylist())
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, OverflowError, ValueError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Write it again.") from None
    for own in (found.schema.pandas_metadata or {}).get("columns", []):  # periods are stored as their ordinals
        if (kind := re.fullmatch(r"period\[(.*)\]", str(own.get("numpy_type")))) and own[
            "field_name"
        ] in found.column_names:
            k = found.column_names.index(own["field_name"])
            columns[k] = [None if value is None else pd.Period(ordinal=value, freq=kind[1]) for value in columns[k]]
    columns += [[NESTED] * about.num_rows for _ in nested]  # never unpacked, since they cannot be used
    frame = pd.DataFrame(dict(enumerate(columns)), range(1, about.num_rows + 1), dtype=object)
    return frame.set_axis([*found.column_names, *nested], axis=1)
