"""How `grouped-covariance` reads a trial: visits, arms and covariates, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.models.covariance.trials import NAME, WEEKS, complete, labelled


@pytest.mark.parametrize(
    "visits",
    [
        WEEKS,
        ["Screening", "Baseline", "VIS2", "VIS10"],
        ["Day 10", "Week 2", "Month 1", "Year 1"],
        ["Day -7", "Day 1", "Day 8", "Day 15"],
        ["Cycle 1 Day 1", "Cycle 1 Day 15", "Cycle 2 Day 1", "Cycle 10 Day 1"],
        ["baseline", "2", "4", "12"],
    ],
)
def test_the_numbers_in_labels_give_their_order(visits):
    model = zoo.build(NAME, labelled(visits).sample(frac=1, random_state=1))
    assert model.visits.times == visits
    assert model.visits.units[:11] == [str(k) for k in range(1, 12)]


@pytest.mark.parametrize(
    "visits",
    [["Pre", "Mid", "Post", "Late"], ["Visit 1", "Visit 2", "Follow-up 1", "Follow-up 2"], [*WEEKS[:3], "Day 14"]],
)
def test_other_labels_need_their_order(visits):
    with pytest.raises(zoo.InputError, match="--visits"):
        zoo.build(NAME, labelled(visits))
    assert zoo.build(NAME, labelled(visits), visits=visits).visits.times == visits
    with pytest.raises(zoo.InputError, match="is not among --visits"):
        zoo.build(NAME, labelled(visits), visits=",".join(visits[1:]))


def test_labels_can_be_chosen_and_set_a_polynomials_times():
    assert zoo.build(NAME, labelled(), from_="week 2", to="Week 4").visits.times == WEEKS[1:3]
    with_labels = zoo.build(NAME, labelled(WEEKS), mean="linear")
    with_numbers = zoo.build(NAME, labelled([0, 2, 4, 12]), mean="linear")
    np.testing.assert_allclose(with_labels.visits.basis, with_numbers.visits.basis)


@pytest.mark.parametrize(("settings", "expected"), [({}, "PBO"), ({"reference": "low"}, "Low")])
def test_the_reference_is_a_placebo_unless_it_is_named(settings, expected):
    visits = zoo.build(NAME, labelled(), **settings).visits
    assert visits.groups[visits.reference] == expected


def test_terms_that_the_means_hold_and_rows_without_a_covariate_are_noted():
    data = labelled()
    model = zoo.build(NAME, data.assign(age=data["age"].mask(data.index == 0)), covariates="age + group*time")
    assert model.visits.covariates.names == ["age"]
    assert not model.visits.seen[0, 0]
    assert "already include: group: Low v High" in " ".join(model.notes)
    assert "Left out 1 row with no age" in " ".join(model.notes)


@pytest.mark.parametrize(
    ("spoil", "settings", "message"),
    [
        (lambda data: data.assign(group=data["group"].mask(data.index == 1, "G2")), {}, "'S0001' is in two groups"),
        (lambda data: data.assign(time=data["time"] + data.index / 100), {}, "one schedule of visits"),
        (
            lambda data: data.assign(time=data["time"].mask(data.index == 4, 2.5)),
            {},
            "Only subject 'S0002' has time 2.5",
        ),
        (lambda data: pd.concat([data, data[:1]]), {}, "repeats a visit"),
        (lambda data: data.assign(y=data["y"].mask(data["time"] == 1, 0)), {}, "singular"),
        (lambda data: data, {"garp_prior": "group-flat"}, "improper.*needs 6 subjects"),
        (lambda data: data, {"sampler": "nuts"}, "no sampler 'nuts': its discrete labels"),
        (lambda data: data, {"mean": "cubic"}, "more terms than the 3 times"),
        (lambda data: data, {"prior": {"zero_a": "1,2,3"}}, "Give one, or 2"),
    ],
)
def test_unusable_data_and_priors_are_refused(spoil, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(NAME, spoil(complete()), **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariates": "base"}, 'follows from the covariates.*--from "Week 2"'),
        ({"covariates": "age + I(2 * age)"}, "collinear"),
        ({"covariates": "age", "mean": "zero"}, "needs a mean"),
        ({"reference": "PB0"}, "Did you mean 'PBO'"),
        ({"from_": "Week 3"}, "not one of the visits"),
    ],
)
def test_unusable_covariates_and_labels_are_refused(settings, message):
    data = labelled()
    with pytest.raises(zoo.InputError, match=message):
        zoo.build(NAME, data.assign(base=data.groupby("id")["y"].transform("first")), **settings)
