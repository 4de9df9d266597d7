"""Labels, flagged numbers and stray times, in every model's table."""

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.io.tables.table import Table
from zoo.io.times.periods import stray_times
from zoo.models import lookup
from zoo.workflow.inputs.keywords import DataSettings
from zoo.workflow.inputs.request import gather
from zoo.workflow.inputs.selection import read_to_predict

MODELS = ["hiv-svar", "hiv-mixed", "poisson-panel", "covid-richards", "binary-mixture"]


@pytest.fixture
def frame():
    rng, units = np.random.default_rng(0), [f"12{k:03}" for k in range(1, 24, 2)]
    frame = pd.DataFrame({"unit": np.repeat(units, 10), "time": [*range(2001, 2011)] * 12, "pop": 10_000})
    return frame.assign(cases=rng.poisson(30, 120), outcome=rng.integers(2, size=120), arm=np.repeat(["a b", "c"], 60))


def read(frame, model="poisson-panel", **settings):
    return gather(lookup(model), frame, settings).dataset


@pytest.mark.parametrize("model", MODELS)
def test_flagged_numbers_and_measurements_are_not_taken_for_categories(frame, model):
    flagged = frame.assign(x=["Unreliable"] * 90 + ["10.1", "19.1", "22.0"] * 10)
    with pytest.raises(zoo.InputError, match=r"'Unreliable' in column 'x' is not a number.*write C\(x\)"):
        read(flagged, model, covariates="x")
    assert len(read(flagged, model, covariates="C(x)").table.distinct("x")) == 4
    with pytest.raises(zoo.InputError, match=r"x as 120 categories, in 120 rows.*without C\(\)"):
        read(frame.assign(x=np.arange(120) / 7), model, covariates="C(x)")


@pytest.mark.parametrize(
    "levels", [["0", "1", "2+", "2+"], ["placebo"] * 4 + ["0.5", "1.5"], ["1", "2", "a", "b", "c"]]
)
def test_categories_may_have_numbers_among_them(frame, levels):
    dataset = read(frame.assign(x=levels * (120 // len(levels))), covariates="x + C(outcome)")
    assert dataset.table.distinct("x") == list(dict.fromkeys(levels)) and not dataset.warnings


def test_measurements_that_are_mostly_missing_stay_numbers(frame):
    request = gather(lookup("poisson-panel"), frame.assign(x=["-", "-", "-", 0.5, 1.5] * 24), {"covariates": "x"})
    counts = request.spec.load("prepare")(request.dataset, request.options)
    assert counts.design.names == ["Intercept", "x"] and len(counts.y) == 48


def test_labels_that_differ_in_case_or_spaces_are_one(frame):
    frame.loc[:2, "arm"] = ["A B", "a  b", "\uff41b"]
    dataset = read(frame, covariates="arm")
    assert dataset.table.distinct("arm") == ["a b", "c"] and any("'A B' as 'a b'" in note for note in dataset.notes)
    assert read(frame, covariates="C(arm, contr.treatment('A B'))").table.distinct("arm") == ["A B", "c"]
    assert read(frame, "grouped-covariance").table.distinct("arm") == ["a b", "c"]
    outcomes = frame.assign(outcome=["not cured", "Not  cured", "cured", "not cured"] * 30)
    assert read(outcomes, "binary-mixture").table.distinct("outcome") == ["not cured", "cured"]
    new = read_to_predict(lookup("poisson-panel"), dataset, DataSettings(frame[:3].assign(arm=["C", "AB", "d"])), [])
    assert new.distinct("arm") == ["c", "a b", "d"]


def test_a_stray_full_stop_is_a_warning(frame):
    frame.loc[119, "arm"] = "c."
    assert "'c' and 'c.' are two labels" in read(frame, covariates="arm").warnings[0]


def test_genotypes_stay_apart(frame):
    dataset = read(frame.assign(g=["AA", "Aa", "aa"] * 40), covariates="g")
    assert dataset.table.distinct("g") == ["AA", "Aa", "aa"] and "kept apart" in dataset.warnings[0]


@pytest.mark.parametrize("model", [*MODELS[:4], "grouped-covariance"])
def test_a_mistyped_year_is_named(frame, model):
    frame.loc[3, "time"] = 20015
    assert "row 3: time 20015, in 1 row, is far from the other times, 2001 to 2010" in read(frame, model).warnings[0]
    if model.startswith("hiv"):
        with pytest.raises(zoo.InputError, match=r"not evenly spaced.*row 3: time 20015"):
            zoo.build(model, frame)


@pytest.mark.parametrize(
    ("times", "strays"),
    [
        ([*range(2001, 2011)] * 5 + [201, 2051, 20015], 3),
        ([f"2020-03-{day:02}" for day in range(1, 31)] + ["2002-03-14"], 1),
        ([0, 1, 2, 4, 52] * 20, 0),
        ([0, 0.5, 1, 2, 4, 8, 24], 0),
        ([2001, 2002, 2003] * 20 + [2005], 0),
    ],
)
def test_only_rare_and_distant_times_are_strays(times, strays):
    assert len(stray_times(Table.of_frame(pd.DataFrame({"t": times})), "t")) == strays
