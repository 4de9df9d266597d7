"""An ADaM dataset needs no flags for its standard columns, and each choice that it leaves is named."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.io.datasets import mentions, read

NAME = "grouped-covariance"
VISITS = {"Screening": -1, "Baseline": 0, "Mid-study": 4, "Follow-up": 12}


def adam(visits=VISITS):
    """Twelve subjects, with SDTM's VISIT and ARM and a WEIGHT, all of which have names that would be guessed."""
    rng = np.random.default_rng(1)
    frame = pd.merge(pd.DataFrame({"USUBJID": range(12)}), pd.DataFrame({"AVISIT": list(visits)}), how="cross")
    frame["AVISITN"] = frame["AVISIT"].map(visits)
    frame["TRTP"] = np.where(frame["USUBJID"] % 2, "Drug", "Placebo")
    frame["AVAL"] = rng.normal(size=len(frame))
    is_baseline = frame["AVISITN"] == 0
    frame["ABLFL"] = np.where(is_baseline, "Y", "")
    frame["BASE"] = frame["AVAL"].where(is_baseline).groupby(frame["USUBJID"]).transform("first")
    frame["CHG"] = frame["AVAL"] - frame["BASE"]
    return frame.assign(VISIT=rng.integers(9, size=len(frame)), ARM="all", WEIGHT=70, PARAMCD="SCORE")


@pytest.mark.parametrize("absent", [[], ["ABLFL"], ["ABLFL", "AVAL", "BASE"]])
def test_the_change_is_fitted_at_the_visits_after_the_baseline(absent):
    model = zoo.build(NAME, adam().drop(columns=absent).sample(frac=1, random_state=1))
    assert model.dataset.roles == {"unit": "USUBJID", "time": "AVISIT", "response": "CHG", "group": "TRTP"}
    assert model.visits.times == ["Mid-study", "Follow-up"]
    assert mentions(model.notes, "Left out AVISIT", "Baseline", "Screening")
    assert model.warnings == []


def test_the_baseline_is_an_outcome_unless_it_is_a_covariate():
    values = adam().drop(columns="CHG")
    unadjusted = zoo.build(NAME, values)
    assert unadjusted.visits.times == list(VISITS)
    assert mentions(unadjusted.notes, '--covariates "BASE*AVISIT"')
    assert zoo.build(NAME, values, covariates="BASE*AVISIT").visits.times == ["Mid-study", "Follow-up"]


def test_visits_are_in_the_order_of_their_numbers_even_if_that_is_alphabetical():
    visits = {"Baseline": 0, "Dosing": 1, "Follow-up": 2}
    assert zoo.build(NAME, adam(visits)[::-1], response="AVAL").visits.times == list(visits)


def test_records_in_no_visit_are_left_out_and_a_last_value_is_questioned():
    data = adam(VISITS | {"End of Treatment": 99})
    data = pd.concat([data, data[:2].assign(AVISIT="", AVISITN=np.nan)], ignore_index=True)
    dataset = read(data, NAME)
    assert mentions(dataset.notes, "2 rows with no AVISIT")
    assert mentions(dataset.warnings, "End of Treatment", "--where")
    assert read(data, NAME, to="Follow-up").warnings == []


@pytest.mark.parametrize("settings", [{}, {"where": "AVISITN=4,12"}, {"from_": "Mid-study"}])
def test_a_subject_with_only_a_baseline_keeps_an_empty_record(settings):
    data = adam().query("USUBJID != 5 or AVISITN <= 0")
    arms = data[["USUBJID", "TRTP"]].drop_duplicates().rename(columns={"TRTP": "TRT01P"})
    table = read(data.drop(columns=["TRTP", "ARM"]), NAME, join=arms, **settings).table
    assert table.frame.query("USUBJID == '5'")[["CHG", "TRT01P"]].values.tolist() == [["", "Drug"]]


def test_several_parameters_are_a_choice():
    data = pd.concat([adam(), adam().assign(PARAMCD="PULSE")])
    with pytest.raises(zoo.InputError, match=r'SCORE, PULSE.*--where "PARAMCD=SCORE".*--by PARAMCD'):
        read(data, NAME)
    assert len(read(data, NAME, where="PARAMCD=PULSE").table) == 24


def test_analysis_flags_are_a_choice():
    first = adam().assign(ANL01FL="Y", ANL02FL="", EFFFL=lambda frame: np.where(frame["USUBJID"] > 1, "Y", "N"))
    second = first[first["AVISITN"] == 4].assign(ANL01FL="", ANL02FL="Y")
    with pytest.raises(zoo.InputError, match=r"--where ANL01FL=Y or --where ANL02FL=Y.*--where EFFFL=Y"):
        read(pd.concat([first, second]), NAME)
    assert read(pd.concat([first, second]), NAME, where="ANL01FL=Y").warnings == []

    first.loc[3, "ANL01FL"] = ""
    assert mentions(read(first, NAME).warnings, "--where ANL01FL=Y")


def test_the_pilot_study_names_its_flags_and_then_needs_no_others(real_data):
    path = real_data / "longitudinal" / "adcibc.xpt"
    with pytest.raises(zoo.InputError, match=r"--where ANL01FL=Y.*--where EFFFL=Y"):
        read(path, NAME)
    model = zoo.build(NAME, path, where=["ANL01FL=Y", "EFFFL=Y"])
    assert model.visits.times == ["Week 8", "Week 16", "Week 24"]
    assert model.visits.seen.sum(axis=0).tolist() == [231, 151, 153]
