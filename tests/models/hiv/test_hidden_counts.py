"""Counts that publishers hide, which are not all from 1 to 4."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT
from zoo.io.bundled import county_pairs
from zoo.io.publishers import hidden
from zoo.io.read import read_tables
from zoo.io.reading import Reading

AGES = [f"Age {ages}" for ages in ("13-24", "25-34", "35-44", "45-54", "55-64", "65+")]
GROUPS = ["", "Male", "Female", "MSM", *AGES]
ROWS = {
    1001: [46, -1, -1, 39, -1, 20, 10, 5, 0, -1],
    1003: [12, -1, -1, -1, -1, -1, -1, 0, 0, 0],
    1005: [-1] * 10,
    1007: [0, 0, 0, 0, 0, 0, 0, 0, 0, -1],
    1009: [300, -1, -1, -1, 50, 50, 50, 50, 50, 50],
    1011: [30, 20, 10, 15, 5, 5, 5, 5, 5, 5],
}
POISSON = {"likelihood": "poisson", "rho": "common"}


def column(group):
    return " ".join(f"New Diagnoses {group} Cases".split())


def aidsvu(rows, groups=GROUPS, years=(2022, 2023)):
    lines = [[fips, year, 10, 50_000, *counts] for fips, counts in rows.items() for year in years]
    return pd.DataFrame(lines, columns=["GEO ID", "Year", "New Diagnoses Rate", "population", *map(column, groups)])


def ranges(model):
    panel = model.panel
    counts = model.counts
    return {
        int(panel.layout.units[panel.unit[k]]): (counts.low[k], counts.high[k])
        for k in np.flatnonzero(np.isnan(counts.value))
    }


@pytest.mark.parametrize(
    ("group", "expected"),
    [
        ("", {1005: (1, 4)}),
        ("Male", {1001: (42, 45), 1003: (1, 11), 1005: (0, 4)}),
        ("Female", {1001: (1, 4), 1003: (1, 11), 1005: (0, 4)}),
        ("Age 13-24", {1001: (1, 10), 1003: (4, 4), 1005: (0, 4)}),
        ("Age 65+", {1001: (1, 10), 1005: (0, 4), 1007: (0, 0)}),
    ],
)
def test_a_subgroup_takes_the_range_that_its_row_implies(group, expected):
    model = zoo.build("hiv-svar", aidsvu(ROWS), response=column(group), **POISSON)
    assert ranges(model) == expected and model.panel.suppression_range == (1, 4)


def test_the_ranges_are_saved_and_reach_the_tables_and_forecasts(tmp_path):
    rows = ROWS | {1009: [300, -1, -1, 250, *[50] * 6]}
    zoo.fit("hiv-svar", aidsvu(rows), response=column("Male"), out=tmp_path, **POISSON, **SHORT)
    fit = zoo.load(tmp_path)
    assert ranges(fit.model)[1001] == (42, 45) and ranges(fit.model)[1009] == (296, 299)
    cells = fit.tables()["cells"].set_index("unit")
    forecast = fit.predict().set_index("unit")
    assert cells.loc["01001", "count"].between(42, 45).all() and cells.loc["01009", "count"].between(296, 299).all()
    assert forecast.at["01009", "count"] > 100 and forecast.at["01009", "chance_suppressed"] < 0.05


def counties(state):
    return sorted({int(a) for a, _ in county_pairs() if a.startswith(state)})


def test_two_hidden_counties_in_a_state_may_protect_each_other():
    totals = dict(zip(counties("44"), [-1, 9, -1, 50, 0], strict=True))
    totals |= dict(zip(counties("15"), [-1, 40, -1, -1, 6], strict=True)) | {1001: -1, 1003: -1}
    model = zoo.build("hiv-svar", aidsvu({fips: [total] for fips, total in totals.items()}, [""]), **POISSON)
    assert sorted(ranges(model)) == [1001, 1003, 15001, 15005, 15007]
    assert any("Both are read as missing, in RI" in note for note in model.notes)


def test_a_state_that_atlasplus_hides_whole_is_missing():
    cases = dict.fromkeys([2020, 2090, *counties("50"), *counties("10"), 1001], "Data suppressed") | {1003: 9, 1005: 0}
    lines = [
        ["HIV", year, "A", f"{fips:05}", count, count, 50_000] for fips, count in cases.items() for year in (2018, 2019)
    ]
    data = pd.DataFrame(
        lines, columns=["Indicator", "Year", "Geography", "FIPS", "Cases", "Rate per 100000", "Population"]
    )
    model = zoo.build("hiv-svar", data, **POISSON)
    assert ranges(model) == dict.fromkeys([1001, *counties("10")], (1, 4))
    assert any("Every county of AK, VT" in note for note in model.notes)


@pytest.mark.parametrize("year", [2022, 2023])
def test_the_real_ranges_can_add_up_to_the_totals(real_data, year):
    (table,) = read_tables(next((real_data / "hiv/aidsvu").glob(f"*_{year}-*.xlsx")), Reading(), [])
    total = pd.to_numeric(table.frame["cases"], errors="coerce")
    for groups in (["Male", "Female"], AGES):
        text = [table.frame[column(group)] for group in groups]
        ends = [column_values.str.extract(hidden.IMPLIED).astype(float) for column_values in text]
        shown = [pd.to_numeric(column_values, errors="coerce") for column_values in text]
        low, high = (
            sum(column_values[k].fillna(count) for column_values, count in zip(ends, shown, strict=True))
            for k in (0, 1)
        )
        assert ((low <= total) & (total <= high))[(low + total).notna()].all() and (low < high).sum() > 1000


def test_the_real_alaska_is_missing(real_data):
    for file in (real_data / "hiv/atlasplus").iterdir():
        (table,) = read_tables(file, Reading(), [])
        states = table.frame.query("Cases == 'withheld'")["State"].value_counts().to_dict()
        assert states == {"AK": 31, "CT": 2, "NJ": 2, "RI": 2}
