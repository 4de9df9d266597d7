"""Tables whose values speak against the way in which the area models would read them."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import reopened_as_format, repeated
from zoo.io.tables.table import Table
from zoo.models import lookup
from zoo.workflow.inputs.request import gather

POISSON = {"effects": "none", "likelihood": "poisson"}
LARGE_COUNTS = [2453, 2385, 2349, 2377, 2357]


def request(data, **settings):
    return gather(lookup("hiv-mixed"), data, POISSON | settings)


def warnings_of(data, **settings):
    asked = request(data, **settings)
    return " ".join([*asked.dataset.warnings, *asked.prepared().warnings])


def two_areas(cases):
    """Area "a" has these six counts. Area "b" has small ones, of which the second is suppressed."""
    small = [0, "1-4", 6, 5, 7, 9]
    return pd.DataFrame(
        {"area": np.repeat(["a", "b"], 6), "year": [*range(2012, 2018)] * 2, "cases": [*cases, *small]}
    ).assign(population=1e6)


def suppressed_cells(panel):
    return [panel.layout.place(panel.unit[cell], panel.time[cell]) for cell in np.flatnonzero(np.isnan(panel.z))]


@pytest.mark.parametrize(("mark", "settings"), [("1-4", {}), ("<5", {}), ("suppressed", {"suppressed": "1-4"})])
def test_a_suppressed_count_among_large_ones_is_missing(mark, settings):
    panel = request(two_areas([*LARGE_COUNTS, mark]), **settings).prepared()
    assert suppressed_cells(panel) == ["b in 2013"]
    assert panel.cells_per_unit.tolist() == [5, 6]
    (warning,) = panel.warnings
    assert "a in 2017" in warning


@pytest.mark.parametrize(
    "cases",
    [[12, 9, 15, 11, 10, "1-4"], ["1-4"] * 5 + [157], ["1-4", 60, 400, 900, 200, 8], [*LARGE_COUNTS, ">=1 <=4"]],
    ids=["chance", "one outbreak", "an epidemic", "implied by the row"],
)
def test_a_range_that_may_be_right_stands(cases):
    panel = request(two_areas(cases)).prepared()
    assert panel.cells_per_unit.tolist() == [6, 6]
    assert panel.warnings == []


def test_a_stratum_is_judged_by_its_own_counts():
    old = two_areas([*LARGE_COUNTS, "1-4"]).assign(age="old")
    young = two_areas([6, 5, "1-4", 7, 5, 8]).assign(age="young", population=2e6)
    panel = request(pd.concat([old, young]), strata="age").prepared()
    assert suppressed_cells(panel) == ["a in 2014", "b in 2013"]
    assert panel.counts.value[5] == 8


def test_a_run_of_an_earlier_format_keeps_its_ranges():
    panel = reopened_as_format(request(two_areas([*LARGE_COUNTS, "1-4"])), 4).prepared()
    assert suppressed_cells(panel) == ["a in 2017", "b in 2013"]


@pytest.fixture
def by_age():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"area": np.repeat(list("abcdef"), 3), "age": ["0-44", "45-64", "65+"] * 6})
    rows["population"] = rng.integers(3000, 20_000, len(rows))
    rows["deaths"] = rng.poisson(rows["population"] * np.tile([0.001, 0.006, 0.04], 6))
    return rows


def test_an_areas_total_on_each_stratum_is_refused(by_age):
    assert warnings_of(by_age, strata="age") == ""
    totals = by_age.groupby("area")[["deaths", "population"]].transform("sum")
    repeated = by_age.assign(deaths=totals["deaths"])
    with pytest.raises(zoo.InputError, match="same deaths"):
        request(repeated, strata="age")
    assert "--exposure" in warnings_of(by_age.assign(population=totals["population"]), strata="age")


def test_a_status_that_hides_printed_counts_is_warned_of():
    rows = two_areas([42, 48, 42, 40, 45, 50]).assign(flag=["not released"] * 2 + ["ok"] * 10)
    assert "--status" in warnings_of(rows, status="flag")
    rows.loc[:1, "cases"] = 999
    assert warnings_of(rows, status="flag") == ""


def test_a_population_that_is_named_expected_is_warned_of():
    rows = two_areas([8, 9, 7, 6, 9, 5]).rename(columns={"population": "expected_births"})
    assert "--per" in warnings_of(rows, exposure="expected_births")
    assert warnings_of(rows, exposure="expected_births", per=1000) == ""
    assert warnings_of(rows.assign(expected_births=6.5), exposure="expected_births") == ""


def test_rates_in_place_of_counts_are_warned_of():
    rows = two_areas([8] * 6).assign(cases=np.linspace(10.1, 14.2, 12))
    assert "--response" in warnings_of(rows, likelihood="gaussian")


def test_the_backtest_does_not_score_an_implausible_range():
    rows = two_areas([*LARGE_COUNTS, "1-4"])
    model = request(rows.query("year < 2017")).build()
    draws = repeated({"beta_std": [2.0], "sigma2": 0.1}, 50)
    scores = model.backtest(draws, Table.of_frame(rows.query("year == 2017")), np.random.default_rng(0))
    assert set(scores[""]["unit"]) == {"b"}
    assert set(scores["totals"]["total"]) == {9}
