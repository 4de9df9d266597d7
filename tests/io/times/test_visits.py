"""Visits are fitted in their true order, or the user is asked for that order."""

import numpy as np
import pytest

import zoo
from tests.io.guessing import only_warning, read, trial
from zoo.io.tables.table import Table
from zoo.io.times.visits import read_visits


def visits_of(data, **keywords):
    dataset = read(data, "grouped-covariance", **keywords)
    return list(read_visits(dataset.table, dataset.roles["time"], keywords.get("visits", "")).names), dataset


def wide_trial(headings):
    wide = trial(headings).pivot(index=["id", "arm"], columns="visit", values="score")
    return wide[headings].rename_axis(columns=None).reset_index()


@pytest.mark.parametrize(
    "labels",
    [
        ["Day-7", "Day1", "Day14"],
        ["Day-14", "Day-7", "Day 0", "Day 7"],
        ["Week \u22124", "Week 2", "Week 8"],
        ["5 m", "30 m", "1 h", "2 h"],
        ["Baseline", "30m", "1h"],
    ],
)
def test_labels_that_would_be_misordered_ask_for_the_order(labels):
    flag = ",".join(labels)
    with pytest.raises(zoo.InputError, match=f'--visits "{flag}"'):
        visits_of(trial(labels))
    names, dataset = visits_of(trial(labels), visits=flag)
    assert names == labels and not dataset.warnings


@pytest.mark.parametrize(
    "labels",
    [
        ["Day -7", "Day 1", "Day 14"],
        ["Visit-1", "Visit-2", "Visit-10"],
        ["Baseline", "Week-2", "Week-12"],
        ["2 w", "3 m", "1 y"],
        ["Screening", "Baseline", "Week 2", "Month 3"],
    ],
)
def test_clear_labels_need_no_flag_in_any_order_of_rows(labels):
    frame = trial(labels)
    for rows in (frame, frame.sort_values(["id", "visit"]), frame.sample(frac=1, random_state=0)):
        names, dataset = visits_of(rows)
        assert names == labels and not dataset.warnings


@pytest.mark.parametrize("labels", [["30 m", "6 h", "1 d", "2 d"], ["Day-14", "Day-7", "Baseline"]])
def test_rows_in_another_order_than_the_labels_are_questioned(labels):
    _, dataset = visits_of(trial(labels))
    assert f'--visits "{",".join(labels)}"' in only_warning(dataset)


def test_rows_may_list_the_latest_visit_first():
    names, dataset = visits_of(trial(["Week 12", "Week 2", "Baseline"]))
    assert names == ["Baseline", "Week 2", "Week 12"] and not dataset.warnings


def test_a_dash_that_changes_only_the_spacing_is_questioned():
    _, dataset = visits_of(trial(["Day-1", "Day7", "Day14"]))
    assert "minus sign" in only_warning(dataset)


def test_a_saved_table_keeps_the_order_in_which_it_was_fitted():
    table = Table.of_frame(trial(["Day-7", "Day1", "Day14"]))
    assert read_visits(table, "visit").names == ("Day1", "Day-7", "Day14")


def test_wide_visits_in_several_units_are_all_fitted():
    headings = ["baseline", "week2", "week4", "month3", "month6"]
    wide = wide_trial(headings)
    names, dataset = visits_of(wide[["id", "arm", *sorted(headings)]])
    assert names == headings and not dataset.warnings
    np.testing.assert_array_equal(dataset.table.numbers("y"), wide[sorted(headings)].to_numpy().ravel())

    names, _ = visits_of(wide, covariates="baseline")
    assert names == headings[1:]


@pytest.mark.parametrize("headings", [["baseline", "week2", "week4"], ["week0", "week2", "week4", "followup"]])
def test_a_wide_visit_that_is_left_out_is_named_with_the_flag_that_fits_it(headings):
    flag = ",".join(headings)
    assert f'--visits "{flag}"' in only_warning(read(wide_trial(headings), "grouped-covariance"))
    names, dataset = visits_of(wide_trial(headings), visits=flag)
    assert names == headings and not dataset.warnings


def test_a_wide_baseline_that_is_a_covariate_is_not_questioned():
    assert not read(wide_trial(["baseline", "week2", "week4"]), "grouped-covariance", covariates="baseline").warnings
