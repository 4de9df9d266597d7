"""Which groups are compared, and the posterior of their contrasts."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import zoo
from tests.helpers import assert_within_error, reopened_as_format
from tests.models.covariance.trials import NAME, labelled, point_draws, trial_tables
from zoo.models import lookup
from zoo.models.covariance.results.marginals import Estimate, IntegratedMeans
from zoo.workflow.inputs.request import gather


def with_sex(size=15, **settings):
    data = labelled(size=size, **settings)
    return data.assign(sex=np.where(data["id"].astype(int) % 3, "F", "M"))


def names(model):
    return [contrast.name for contrast in model.visits.arms.contrasts]


def test_a_mixtures_summary_is_scipys():
    means, sds = np.array([-1.0, 0.5, 4.0]), np.array([0.3, 1.0, 20.0])
    mixture = stats.Mixture([stats.Normal(mu=mean, sigma=sd) for mean, sd in zip(means, sds, strict=True)])
    expected = [*mixture.icdf([0.5, 0.05, 0.95, 0.025, 0.975]), mixture.standard_deviation(), mixture.ccdf(0)]
    np.testing.assert_allclose(Estimate.of_mixture(means, sds), expected, rtol=1e-6)


@pytest.mark.parametrize("settings", [{}, {"covariates": "dose + age*group"}, {"covariates": "age", "mean": "linear"}])
def test_given_the_covariances_a_contrast_is_that_of_one_dense_regression(settings):
    visits = zoo.build(NAME, labelled(), **settings).visits
    covariance = point_draws(visits, np.random.default_rng(1))["covariance"]
    prior_sd = 0.7

    def design(m, x):
        return np.column_stack([np.kron(np.eye(3)[m], visits.basis), x])

    subjects = list(zip(visits.group, visits.covariates.x, visits.seen, strict=True))
    X = np.vstack([design(m, x)[seen] for m, x, seen in subjects])
    W = np.linalg.inv(linalg.block_diag(*(covariance[m][seen][:, seen] for m, _, seen in subjects)) / visits.scale**2)
    V = np.linalg.inv(X.T @ W @ X + np.eye(X.shape[1]) / prior_sd**2)
    weights = np.array([0.7, 0.0, -1.0])
    L = visits.scale * sum(weight * design(m, visits.covariates.average[m]) for m, weight in enumerate(weights))

    estimates = list(IntegratedMeans(visits, {"covariance": covariance[None]}, prior_sd).summarise(weights))
    expected = weights.sum() * visits.centre + L @ V @ X.T @ W @ visits.scaled_y[visits.seen]
    np.testing.assert_allclose([estimate.median for estimate in estimates], expected, atol=1e-7)
    np.testing.assert_allclose([estimate.sd for estimate in estimates], np.sqrt(np.diag(L @ V @ L.T)))


def test_estimates_are_empty_where_a_group_has_left():
    data = labelled()
    model = zoo.build(NAME, data[(data["group"] != "Low") | (data["time"] != "Week 12")])
    tables = trial_tables(model, point_draws(model.visits, np.random.default_rng(1)))
    for name in ("contrasts", "dropout"):
        is_gone = (tables[name]["group"] == "Low") & (tables[name]["time"] == "Week 12")
        assert (tables[name]["difference"].isna() == is_gone).all()
    assert set(tables["tipping"].query("group == 'Low'")["time"]) == {"Week 4"}


@pytest.mark.parametrize("settings", [{}, {"reference": "pbo"}])
def test_a_product_of_columns_is_compared_within_its_strata(settings):
    model = zoo.build(NAME, with_sex(), group="sex*group", **settings)
    assert names(model) == ["F/High v F/PBO", "F/Low v F/PBO", "M/High v M/PBO", "M/Low v M/PBO"]
    assert model.warnings == []


def test_the_overall_contrast_of_strata_is_that_of_the_same_subgroups():
    data = with_sex()
    data["y"] += 50 * ((data["group"] == "High") & (data["sex"] == "M"))
    stratified = zoo.build(NAME, data, group="group*sex", covariates="age")
    by_subgroup = zoo.build(NAME, data, subgroup="sex", covariates="age")
    assert stratified.visits.groups == by_subgroup.visits.groups

    draw = point_draws(stratified.visits, np.random.default_rng(1))
    overall = trial_tables(stratified, draw)["overall"]
    expected = trial_tables(by_subgroup, draw)
    pd.testing.assert_frame_equal(overall.drop(columns="probability_positive"), expected["dropout"], atol=1e-6)
    np.testing.assert_allclose(overall["probability_positive"].dropna(), expected["contrasts"]["probability_positive"])


def answer(model):
    return model.answer({}, trial_tables(model, point_draws(model.visits, np.random.default_rng(1))))


def test_the_answer_opens_with_every_arm_and_says_which_direction_is_uncertain():
    data = with_sex()
    data["y"] += 50 * (data["group"] == "High") - data.groupby(["group", "sex", "time"])["y"].transform("mean")
    effects, strata, dropout = answer(zoo.build(NAME, data, group="group*sex"))
    high, low = effects.split("Low minus PBO")
    assert "High minus PBO" in high and "High has the higher mean is over 99%" in high and "uncertain" not in high
    assert "the direction is uncertain" in low
    assert "each stratum of sex" in strata and "covers only" not in strata
    assert "In the High arm" in dropout and "In the Low arm" in dropout


def test_the_overall_contrast_leaves_out_a_stratum_without_a_control():
    model = zoo.build(NAME, with_sex().query("sex == 'F' or group != 'PBO'"), group="group*sex")
    arms = model.visits.arms
    np.testing.assert_allclose(arms.overall_contrasts[0].weights, arms.contrasts[0].weights)
    assert "covers only the 1 of the 2 strata" in answer(model)[1]


def test_one_reference_for_all_strata_is_questioned_unless_an_old_run_had_it():
    named = zoo.build(NAME, with_sex(), group="group*sex", reference="PBO/F")
    assert "High/M v PBO/F" in names(named)
    assert "compare within strata" in " ".join(named.warnings)

    old = reopened_as_format(gather(lookup(NAME), with_sex(), {"group": "group*sex"}), 4).build()
    assert names(old) == names(named)
    assert "difference" not in old.reported


def test_a_column_that_only_subdivides_the_arms_is_no_stratum():
    data = labelled()
    model = zoo.build(NAME, data.assign(mg=data["group"].map({"PBO": 0, "Low": 5, "High": 9})), group="group*mg")
    assert names(model) == ["High/9 v PBO/0", "Low/5 v PBO/0"]
    assert model.warnings == []


def test_a_stratum_without_a_control_is_named():
    model = zoo.build(NAME, with_sex().query("sex == 'F' or group != 'PBO'"), group="group*sex")
    assert names(model) == ["High/F v PBO/F", "Low/F v PBO/F"]
    assert "no contrast for High/M, Low/M" in " ".join(model.warnings)


def test_subgroups_differ_by_their_interaction_and_average_to_the_whole():
    data = with_sex()
    data["y"] += 50 * ((data["group"] == "High") & (data["sex"] == "M"))
    model = zoo.build(NAME, data, subgroup="sex")
    tables = trial_tables(model, point_draws(model.visits, np.random.default_rng(1)))

    high = tables["subgroups"].query("group == 'High'").pivot(index="time", columns="subgroup", values="difference")
    overall = tables["contrasts"].query("group == 'High'").set_index("time")["difference"][high.index]
    np.testing.assert_allclose(high["M - F"], high["M"] - high["F"], atol=1e-6)
    np.testing.assert_allclose(overall, (2 * high["F"] + high["M"]) / 3, atol=1e-6)
    assert (high["M - F"] > 40).all()

    study = tables["study_table"].set_index(["time", "group"])
    assert study["subjects"].to_dict() == data.groupby(["time", "group"])["y"].count().to_dict()
    from_means = study["mean"].xs("High", level="group") - study["mean"].xs("PBO", level="group")
    np.testing.assert_allclose(study["difference"].xs("High", level="group"), from_means, atol=1e-6)


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        ("sex == 'F'", {}, "no subgroups"),
        ("group == 'PBO'", {}, "two or more"),
        ("sex == 'F' or group != 'Low'", {}, "Nobody in 'Low' has sex M"),
        ("age > 0", {"group": "group*sex"}, "both --group and --subgroup"),
        ("age > 0", {"mean": "zero"}, "another --mean"),
    ],
)
def test_unusable_subgroups_are_refused(rows, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build(NAME, with_sex().query(rows), subgroup="sex", **settings)


@pytest.mark.slow
def test_the_integrated_contrasts_agree_with_the_sampled_ones():
    fit = zoo.fit(NAME, with_sex(24), subgroup="sex", covariates="age", seed=1)
    sampled = fit.summary().filter(like="difference[High v PBO: M less F", axis=0)
    integrated = fit.tables()["subgroups"].query("group == 'High' and comparison == 'between'")
    assert_within_error(integrated["sd"], sampled["sd"], sampled["mcse_sd"])
    error_of_an_end = 2.11 * sampled["sd"] / np.sqrt(sampled["ess_tail"])
    assert_within_error(integrated["difference_upper"], sampled["eti90_ub"], error_of_an_end)


@pytest.mark.slow
def test_real_trials_give_the_contrasts_of_mmrm(real_data):
    folder = real_data / "longitudinal"
    settings = {"response": "CHANGE", "group": "THERAPY", "covariates": "BASVAL*VISIT", "subgroup": "GENDER"}
    by_sex = zoo.fit(NAME, folder / "antidepressant_data.rda", seed=1, **settings).tables()["subgroups"]
    last = by_sex.groupby("subgroup")["difference"].last()
    assert last["F"] == pytest.approx(-2.10, abs=1.45 / 4)
    assert last["M"] == pytest.approx(-3.92, abs=1.78 / 4)

    pilot = zoo.fit(NAME, folder / "adcibc.xpt", where=["ANL01FL=Y", "EFFFL=Y"], seed=1).tables()["contrasts"]
    assert pilot.groupby("group")["difference"].last()["Xanomeline High Dose"] == pytest.approx(0.286, abs=0.158 / 4)
