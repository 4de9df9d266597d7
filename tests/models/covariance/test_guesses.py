"""What `grouped-covariance` infers about a trial is right, or gets a warning that names the flag that settles it."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import reopened_as_format
from tests.models.covariance.trials import NAME, labelled
from zoo.models import lookup
from zoo.workflow.inputs.request import gather


def warnings_of(data, **settings):
    return " ".join(zoo.build(NAME, data, **settings).warnings)


def least_squares_means(model):
    """The adjusted means of the least-squares fit, as (group, time)."""
    visits = model.visits
    scaled = visits.mean_estimate @ visits.basis.T + visits.covariates.average @ visits.covariate_estimate
    return visits.centre + visits.scale * scaled


def with_arm_code(data):
    return data.assign(code=data["group"].map({"PBO": "c", "High": "a", "Low": "b"}))


def test_an_interaction_with_the_arms_code_gives_the_same_means_as_one_with_the_arm():
    data = with_arm_code(labelled())
    by_code = zoo.build(NAME, data, covariates="age*code")
    by_arm = zoo.build(NAME, data, covariates="age*group")
    np.testing.assert_allclose(least_squares_means(by_code), least_squares_means(by_arm))


def test_an_old_run_keeps_the_averages_at_which_its_means_were_stored():
    request = gather(lookup(NAME), with_arm_code(labelled()), {"covariates": "age*code"})
    today = request.build().visits.covariates.average
    saved = reopened_as_format(request, 4).build().visits.covariates.average
    assert (saved[0] == saved[1]).all()
    assert not np.allclose(today[0], today[1])


@pytest.mark.parametrize("arms", [("Vehicle", "High dose", "Standard dose"), ("Placebo", "Active control", "Drug")])
def test_two_arms_that_look_like_controls_ask_for_the_reference(arms):
    data = labelled(arms=arms)
    assert f'--reference "{arms[0]}"' in warnings_of(data)
    assert warnings_of(data, reference=arms[0]) == ""


def test_a_factor_that_does_not_begin_with_its_placebo_asks_for_the_reference(tmp_path):
    data = labelled()
    data["group"] = pd.Categorical(data["group"], ["Low", "High", "PBO"])
    data.to_stata(tmp_path / "trial.dta", write_index=False)
    assert '--reference "PBO"' in warnings_of(tmp_path / "trial.dta")


@pytest.mark.parametrize("arms", [("Placebo", "Drug + placebo", "Drug"), ("A", "B", "C")])
def test_arms_with_one_control_or_none_get_no_warning(arms):
    assert warnings_of(labelled(arms=arms)) == ""


def test_the_strata_of_a_control_arm_are_not_rivals():
    data = labelled(size=20)
    data["sex"] = np.where(data["id"].astype(int) % 2, "F", "M")
    assert warnings_of(data, group="group*sex") == ""
    assert warnings_of(data.assign(group=data["group"] + "_" + data["sex"])) == ""


@pytest.mark.parametrize(("column", "arms"), [("regimen", ("Placebo", "High", "Low")), ("therapy", ("A", "B", "C"))])
def test_an_arm_that_is_not_fitted_is_named(column, arms):
    data = labelled(arms=arms).rename(columns={"group": column})
    assert f'--group "{column}"' in warnings_of(data)
    assert warnings_of(data, group=column) == ""
    assert warnings_of(data, covariates=column) == ""


def test_another_column_of_the_subject_is_not_taken_for_an_arm():
    assert warnings_of(labelled(arms=("North", "South", "East")).rename(columns={"group": "site"})) == ""


def test_a_covariate_that_the_arm_changes_is_named():
    data = labelled(size=20)
    is_treated = (data["group"] != "PBO") & (data["time"] != "Baseline")
    assert "'dose' changes during the study" in warnings_of(
        data.assign(dose=data["dose"] + is_treated), covariates="dose"
    )
    assert warnings_of(data, covariates="dose + age") == ""


def test_a_baseline_that_is_nearly_always_its_own_covariate_is_named():
    data = labelled()
    data["base"] = data.groupby("id")["y"].transform("first")
    data.loc[data["id"] == "5", "base"] += 1  # as when one subject's baseline comes from the screening visit
    assert '--from "Week 2"' in warnings_of(data, covariates="base")
    assert warnings_of(data, covariates="base", from_="Week 2") == ""


def test_a_polynomial_over_unevenly_numbered_labels_is_questioned():
    uneven = ["Week 1", "Week 2", "Week 12", "Follow-up"]
    assert "--mean group-time" in warnings_of(labelled(uneven), visits=uneven, mean="linear")
    assert warnings_of(labelled(uneven), visits=uneven) == ""

    even = ["Visit 1", "Visit 2", "Visit 3", "Final"]
    assert warnings_of(labelled(even), visits=even, mean="linear") == ""


@pytest.mark.parametrize("example", [example.name for example in lookup(NAME).examples])
def test_the_examples_get_no_warning(example):
    assert zoo.build(NAME, example=example).warnings == []
