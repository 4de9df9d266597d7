"""Levels, value labels and missing codes mean what they meant in their file, in a saved run too."""

import json

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT
from tests.io.writers import FILES, dta, sav, through_file
from zoo.io.read import read_tables
from zoo.io.reading import Reading
from zoo.models import lookup
from zoo.workflow.folder import storage
from zoo.workflow.folder.changes import differences
from zoo.workflow.inputs.request import gather
from zoo.workflow.sampling.settings import Sampling

TRIAL = pd.read_csv(FILES / "trial.csv")
ORDERS = {"visit": ["Start", "Middle", "End"], "arm": ["usual", "new"], "state": ["well", "ill"], "dose": [5, 10, 20]}
FACTORS = TRIAL.astype({column: pd.CategoricalDtype(levels) for column, levels in ORDERS.items()})
CODES = TRIAL.assign(**{column: FACTORS[column].cat.codes + 1.0 for column in ORDERS})
LABELS = {column: dict(enumerate(map(str, levels), start=1)) for column, levels in ORDERS.items()}
SAVED = {
    "R": lambda: (FILES / "trial.rds").read_bytes(),
    "Stata": lambda: dta(FACTORS.assign(dose=FACTORS["dose"].cat.rename_categories(str))),
    "SPSS": lambda: sav(CODES, variable_value_labels=LABELS),
    "Feather": lambda: through_file(FACTORS.to_feather),
}


