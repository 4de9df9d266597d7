"""Workbooks: .xlsx, .xlsb, .xls and .ods. Sizes are checked before they are unpacked, and no formula is evaluated."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO
from xml.parsers import expat

from zoo.errors import InputError, listing
from zoo.io import limits
from zoo.io.formats import kinds, parts
from zoo.io.formats.isolated import isolated
from zoo.io.reading import Reading
from zoo.io.tables.header import Rows, find_header
from zoo.io.tables.table import as_text

_XLSX, _XLSB, _ODS = "xl/workbook.xml", "xl/workbook.bin", b"application/vnd.oasis.opendocument.spreadsheet"
_CELL = re.compile(rb""" r=["']([A-Z]{1,3})([0-9]{1,9})["'][^>/]*>""")
_NO_RESULT = re.compile(rb'<c r="([A-Z]+[0-9]+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def _chunks(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """Overlapping pieces. Reading stops at the declared size, and a part that has more fails its checksum."""
    with archive.open(part) as file:
        tail = b""
        while chunk := file.read(4_000_000):
            yield tail + chunk
            tail = chunk[-300:]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    return (
        _XLSX in names or _XLSB in names or ("mimetype" in names and archive.open("mimetype").read(len(_ODS)) == _ODS)
    )


def _no_result(name: str, where: str) -> InputError:
    return InputError(
        f"{name}: the formula in {where} has no saved result, and zoo evaluates none. Open the workbook in a "
        "spreadsheet and save it."
    )


def _require_small_ods(content: IO[bytes], name: str) -> None:
    """A row or a cell may say that it is repeated any number of times."""
    rows = columns = widest = 0

    def start(tag: str, about: dict[str, str]) -> None:
        nonlocal rows, columns, widest
        if tag == "table:table":
            rows = widest = 0
        elif tag == "table:table-row":
            rows, columns = rows + int(about.get("table:number-rows-repeated", 1)), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            columns += int(about.get("table:number-columns-repeated", 1))
            if "office:value-type" in about:
                if rows * (widest := max(widest, columns)) > limits.MOST_VALUES or rows > limits.MOST_ROWS:
                    limits.require_table(rows, widest, name)
            elif (
                about.get("table:formula") and "calcext:value-type" not in about and '""' not in about["table:formula"]
            ):
                raise _no_result(name, f"row {rows}, column {columns}")

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(content)


def _require_small(raw: bytes, name: str) -> bool:
    """Whether it is an .xlsx."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if not is_workbook(archive):
            raise InputError(f"{name} is a zip file, but not a workbook. Unpack it first.")
        limits.require_unpacked(sum(part.file_size for part in archive.infolist()), name)
        if "content.xml" in archive.namelist():
            if b"encryption-data" in archive.read("META-INF/manifest.xml"):
                raise InputError(f"{name} has a password. Save it without one.")
            _require_small_ods(archive.open("content.xml"), name)
        for part in archive.infolist():
            rows = columns = 0
            for chunk in _chunks(archive, part):
                if cells := _CELL.findall(chunk) if part.filename.endswith(".xml") else []:
                    letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
                    columns = max(columns, sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1])))
                    rows = max(rows, *map(int, {row for _, row in cells}))
                    limits.require_table(rows, columns, name)
                    if b"</f>" in chunk and (cell := _NO_RESULT.search(chunk)):
                        raise _no_result(name, f"cell {cell[1].decode()}")
        return _XLSX in archive.namelist()


def _require_xls(raw: bytes, name: str) -> None:
    """Other programs' files have the same wrapping."""
    if "EncryptedPackage".encode("utf-16-le") in raw:
        raise InputError(f"{name} has a password. Save it without one.")
    if "WordDocument".encode("utf-16-le") in raw and "Workbook".encode("utf-16-le") not in raw:
        raise kinds.not_read(name, "a Word document")


def _tables(raw: bytes, name: str, how: Reading) -> tuple[list[str], dict[str, Rows], set[str]]:
    """Every sheet's name, the rows of those that were asked for or may hold a table, and the values that are text."""
    from python_calamine import CalamineWorkbook, PasswordError

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    except PasswordError:
        raise InputError(f"{name} has a password. Save it without one.") from None
    asked, sheets, texts = parts.asked_for(book.sheet_names, name, "sheet", how), {}, set[str]()
    for sheet in asked or book.sheet_names:
        limits.require_table((opened := book.get_sheet_by_name(sheet)).height, opened.width, name)
        cells = opened.to_python(skip_empty_area=False)
        for (top, left), (bottom, right) in opened.merged_cell_ranges or ():
            if left == right and top < len(cells) and left < len(cells[top]):  # one label down several rows
                for row in cells[top + 1 : bottom + 1]:
                    row[left] = cells[top][left]
        texts.update(as_text(value) for row in cells for value in row if isinstance(value, str))
        rows = {k: text for k, row in enumerate(cells, start=1) if any(text := [as_text(value) for value in row])}
        if sum(len(row) - row.count("") > 1 for row in rows.values()) > 1 or (asked and rows):
            sheets[sheet] = rows
    return book.sheet_names, sheets, texts


def read_sheets(raw: bytes, name: str, how: Reading, notes: list[str]) -> tuple[dict[str, Rows], set[str]]:
    """The sheets that `--sheet` names, or else the one that holds the table, by what to call them; and the
    values that are text there."""
    from python_calamine import CalamineError

    faults = zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, KeyError, ValueError, RuntimeError
    try:
        if old := kinds.kind_of(raw) == "xls":
            _require_xls(raw, name)
        checked = not old and _require_small(raw, name)
        names, sheets, texts = (
            _tables(raw, name, how) if checked else isolated(name, "workbook", _tables, raw, name, how)
        )
    except InputError:
        raise
    except (CalamineError, *faults) as error:
        raise kinds.damaged(name, "workbook", error) from None
    asked = parts.asked_for(names, name, "sheet", how)
    if not sheets:
        raise InputError(f"{name} has no table in its sheets {listing(asked or names)}.")

    def score(sheet: str) -> int:
        return how.matches(sheets[sheet][find_header(sheets[sheet], how)])

    chosen = list(sheets) if asked else parts.likeliest(list(sheets), score, name, "sheet")
    return {title: sheets[sheet] for sheet, title in parts.titled(chosen, names, name, "sheet", notes).items()}, texts
