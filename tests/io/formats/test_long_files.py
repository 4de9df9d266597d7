"""A long text is read by columns, and must give what reading it row by row gives."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from zoo.errors import InputError
from zoo.io.formats import delimited
from zoo.io.formats.written import as_written
from zoo.io.reading import Reading
from zoo.io.tables.table import Table

HEADER = "area,year,cases"
ROWS = [f"A{row // 10},{2000 + row % 10},{row % 7}" for row in range(400)]
READING = Reading(expected=frozenset({"area", "year", "cases"}))


def with_row(row: str) -> list[str]:
    return [HEADER, *ROWS[:300], row, *ROWS[300:]]


PLAIN = {
    "plain": [HEADER, *ROWS],
    "empty lines": [*with_row(""), "", ""],
    "spaces and quotes": with_row(' "B, ""west""", 2001 ,\t3'),
    "an empty first cell": with_row(",2001,3"),
    "a total among the rows": with_row("Total,2001,3"),
    "row names": [f",{HEADER}", *(f"{number},{row}" for number, row in enumerate(ROWS))],
    "an empty column": [f"{row}," for row in [HEADER, *ROWS]],
    "a comment mark": [f"# {HEADER}", *ROWS],
}
ODD = {
    "a title": ["Cases by area", HEADER, *ROWS],
    "units": [HEADER, "name,years,persons", *ROWS],
    "a total": [HEADER, *ROWS, "Total,,1197"],
    "a footnote": [HEADER, *ROWS, "Source: a register,,"],
    "a repeated header": with_row(HEADER),
    "a blank row": with_row(",,"),
    "a short row": with_row("B,2001"),
    "a long row": with_row("B,2001,3,4"),
    "a value on two lines": with_row('"B\nwest",2001,3'),
    "a stray quote": with_row('"B"west,2001,3'),
    "an unclosed quote": with_row('"B,2001,3'),
}


def outcome(path):
    notes = []
    try:
        (written,) = as_written(path, READING, notes)
    except InputError as error:
        return str(error)
    return written.table.frame.to_dict("list"), list(written.table.row_origins), notes


@pytest.mark.parametrize("block", [1, 100, delimited.BLOCK_CHARACTERS])
@pytest.mark.parametrize("case", PLAIN | ODD)
def test_reading_by_columns_agrees_with_reading_by_rows(case, block, tmp_path, monkeypatch):
    text = "\n".join((PLAIN | ODD)[case])
    path = tmp_path / "long.csv"
    path.write_text(text)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    assert (delimited.read_plain(text, path.name, ",", READING) is not None) == (case in PLAIN)
    by_columns = outcome(path)

    monkeypatch.undo()
    monkeypatch.setattr(delimited, "read_plain", lambda *_: None)
    assert by_columns == outcome(path)


def test_a_changed_column_is_encoded_again():
    table = Table.of_frame(pd.DataFrame({"x": [1, 2, 2]}))
    assert table.numbers("x").tolist() == [1, 2, 2]

    assert replace(table, frame=table.frame.iloc[::-1]).numbers("x").tolist() == [2, 2, 1]
    assert table.with_text({"x": np.array(["3", "4", "5"])}).numbers("x").tolist() == [3, 4, 5]
    assert table.take(np.array([1, 0, 2])).numbers("x").tolist() == [2, 1, 2]
    assert table.numbers("x").tolist() == [1, 2, 2]
    assert not pickle.loads(pickle.dumps(table)).cache