@pytest.fixture
def file(tmp_path):
    def written(content, name="d"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return written


def binary(data, **more):
    return gather(lookup("binary-mixture"), data, {"response": "state"} | more)


def trial(data, **more):
    return gather(lookup("grouped-covariance"), data, {"time": "visit", "response": "y", "group": "arm"} | more)


def reopened(request):
    record = json.dumps(storage.record(request, Sampling("gibbs", 1, 1, 0)))
    return storage.request_of(json.loads(record), "the run")[0]


def coefficients(prepared):
    return [label.text for label in prepared.design.labels[1:]]


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_the_order_of_levels_gives_the_reference_the_event_and_the_visits(save, file):
    outcomes = reopened(binary(path := file(save()), covariates="arm + dose")).prepared()
    assert coefficients(outcomes) == ["arm: new v usual", "dose: 10 v 5", "dose: 20 v 5"]
    assert outcomes.event == "state = ill" and not any("event" in line for line in outcomes.warnings)
    stated = 'C(arm, levels=["usual", "new"]) + C(dose)'
    clean = binary(TRIAL, covariates=stated, event="ill").prepared()
    np.testing.assert_array_equal(
        *(np.unique(np.c_[o.unit, o.y, o.distinct_x[o.design_row]], axis=0) for o in (outcomes, clean))
    )
    visits, clean = reopened(trial(path)).prepared(), trial(TRIAL, visits="Start,Middle,End").prepared()
    np.testing.assert_array_equal(visits.y, clean.y)
    assert visits.groups[visits.reference] == "usual"


def test_what_is_stated_comes_before_the_files_order(file):
    path = file(SAVED["SPSS"]())
    formula = 'C(arm, contr.treatment("new")) + log(dose) + I(visit == "End")'
    request = binary(path, covariates=formula, event="well", where="visit=1,End")
    assert coefficients(request.prepared())[0] == "arm: usual v new" and request.prepared().event == "state = well"
    assert set(request.dataset.table.text("dose")) == {"5", "10", "20"}
    assert set(request.dataset.table.text("visit")) == {"Start", "End"}


def test_codes_are_used_where_numbers_are_needed(file):
    path = file(SAVED["SPSS"]())
    assert set(binary(path, covariates="I(visit)").dataset.table.text("visit")) == {"1", "2", "3"}
    assert set(reopened(trial(path, response="state")).prepared().y.flat) == {1, 2}


def test_a_time_is_its_codes_unless_they_only_count_the_alphabet(file):
    def times(*labels):
        path = file(sav(CODES, variable_value_labels={"visit": dict(enumerate(labels, start=1))}))
        return read_tables(path, Reading(times=("visit",)), [])[0].distinct("visit")

    assert times("Start", "Middle", "End") == ["1", "2", "3"]
    assert times("Jan 2020", "Feb 2020", "May 2020") == ["2020-01", "2020-02", "2020-05"]
    assert times("Wave 1", "Wave 10", "Wave 2") == ["Wave 1", "Wave 10", "Wave 2"]


def test_an_order_that_goes_against_the_labels(file):
    labels = {"state": {1: "Yes", 2: "No"}, "visit": {1: "Week 1", 2: "Week 12", 3: "Week 2"}}
    outcomes = binary(path := file(sav(CODES, variable_value_labels=labels))).prepared()
    assert outcomes.event == "state = No" and any("'Yes' reads like the event" in line for line in outcomes.warnings)
    assert trial(path).prepared().schedule.names == ("Week 1", "Week 2", "Week 12")


def test_missing_codes(file):
    data = CODES.assign(age=[99.0, -2.0, *range(88)], score=[9.0, *[1.0, 2.0, 3.0] * 29, 1.0, 1.0])
    declared = {"age": [99.0, {"lo": -9.0, "hi": -1.0}]}
    path = file(sav(data, missing_ranges=declared, variable_value_labels={"score": {9: "Refused"}}))
    dataset = binary(path, covariates="age + score").dataset
    assert dataset.table.text("age")[:3].tolist() == ["", "", "0"]
    assert "In age, -2, 99 is declared missing in the file, and is read as missing." in dataset.notes
    assert any("9 is 'Refused', but is not declared missing" in line for line in dataset.warnings)


def test_files_are_stacked_and_joined_by_label_or_by_code(file):
    other = CODES[45:].assign(arm=3 - CODES["arm"])
    swapped = file(sav(other, variable_value_labels=LABELS | {"arm": {1: "new", 2: "usual"}}), "b")
    first = file(sav(CODES[:45], variable_value_labels=LABELS))
    for second in (swapped, CODES[45:]):
        table = binary([first, second], covariates="arm").dataset.table
        assert table.text("arm").tolist() == TRIAL["arm"].tolist() and table.order("arm") == ORDERS["arm"]
    named = file(sav(CODES[["id", "arm"]][::3], variable_value_labels=LABELS | {"id": {k: f"P{k}" for k in range(31)}}))
    joined = binary(TRIAL.drop(columns="arm"), join=named, covariates="arm")
    assert coefficients(joined.prepared()) == ["arm: new v usual"]


def test_a_categorical_keeps_its_released_meaning_and_settles_only_what_was_refused(file):
    for data in (FACTORS, file(FACTORS.to_parquet())):
        request = binary(data, covariates="arm + dose")
        assert coefficients(request.prepared()) == ["arm: usual v new", "dose"]
        assert any('C(arm, contr.treatment("usual"))' in note for note in request.dataset.notes)
        assert trial(data).prepared().schedule.names == ("Start", "Middle", "End")


def test_a_run_is_not_resumed_with_another_order():
    saved, new = (binary(data, covariates="arm") for data in (FILES / "trial.rds", FILES / "trial.csv"))
    assert differences(saved, new) == ["the data (the levels of state, arm)"]


def test_a_saved_run_predicts_with_its_levels(florida, file, tmp_path):
    data = florida.assign(size=np.where(florida["fips"] < "12060", 1.0, 2.0))
    path = file(sav(data, variable_value_labels={"size": {1: "small", 2: "large"}}))
    fit = zoo.fit("hiv-svar", path, covariates="size", **SHORT)
    again, future = zoo.load(fit.save(tmp_path / "run")), data[data["year"] == 2015].assign(year=2016)
    assert again.model.panel.design.names == ["Intercept", "size[T.large]"]
    by_label = future.assign(size=future["size"].map({1: "small", 2: "large"}))
    pd.testing.assert_frame_equal(again.predict(data=future), fit.predict(data=by_label))
