"""How `covid-richards` reads its table."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.models.richards.tables import long_table, three_countries
from zoo.models.richards.curve import richards_curve
from zoo.models.richards.report.overview import time_unit
from zoo.workflow.folder import storage
from zoo.workflow.sampling.settings import Sampling


@pytest.fixture
def table():
    return three_countries()


def test_unbent_curves_empty_units_and_corrections_are_named(table):
    with pytest.warns(zoo.DataWarning) as caught:
        model = zoo.build("covid-richards", table)
    unbent, empty = (str(warning.message) for warning in caught)
    assert "may not have peaked yet in b." in unbent
    assert "never above zero: c." in empty
    assert any("falls 1 time" in note and "a at 2020-03-06" in note for note in model.notes)
    assert model.series.t[:3].tolist() == [1, 2, 3]
    assert model.series.y[5] == 30


@pytest.mark.parametrize(
    ("spoil", "settings", "message"),
    [
        (lambda table: pd.concat([table, table[:1]]), {}, "'a' in column 'country' is duplicated"),
        (lambda table: table.assign(x=range(24)), {"covariates": "x"}, "'x' changes over time in a, b"),
        (lambda table: table.assign(x=[1] * 8 + [None] * 16), {"covariates": "x"}, "'x' is missing for b"),
        (lambda table: table.assign(x=1), {"covariates": "x"}, "same for every unit"),
        (lambda table: table.assign(x=1), {"covariates": "x", "pooling": "none"}, "Drop one"),
        (lambda table: table[:8], {}, "Use --pooling none"),
        (lambda table: table, {"flat": "90"}, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused_with_its_reason(table, spoil, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build("covid-richards", spoil(table), **settings)


def test_a_dot_means_the_joined_columns(table):
    joined = pd.DataFrame({"country": ["b", "a"], "x 1": [1, 2], "y": [5, 3], "z": [0, 1]})
    model = zoo.build("covid-richards", table.assign(other=1), response="cases", join=joined, covariates=". - z")
    assert model.series.covariates == ["x 1", "y"]
    np.testing.assert_allclose(model.series.x, np.array([[1, -1], [-1, 1]]) / np.sqrt(2))


def test_monthly_dates_go_on_by_months(table):
    months = pd.date_range("2020-01-01", periods=8, freq="MS").strftime("%Y-%m-%d").tolist()
    series = zoo.build("covid-richards", table.assign(date=months * 3)).series
    assert [series.clock.label(t) for t in series.future_times(7)[[0, -1]]] == ["2020-09-01", "2021-03-01"]


@pytest.mark.parametrize(
    ("names", "times", "week"),
    [
        (("well", "time", "y"), np.arange(30), 1),
        (("unit", "Time (h)", "y"), np.arange(30), 1),
        (("unit", "time", "y"), [f"{hour}:00:00" for hour in range(30)], 1),
        (("unit", "time", "y"), np.arange(30), 7),
        (("well", "day", "y"), np.arange(30), 7),
    ],
)
def test_hours_are_not_taken_for_days(names, times, week):
    counts = np.tile(richards_curve(np.arange(30.0), 900.0, 0.4, 14.0, 1.0).round(), (3, 1))
    table = long_table(counts, times)[["unit", "time", "y"]].set_axis(names, axis=1)
    fresh = zoo.build("covid-richards", table, errors="drift")
    saved = storage.request_of(storage.record(fresh, Sampling("gibbs", 2, 1, 1)), "saved")[0].build()
    for model in (fresh, saved):
        assert model.series.week == week
        assert ("weekday" in model.pymc.named_vars) == (week == 7)

    says_days = any("taken to count days" in note for note in fresh.notes)
    assert says_days == (week == 7 and names[1] != "day")


@pytest.mark.parametrize(
    ("heading", "times", "expected"),
    [
        ("time", [f"{hour}:30:00" for hour in range(30)], "hour"),
        ("Time [s]", 600 * np.arange(30), "hour"),
        ("time", 600 * np.arange(30), "time unit"),
    ],
)
def test_results_are_in_hours_only_if_the_file_shows_the_unit(heading, times, expected):
    readings = np.tile(richards_curve(np.arange(30.0), 1.0, 0.4, 14.0, 1.0), (3, 1))
    table = long_table(readings, times)[["unit", "time", "y"]].set_axis(["well", heading, "od"], axis=1)
    fresh = zoo.build("covid-richards", table)
    saved = storage.request_of(storage.record(fresh, Sampling("gibbs", 2, 1, 1)), "saved")[0].build()
    assert time_unit(fresh.series) == expected
    assert time_unit(saved.series) == expected
