"""A DataFrame as the bytes of each format."""

import bz2
import gzip
import io
import lzma
import tempfile
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import pyreadstat
import xlwt

FILES = Path(__file__).with_name("files")


def through_file(write):
    with tempfile.TemporaryDirectory() as folder:
        write(path := str(Path(folder) / "file"))
        return Path(path).read_bytes()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def cells(frame):
    return [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def xls(frame):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for i, row in enumerate(cells(frame)):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    return through_file(book.save)


def ods_of(rows):
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f'<office:spreadsheet><table:table table:name="data">{rows}</table:table></office:spreadsheet>'
    content = f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def ods(frame):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{escape(value)}</text:p></table:table-cell>'
        number = "" if value is None else f' office:value-type="float" office:value="{value}"'
        return f"<table:table-cell{number}/>"

    return ods_of("".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in cells(frame)))


def csv(frame):
    return frame.to_csv(index=False, float_format=lambda value: f"{value + 0:.15g}").encode()


def dta(frame, **more):
    return through_file(lambda path: frame.to_stata(path, write_index=False, **{"version": 118} | more))


def sav(frame, **more):
    return through_file(lambda path: pyreadstat.write_sav(frame, path, **more))


def xpt(frame, **more):
    return through_file(lambda path: pyreadstat.write_xport(frame, path, **more))


WRITERS = {
    "dta": dta,
    "old.dta": lambda frame: dta(frame, version=114),
    "sav": sav,
    "zsav": lambda frame: sav(frame, compress=True),
    "xpt": xpt,
    "xls": xls,
    "ods": ods,
    "feather": lambda frame: through_file(frame.to_feather),
    "json": lambda frame: frame.to_json(orient="records").encode(),
    "jsonl": lambda frame: frame.to_json(orient="records", lines=True).encode(),
    "csv.gz": lambda frame: gzip.compress(csv(frame)),
    "csv.bz2": lambda frame: bz2.compress(csv(frame)),
    "csv.xz": lambda frame: lzma.compress(csv(frame)),
    "zip": lambda frame: zipped({"README.txt": "Ours.", "d/trial.dta": dta(frame), "__MACOSX/d/._trial.dta": "x"}),
}
