"""Numbered weeks, and times in two columns."""

import itertools

import pandas as pd
import pytest

import zoo
from zoo.models import lookup
from zoo.workflow.inputs.request import gather


def table(times, *columns):
    rows = [
        (area, *(time if isinstance(time, tuple) else [time]), 10 + 7 * k % 23, 5000)
        for k, (area, time) in enumerate(itertools.product(["01001", "01021", "01047"], times))
    ]
    return pd.DataFrame(rows, columns=["fips", *columns, "cases", "population"])


def read(data, model="hiv-svar", **keywords):
    return gather(lookup(model), data, keywords).dataset


def times_of(data, **keywords):
    dataset = read(data, **keywords)
    return dataset.table.distinct(dataset.roles["time"])


@pytest.mark.parametrize(
    ("column", "times", "expected"),
    [
        ("date", ["2020-W10", "2020W11"], ["2020-03-02", "2020-03-09"]),
        ("mmwr_week", ["2020-W10", "2020-W11"], ["2020-03-07", "2020-03-14"]),
        ("ecdc_week", ["2021-01", "2021-02"], ["2021-01-04", "2021-01-11"]),
        ("cdc_week", ["2021-01", "2021-02"], ["2021-01-09", "2021-01-16"]),
        ("epiweek", [202053, 202101], ["2021-01-02", "2021-01-09"]),
        ("year_week", ["2021-01", "2021-02"], ["2021-01-04", "2021-01-11"]),
        ("year_week", ["2014/53", "2015/01"], ["2015-01-03", "2015-01-10"]),  # only MMWR has that week
        ("year_week", ["2015-53", "2016-01"], ["2015-12-28", "2016-01-04"]),  # and only ISO this one
        ("year_week", ["2015-52", "2016-01"], ["2016-01-02", "2016-01-09"]),
        ("year_week", ["2020-52", "2021-01"], ["2020w52", "2021w1"]),
        ("date", ["2020-W52", "2021-W01"], ["2020-12-21", "2021-01-04"]),
        ("period", ["2020w52", "2021w1"], ["2020w52", "2021w1"]),
        ("period", ["2020m12", "2021m1"], ["2020-12", "2021-01"]),
        ("period", ["2020q4", "2021q1"], ["2020Q4", "2021Q1"]),
        ("period", ["2021-01", "2021-02"], ["2021-01", "2021-02"]),
        ("week_ending", ["2021-01-09", "2021-01-16"], ["2021-01-09", "2021-01-16"]),
    ],
)
def test_spellings(column, times, expected):
    assert times_of(table(times, column), time=column) == expected


def test_stata_weeks_have_no_gap_long_or_wide():
    data = table(["2020w51", "2020w52", "2021w1", "2021w2"], "period")
    wide = data.pivot(index=["fips", "population"], columns="period", values="cases").reset_index()
    for own in (data, wide):
        layout = zoo.build("hiv-svar", own).panel.layout
        assert layout.times == ["2020w51", "2020w52", "2021w1", "2021w2"] and layout.periods.label(55) == "2022w2"
    assert times_of(data, from_="2020w52", to="2021w1") == ["2020w52", "2021w1"]
    assert times_of(data, to=2020) == ["2020w51", "2020w52"]


@pytest.mark.parametrize(
    ("part", "values", "expected"),
    [
        ("week", [52, 1], ["2019-12-23", "2019-12-30"]),
        ("MMWR Week", ["W52", "W01"], ["2019-12-28", "2020-01-04"]),
        ("month", [12, 1], ["2019-12", "2020-01"]),
        ("month", ["Dec.", "January"], ["2019-12", "2020-01"]),
        ("qtr", ["Q4", "1"], ["2019Q4", "2020Q1"]),
    ],
)
def test_two_columns_in_either_order(part, values, expected):
    data = table(list(zip([2019, 2020], values, strict=True)), "year", part)
    assert times_of(data, time=f"year*{part}") == times_of(data, time=f"{part} * year") == expected


def test_year_month_and_day():
    data = table([(2020, 2, 28), (2020, 2, 29)], "year", "month", "day")
    assert times_of(data, time="year*month*day") == ["2020-02-28", "2020-02-29"]


@pytest.mark.parametrize("part", ["week", "month", "quarter"])
def test_errors_suggest_both_columns(part):
    data = table(list(itertools.product([2019, 2020], [1, 2, 3])), "year", part)
    for keywords in ({}, {"time": part}, {"model": "covid-richards"}):
        with pytest.raises(zoo.InputError, match=rf'--time "year\*{part}"'):
            read(data, **keywords)


def test_quarters_may_be_strata_instead():
    assert (
        len(read(table(list(itertools.product([2019, 2020], [1, 2])), "year", "quarter"), strata="quarter").table) == 12
    )


@pytest.mark.parametrize(
    ("part", "second", "message"),
    [
        ("month", (2020, 13), "row 1: '13' in column 'month' is not a month"),
        ("week", (2019, 53), "not a week of 2019"),
        ("iso_week", (2014, 53), "It is an MMWR week"),
        ("wave", (2020, 2), "a column whose name says week"),
    ],
)
def test_impossible_parts(part, second, message):
    with pytest.raises(zoo.InputError, match=message):
        read(table([(2020, 1), second], "year", part), time=f"year*{part}")


def test_files_bounds_and_joins_share_one_calendar():
    first, second = table([(2014, 52), (2014, 53)], "year", "week"), table([(2015, 1), (2015, 2)], "year", "week")
    rain = second[["fips", "year", "week"]].assign(rain=range(6))
    poor = pd.DataFrame({"year": [2014, 2015], "poor": [1, 2]})
    keywords = {"time": "year*week", "from_": "2014-W53", "to": "2015-W01", "covariates": "rain + poor"}
    frame = read([first, second], join=[rain, poor], **keywords).table.frame.query("fips == '01021'")
    assert frame[["year*week", "rain", "poor"]].to_numpy().tolist() == [
        ["2015-01-03", "", "1"],
        ["2015-01-10", "2", "2"],
    ]
