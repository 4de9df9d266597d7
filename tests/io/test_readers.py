"""Properties of the table, number and date readers: any input is read as what it says, or is refused."""

import contextlib
import csv
import datetime
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from zoo import InputError
from zoo.io.read import read_tables
from zoo.io.reading import Reading
from zoo.io.tables.table import NUMBER
from zoo.io.times.dates import readings
from zoo.io.times.periods import Periods, read_times, stray_times

PROPERTY = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def pieces(*parts):
    return st.lists(st.sampled_from(parts), max_size=6).map("".join)


def column(values, **how):
    return read_tables(pd.DataFrame({"x": values}, dtype=object), Reading(**how), [])[0]


@PROPERTY
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**53), 2**53), min_size=1, max_size=5)
)
def test_numbers_keep_every_digit(values):
    assert column(values).numbers("x").tolist() == values
    assert column([repr(value) for value in values]).numbers("x").tolist() == values


@PROPERTY
@given(st.lists(pieces(*"019.,-+e% '\u2212\u0663\uff11", "000", "999"), min_size=1, max_size=3))
def test_text_is_read_as_numbers_with_its_own_digits_or_refused(values):
    with contextlib.suppress(InputError):
        table = column(values)
        assert not np.isinf(table.numbers("x")).any()
        for written, read in zip(values, np.where(table.matches("x", NUMBER), table.text("x"), None), strict=True):
            assert read is None or [int(c) for c in written if c.isdecimal()] == [int(c) for c in read if c.isdecimal()]


TIMES = pieces(*"-/. :TQWm", "0", "1", "12", "31", "53", "2020", "0000", "9999", "e99", "Mar", "\u00b2")
CALENDAR = st.from_regex(r"(0000|0001|1500|2020|9999)(-(00|01|12|13)(-(00|01|31))?|-?Q[14]|-W53)", fullmatch=True)


@settings(PROPERTY, max_examples=300)
@given(st.lists(TIMES, min_size=1, max_size=3) | st.lists(CALENDAR, min_size=1, max_size=3))
def test_text_is_read_as_times_that_can_be_labelled_or_refused(values):
    with contextlib.suppress(InputError):
        table = column(values, times=("x",))
        times = read_times(table, "x")
        again = read_times(column([times.label(value) for value in times.values], times=("x",)), "x")
        assert again.values.tolist() == times.values.tolist()
        stray_times(table, "x")
        Periods.behind(times).index(table, "x")


@PROPERTY
@given(st.dates(datetime.date(1940, 1, 1), datetime.date(2039, 12, 31)), st.permutations("dmy"), st.sampled_from("-/."))
def test_a_date_in_a_stated_order_is_that_date(day, order, mark):
    if (order := "".join(order)) in ("dmy", "mdy", "ymd"):
        text = day.strftime(mark.join(f"%{part}" for part in order))
        assert readings([text], order) == {order: {text: day.isoformat()}}


@PROPERTY
@given(
    st.lists(st.tuples(pieces(*"a,;|\t\"' \n\u00e9#"), st.integers(0, 999)), min_size=2, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_rows_written_as_csv_come_back(tmp_path_factory, rows, delimiter, quoting):
    text, file = io.StringIO(), tmp_path_factory.getbasetemp() / "rows.csv"
    rows = [[f"u{k}", f"x{label}x", str(count)] for k, (label, count) in enumerate(rows)]
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([["unit", "label", "cases"], *rows])
    file.write_bytes(text.getvalue().encode())
    (table,) = read_tables(file, Reading(encoding="utf-8", expected=frozenset({"unit", "cases"})), [])
    assert table.columns == ["unit", "label", "cases"] and table.frame.to_numpy().tolist() == rows
