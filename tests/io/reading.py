"""What the tests of reading files share."""

import io

import openpyxl
import pandas as pd
from hypothesis import settings
from hypothesis import strategies as st

from zoo.io.read import read_tables
from zoo.io.reading import Reading

PROPERTY = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def workbook(sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def read(tmp_path, content, **flags):
    (tmp_path / "d.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_tables(tmp_path / "d.csv", Reading(times=("date",), **flags), [])[0]


def pieces(*parts):
    return st.lists(st.sampled_from(parts), max_size=6).map("".join)


def read_column(values, **flags):
    return read_tables(pd.DataFrame({"x": values}, dtype=object), Reading(**flags), [])[0]
