"""Dates are read as what they say, whatever their spelling, or are refused by name."""

import datetime

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import zoo
from tests.io.reading import PROPERTY, pieces, read, read_column
from zoo import InputError
from zoo.io.read import read_tables
from zoo.io.reading import Reading
from zoo.io.tables.table import Table
from zoo.io.times.dates import readings
from zoo.io.times.periods import Periods, read_times, stray_times


def test_a_doubtful_date_names_its_flag(tmp_path):
    content = "a,date\nx,03/04/2020\nx,04/04/2020\n"
    with pytest.raises(zoo.InputError, match=r"could be 2020-04-03 or 2020-03-04.*--date-order dmy or mdy"):
        read_times(read(tmp_path, content), "date")
    assert read(tmp_path, content, date_order="mdy").distinct("date") == ["2020-03-04", "2020-04-04"]


@pytest.mark.parametrize(
    ("spelled", "iso"),
    [
        ("Mar 2020", "2020-03"),
        ("2020M03", "2020-03"),
        ("3/2020", "2020-03"),
        ("Q2 2020", "2020Q2"),
        ("20200302", "2020-03-02"),
        ("43892", "2020-03-02"),
    ],
)
def test_other_spellings_of_times(spelled, iso, tmp_path):
    assert read(tmp_path, f"a,date\nx,{spelled}\n").distinct("date") == [iso]


FORMATS = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%d%b%Y"]
FORMATS += ["%Y-%m-%dT09:30:00+02:00", "%a, %d %b %Y", "%m/%d/%Y 12:00 AM"]


@PROPERTY
@given(st.dates(datetime.date(1970, 1, 1), datetime.date(2035, 1, 1)), st.integers(1, 40), st.sampled_from(FORMATS))
def test_dates_are_read_rightly_or_refused(first, size, spelling):
    days = pd.date_range(first, periods=size)
    (table,) = read_tables(pd.DataFrame({"date": days.strftime(spelling)}), Reading(times=("date",)), [])
    if "date" in table.doubts:
        assert "/" in spelling and size <= 12
    else:
        assert table.distinct("date") == days.strftime("%Y-%m-%d").tolist()


@PROPERTY
@given(st.dates(datetime.date(1940, 1, 1), datetime.date(2039, 12, 31)), st.permutations("dmy"), st.sampled_from("-/."))
def test_a_date_in_a_stated_order_is_that_date(day, order, mark):
    if (order := "".join(order)) in ("dmy", "mdy", "ymd"):
        text = day.strftime(mark.join(f"%{part}" for part in order))
        assert readings([text], order) == {order: {text: day.isoformat()}}


TIMES = pieces(*"-/. :TQWm", "0", "1", "12", "31", "53", "2020", "0000", "9999", "e99", "Mar", "\u00b2")


CALENDAR = st.from_regex(r"(0000|0001|1500|2020|9999)(-(00|01|12|13)(-(00|01|31))?|-?Q[14]|-W53)", fullmatch=True)


@settings(PROPERTY, max_examples=300)
@given(st.lists(TIMES, min_size=1, max_size=3) | st.lists(CALENDAR, min_size=1, max_size=3))
@example(["2020-01", "2020-12"])
def test_text_is_read_as_times_that_can_be_labelled_or_refused(values):
    try:
        table = read_column(values, times=("x",))
        times = read_times(table, "x")
        relabelled = read_column([times.label(value) for value in times.values], times=("x",))
        assert read_times(relabelled, "x").values.tolist() == times.values.tolist()
        stray_times(table, "x")
        Periods.behind(times).index(table, "x")
    except InputError:
        assert not set(values) <= {"2020-01", "2020-12"}, "plain months were refused"


@pytest.mark.parametrize(
    ("times", "following"),
    [
        ([2000, 2002, 2006], 2008),
        ([0.5, 0.75, 1.25], 1.5),
        (["2019-10", "2019-11", "2020-01"], "2020-02"),
        (["2019Q3", "2019Q4", "2020Q2"], "2020Q3"),
        (["2019-10-31", "2019-11-30", "2020-01-31"], "2020-02-29"),
        (pd.to_datetime(["2020-01-01", "2021-01-01", "2023-01-01"]), "2024-01-01"),
        (["2020-02-17", "2020-02-24", "2020-03-09"], "2020-03-16"),
    ],
)
def test_periods_keep_their_gaps_and_go_on(times, following):
    table = Table.of_frame(pd.DataFrame({"t": times}))
    periods = Periods.behind(read_times(table, "t"))
    assert periods.index(table, "t").tolist() == [0, 1, 3] and periods.label(4) == following
