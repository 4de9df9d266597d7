"""Rows and units that are sums of others are left out, and no others."""

import numpy as np
import pandas as pd
import pytest

from zoo.io.tables.sums import find_sums
from zoo.models import lookup
from zoo.workflow.inputs.request import gather


def read(frame, model="poisson-panel", **settings):
    return gather(lookup(model), frame, settings).dataset


def panel(mean=40, years=10, seed=0, **levels):
    frame = pd.MultiIndex.from_product([*levels.values(), range(2001, 2001 + years)], names=[*levels, "year"])
    return frame.to_frame(index=False).assign(cases=np.random.default_rng(seed).poisson(mean, len(frame)))


def with_total(frame, column, name, parts=None):
    own = frame if parts is None else frame[frame[column].isin(parts)]
    keys = [key for key in frame if key not in (column, "cases", "pop")]
    return pd.concat([frame, own.drop(columns=column).groupby(keys, as_index=False).sum().assign(**{column: name})])


def assert_rows(dataset, frame):
    assert sorted(dataset.table.numbers("cases")) == sorted(frame["cases"])


def test_totals_of_two_kinds_of_strata_and_of_the_units_are_left_out():
    parts = panel(unit=list("abc"), sex=["1", "2"], age=["x", "y", "z"])
    whole = with_total(with_total(parts, "age", "q"), "age", "p", ["x", "y"])
    whole = with_total(with_total(whole, "sex", "9"), "unit", "d").sample(frac=1, random_state=0)
    dataset = read(whole.assign(flag=np.where(np.arange(len(whole)) % 7, "", "p")))
    assert_rows(dataset, parts)
    assert sum("counted twice" in note for note in dataset.notes) == 3


def test_a_total_is_found_with_no_label_and_kept_where_it_has_no_parts():
    parts = panel(unit=list("abc"), sex=["F", "M"])
    whole = with_total(parts, "sex", "T")
    assert_rows(read(whole.drop(columns="sex")), parts)
    alone = panel(unit=["d"], sex=["T"], seed=1)
    assert_rows(read(pd.concat([whole, alone])), pd.concat([parts, alone]))


@pytest.mark.parametrize("hint", ["prefix", "place", "none"])
def test_nested_units_are_left_out(hint):
    names = [f"AT{region}{k}" for region, size in enumerate([4, 3, 5, 2], start=1) for k in range(1, size + 1)]
    parts = panel(mean=500, years=16 if hint == "none" else 4, unit=names)
    whole = with_total(parts, "unit", "AT")
    for region in ("AT1", "AT2", "AT3", "AT4"):
        whole = with_total(whole, "unit", region, [name for name in names if name.startswith(region)])
    whole = whole.sort_values("unit") if hint == "place" else whole.sample(frac=1, random_state=0)
    if hint != "prefix":
        codes = np.random.default_rng(0).permutation(whole["unit"].nunique())
        whole["unit"] = [chr(ord("A") + codes[k]) for k in pd.factorize(whole["unit"])[0]]
    assert_rows(read(whole), parts)


def test_the_other_models_leave_out_a_total_too(florida):
    florida = florida[["fips", "year", "cases", "population"]]
    state = florida.groupby("year", as_index=False)[["cases", "population"]].sum()
    state["cases"] += 30  # what the counties suppress
    whole = pd.concat([florida, state.assign(fips="12000")])
    assert read(whole, "hiv-svar").table.frame.equals(read(florida, "hiv-svar").table.frame)
    curves = panel(unit=list("abc"), years=20)
    curves["cases"] = curves.groupby("unit")["cases"].cumsum()
    assert_rows(read(with_total(curves, "unit", "World"), "covid-richards"), curves)
    clusters = pd.DataFrame(
        {"id": list("abcde"), "y": [301, 410, 122, 256, 1089], "trials": [900, 1203, 511, 777, 3391]}
    )
    assert read(clusters, "binary-mixture").table.distinct("id") == list("abcd")


def test_a_total_that_is_asked_for_stays():
    whole = with_total(panel(unit=list("abc")), "unit", "all")
    dataset = read(whole, where="unit=a,b,c,all")
    assert_rows(dataset, whole)
    assert "'all' is the sum of (a, b, c)" in dataset.warnings[0]


@pytest.mark.parametrize("mean", [0.05, 0.5, 3, 30])
def test_chance_makes_no_totals(mean):
    rng = np.random.default_rng(0)
    for units, periods in [(3, 2), (3, 6), (4, 30), (30, 2), (30, 5), (150, 3)] * 3:
        counts = rng.poisson(mean * rng.lognormal(size=(units, 1)), (units, periods)).astype(float)
        for series in (counts, counts.cumsum(axis=1), 1000 * counts, np.where(counts < 2, np.nan, counts)):
            assert find_sums(series, None, [np.arange(units) // 3]) == {}


@pytest.mark.parametrize(
    ("model", "file", "settings"),
    [
        ("covid-richards", "covid/time_series_covid19_confirmed_global.csv", {"to": "2020-03-15"}),
        ("poisson-panel", "areas/ohio_lung_cancer.csv", {"unit": "county", "response": "y"}),
        ("poisson-panel", "panel/ships.csv", {"unit": "type", "time": "year", "response": "incidents"}),
    ],
)
def test_real_data_have_no_false_totals_or_stray_times(real_data, model, file, settings):
    dataset = read(real_data / file, model, **settings)
    assert not dataset.warnings and not any("twice" in note for note in dataset.notes)
