"""Workbooks (.xlsx, .xlsb, .xls and .ods), read with calamine.

Sizes are checked before a workbook is unpacked, and no formula is evaluated.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple
from xml.parsers import expat

from zoo.errors import InputError, listing
from zoo.io import limits
from zoo.io.formats import parts, plate_exports, signatures
from zoo.io.formats.isolation import run_isolated
from zoo.io.reading import Reading
from zoo.io.tables.header import Rows, count_filled, find_header
from zoo.io.tables.spelling import as_text

CHUNK_BYTES = 4_000_000
OVERLAP_BYTES = 300  # Chunks overlap by more than a cell's XML, so that no cell is cut in two.

_XLSX_INDEX = "xl/workbook.xml"
_XLSB_INDEX = "xl/workbook.bin"
_ODS_MIMETYPE = b"application/vnd.oasis.opendocument.spreadsheet"
_CELL_REFERENCE = re.compile(rb""" r=["']([A-Z]{1,3})([0-9]{1,9})["'][^>/]*>""")
_FORMULA_WITHOUT_RESULT = re.compile(
    rb'<c r="([A-Z]+[0-9]+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)
_DOCUMENTATION_SHEET = re.compile(r"meta.?data|definitions? and sources?|read.?me|code.?book|dictionary", re.IGNORECASE)
_PARSE_ERRORS = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, KeyError, ValueError, RuntimeError)


class Sheets(NamedTuple):
    """The rows of some sheets, and the values among them that were typed as text and not as numbers."""

    rows: dict[str, Rows]
    text_values: set[str]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Return whether a zip file is an .xlsx, .xlsb or .ods workbook."""
    members = archive.namelist()
    if _XLSX_INDEX in members or _XLSB_INDEX in members:
        return True
    return "mimetype" in members and archive.open("mimetype").read(len(_ODS_MIMETYPE)) == _ODS_MIMETYPE


def read_sheets(raw: bytes, name: str, reading: Reading, notes: list[str]) -> Sheets:
    """Read the sheets that `--sheet` names, or else the one that holds the table.

    Returns
    -------
    Sheets
        The rows of each chosen sheet, under the title that messages give the sheet.

    Raises
    ------
    InputError
        If the workbook is damaged, too large or locked, or if several sheets could hold the table.
    """
    from python_calamine import CalamineError

    try:
        if signatures.binary_format(raw) == "xls":
            _check_xls(raw, name)
            is_xlsx = False
        else:
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                _check_zipped_workbook(archive, name)
                is_xlsx = _XLSX_INDEX in archive.namelist()

        if is_xlsx:  # Its cells have been checked. In the other formats a damaged file can crash the parser.
            sheet_names, candidates = _parse(raw, name, reading)
        else:
            sheet_names, candidates = run_isolated(name, "workbook", _parse, raw, name, reading)
    except InputError:
        raise
    except (CalamineError, *_PARSE_ERRORS) as error:
        raise signatures.damaged(name, "workbook", error) from None

    requested = parts.requested(sheet_names, name, "sheet", reading)
    if not candidates.rows:
        raise InputError(f"{name} has no table in its sheets {listing(requested or sheet_names)}.")

    chosen = list(candidates.rows)
    if not requested:
        scores = {sheet: _sheet_score(sheet, rows, reading) for sheet, rows in candidates.rows.items()}
        chosen = [parts.highest_scoring(scores, name, "sheet")]
    parts.note_choice(chosen, sheet_names, "sheet", notes)
    titles = parts.titles(chosen, name, "sheet")
    return Sheets({titles[sheet]: candidates.rows[sheet] for sheet in chosen}, candidates.text_values)


def _sheet_score(sheet: str, rows: Rows, reading: Reading) -> tuple[bool, int]:
    """Rank a sheet: documentation comes last, and otherwise the sheet with the most expected columns comes first."""
    # A joined sheet that is called just "Metadata" describes the units, as a plate's layout does.
    describes_units = reading.joined and sheet.casefold() == "metadata"
    holds_data = describes_units or not _DOCUMENTATION_SHEET.search(sheet)

    n_expected = reading.matches(rows[find_header(rows, reading)])
    if plate_exports.has_readings(rows, reading):
        n_expected = max(n_expected, plate_exports.N_ROLES)
    return holds_data, n_expected


def _parse(raw: bytes, name: str, reading: Reading) -> tuple[list[str], Sheets]:
    """Return the name of every sheet, and the sheets that were requested or may hold a table."""
    from python_calamine import CalamineWorkbook, PasswordError

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    except PasswordError:
        raise _locked(name) from None

    requested = parts.requested(workbook.sheet_names, name, "sheet", reading)
    sheets = Sheets(rows={}, text_values=set())
    for sheet_name in requested or workbook.sheet_names:
        sheet = workbook.get_sheet_by_name(sheet_name)
        limits.require_table(sheet.height, sheet.width, name)
        cells = _cells_with_merged_labels(sheet)
        sheets.text_values.update(as_text(value) for row in cells for value in row if isinstance(value, str))

        rows = {number: [as_text(value) for value in row] for number, row in enumerate(cells, start=1)}
        rows = {number: row for number, row in rows.items() if any(row)}
        n_table_rows = sum(count_filled(row) > 1 for row in rows.values())
        if n_table_rows > 1 or (requested and rows):
            sheets.rows[sheet_name] = rows
    return workbook.sheet_names, sheets


def _cells_with_merged_labels(sheet: Any) -> list[list[Any]]:
    """Return a sheet's cells, repeating a label that is merged down several rows in each of those rows."""
    cells = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and top < len(cells) and left < len(cells[top]):
            for row in cells[top + 1 : bottom + 1]:
                row[left] = cells[top][left]
    return cells


def _locked(name: str) -> InputError:
    return InputError(f"{name} has a password. Save it without a password.")


def _formula_without_result(name: str, place: str) -> InputError:
    return InputError(
        f"{name}: the formula in {place} has no saved result, and zoo does not evaluate formulas. Open the workbook "
        "in a spreadsheet program and save it again."
    )


def _check_xls(raw: bytes, name: str) -> None:
    """Refuse the other documents that have the same container as an .xls, by the names of their streams."""

    def has_stream(stream: str) -> bool:
        return stream.encode("utf-16-le") in raw

    if has_stream("EncryptedPackage"):
        raise _locked(name)
    if has_stream("WordDocument") and not has_stream("Workbook"):
        raise signatures.unsupported(name, "a Word document")


def _check_zipped_workbook(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a workbook that is too large or locked, or that has a formula with no saved result."""
    if not is_workbook(archive):
        raise InputError(f"{name} is a zip file, but not a workbook. Unpack it first.")
    limits.require_unpacked(sum(member.file_size for member in archive.infolist()), name)

    if "content.xml" in archive.namelist():
        if b"encryption-data" in archive.read("META-INF/manifest.xml"):
            raise _locked(name)
        _check_ods_cells(archive.open("content.xml"), name)
    for member in archive.infolist():
        _check_member(archive, member, name)


def _overlapping_chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    with archive.open(member) as stream:
        overlap = b""
        while chunk := stream.read(CHUNK_BYTES):
            yield overlap + chunk
            overlap = chunk[-OVERLAP_BYTES:]


def _column_number(letters: bytes) -> int:
    """Convert a spreadsheet's column letters, so that A is 1 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _check_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> None:
    """Check the cells of a sheet. Every member is read through, so that one beyond its declared size fails its CRC."""
    n_rows = 0
    n_columns = 0
    for chunk in _overlapping_chunks(archive, member):
        references = _CELL_REFERENCE.findall(chunk) if member.filename.endswith(".xml") else []
        if not references:
            continue

        n_columns = max(n_columns, *map(_column_number, {letters for letters, _ in references}))
        n_rows = max(n_rows, *map(int, {digits for _, digits in references}))
        limits.require_table(n_rows, n_columns, name)
        if b"</f>" in chunk and (cell := _FORMULA_WITHOUT_RESULT.search(chunk)):
            raise _formula_without_result(name, f"cell {cell[1].decode()}")


def _check_ods_cells(content: IO[bytes], name: str) -> None:
    """Check the cells of an .ods, in which a row or a cell may declare that it repeats any number of times."""
    row = column = width = 0

    def on_element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, width
        if tag == "table:table":
            row = width = 0
        elif tag == "table:table-row":
            row += int(attributes.get("table:number-rows-repeated", 1))
            column = 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            formula = attributes.get("table:formula")
            if "office:value-type" in attributes:
                width = max(width, column)
                if row * width > limits.MOST_VALUES or row > limits.MOST_ROWS:  # The full check is slow for each cell.
                    limits.require_table(row, width, name)
            elif formula and "calcext:value-type" not in attributes and '""' not in formula:
                raise _formula_without_result(name, f"row {row}, column {column}")

    parser = expat.ParserCreate()
    parser.StartElementHandler = on_element
    parser.ParseFile(content)
