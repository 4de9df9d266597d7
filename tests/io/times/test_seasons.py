"""Times that run past New Year, and months with two-digit years."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.io.guessing import counts, only_warning, read
from zoo.io.times.periods import read_times


def seasons(weeks, names=("2022/23", "2023/24")):
    parts = [counts("ABC", weeks, time="week", seed=seed).assign(season=name) for seed, name in enumerate(names)]
    return pd.concat(parts, ignore_index=True)


def days_of_first_area(dataset):
    return read_times(dataset.table, dataset.roles["time"]).values[dataset.table.text("area") == "A"]


@pytest.mark.parametrize("first_week", [27, 36, 40])
def test_a_season_and_a_week_make_successive_weeks(first_week):
    dataset = read(seasons([*range(first_week, 53), *range(1, first_week)]), time="season*week")
    assert set(np.diff(days_of_first_area(dataset))) == {7} and not dataset.warnings
    assert dataset.table.text("season*week")[53 - first_week] == "2023-01-02"


def test_shuffled_seasons_start_after_their_gap_or_are_questioned():
    winters = seasons([*range(36, 53), *range(1, 21)]).sample(frac=1, random_state=0)
    dataset = read(winters, time="season*week")
    assert min(dataset.table.text("season*week")) == "2022-09-05" and not dataset.warnings

    whole_years = seasons(range(1, 53))
    assert "start in week 40" in only_warning(read(whole_years, time="season*week"))


@pytest.mark.parametrize("shuffled", [False, True])
def test_weeks_that_pass_new_year_suggest_the_season(shuffled):
    frame = seasons([*range(40, 53), *range(1, 5)])
    frame = frame.sample(frac=1, random_state=0) if shuffled else frame
    assert '--time "season*week"' in only_warning(read(frame, time="week", where="season=2023/24"))
    assert "New Year" in only_warning(read(frame[frame["season"] == "2023/24"].drop(columns="season"), time="week"))


def test_months_that_pass_new_year_suggest_the_year():
    frame = counts("ABC", range(1, 13), time="month")
    frame["year"] = np.where(frame["month"] > 6, 2022, 2023)
    assert '--time "year*month"' in only_warning(read(frame, time="month"))


def test_a_year_that_holds_a_season_is_questioned():
    frame = counts("ABC", [50, 51, 52, 1, 2, 3], time="week").assign(year=2022)
    assert "2023/24" in only_warning(read(frame, time="year*week"))


def test_a_fiscal_year_with_calendar_months_is_questioned():
    frame = counts("ABC", [10, 11, 12, 1, 2, 3], time="month").assign(year=2022)
    assert "fiscal years" in only_warning(read(frame, time="year*month"))


def test_the_weeks_of_one_year_are_not_questioned():
    frame = counts("ABC", range(1, 53), time="week").assign(year=2022)
    assert not read(frame, time="week").warnings and not read(frame, time="year*week").warnings


@pytest.mark.parametrize(
    ("months", "step"), [(["Mar", "Sep"], 6), (["Mar", "Jun", "Sep", "Dec"], 3), (["Jan", "May", "Sep"], 4)]
)
def test_evenly_spaced_months_may_have_two_digit_years(months, step):
    dataset = read(counts(times=[f"{month}-{year}" for year in range(15, 19) for month in months], time="period"))
    assert dataset.table.text("period")[0].startswith("2015-0")
    assert set(np.diff(days_of_first_area(dataset))) == {step}


@pytest.mark.parametrize(("days", "spacing"), [(5, "D"), (150, "D"), (366, "D"), (8, "7D")])
def test_days_without_a_year_are_not_taken_for_months(days, spacing):
    times = pd.date_range("2020-01-01", periods=days, freq=spacing).strftime("%b-%d")
    with pytest.raises(zoo.InputError, match="is not a time"):
        read(counts("AB", times, time="date"))
