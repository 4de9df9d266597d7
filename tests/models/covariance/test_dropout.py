"""Reference-based imputation and the tipping point, against plain multiple imputation and published values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from scripts import covariance_dropout
from tests.helpers import assert_within_error, repeated
from tests.models.covariance.trials import NAME, complete, labelled, point_draws, trial_tables
from zoo.models.covariance.data.cohort import read_cohort
from zoo.models.covariance.results.dropout import Analysis, Ancova
from zoo.models.covariance.results.imputation import ASSUMPTIONS, impute


@pytest.fixture(scope="module")
def trial():
    """Three arms with gaps, dropout, a slope on age in each arm, and two treated subjects who were never measured."""
    data = labelled(size=12)
    data.loc[data["id"].isin(["14", "30"]), "y"] = np.nan
    data.loc[data["id"] == "15", "y"] = [0.3, np.nan, 1.1, np.nan]
    model = zoo.build(NAME, data, covariates="age:group")
    return data, model, point_draws(model.visits, np.random.default_rng(1))


def joint_normal(assumption, own, ref, own_covariance, ref_covariance, k):
    """The mean and covariance of a subject who left after k visits, as Carpenter, Roger and Kenward (2013) write it."""
    if assumption == "mar" or k == len(own):
        return own, own_covariance
    if assumption == "copy-reference" or k == 0:
        return ref, ref_covariance

    kept = own[k - 1] - ref[k - 1] if assumption == "copy-increments" else 0
    A11, R11, R21 = own_covariance[:k, :k], ref_covariance[:k, :k], ref_covariance[k:, :k]
    slope = R21 @ np.linalg.inv(R11)
    later = ref_covariance[k:, k:] - slope @ (R11 - A11) @ slope.T
    return np.r_[own[:k], ref[k:] + kept], np.block([[A11, A11 @ slope.T], [slope @ A11, later]])


def fill(values, wanted, given, mean, covariance, rng):
    """Draw the `wanted` times of each row of `values`, given others."""
    slope = covariance[np.ix_(wanted, given)] @ np.linalg.inv(covariance[np.ix_(given, given)])
    root = np.linalg.cholesky(covariance[np.ix_(wanted, wanted)] - slope @ covariance[np.ix_(given, wanted)])
    noise = rng.standard_normal((len(values), len(root))) @ root.T
    values[:, wanted] = mean[wanted] + (values[:, given] - mean[given]) @ slope.T + noise


def completed(subjects, visits, draw, assumption, size, rng):
    """Impute each subject's gaps and then its later visits, from the user's own columns."""
    beta = dict(zip(visits.covariates.names, draw["beta"], strict=True))
    average_age = subjects["age"][subjects["attended"] > 0].mean()
    imputed = []
    for subject in subjects.itertuples():
        m, r = visits.groups.index(subject.group), visits.groups.index("PBO")
        own, ref = (
            draw["mean"][g] + (subject.age - average_age) * beta[f"age:group[{visits.groups[g]}]"] for g in (m, r)
        )
        seen, before = np.isfinite(subject.y), np.arange(4) < subject.attended
        values = np.tile(subject.y, (size, 1))
        fill(values, before & ~seen, seen, own, draw["covariance"][m], rng)
        later = joint_normal(assumption, own, ref, *draw["covariance"][[m, r]], subject.attended)
        fill(values, ~before, before, *later, rng)
        imputed.append(values)
    return np.array(imputed), average_age


@pytest.mark.parametrize("assumption", ASSUMPTIONS)
def test_the_pooled_contrast_is_that_of_plain_multiple_imputation(trial, assumption):
    data, model, draw = trial
    visits = model.visits
    subjects = data.groupby("id", sort=False).agg(group=("group", "first"), age=("age", "first"), y=("y", list))
    subjects["attended"] = [np.max(np.isfinite(y) * np.arange(1, 5)) for y in subjects["y"]]
    imputed, average_age = completed(subjects, visits, draw, assumption, 20_000, np.random.default_rng(2))

    arm = pd.get_dummies(subjects["group"])[visits.groups].to_numpy(dtype=float)
    design = np.column_stack([arm, arm * (subjects[["age"]].to_numpy() - average_age)])
    is_shifted = ((subjects["group"] == "High") & (subjects["attended"] < 4)).to_numpy()
    coefficients, sums_of_squares, *_ = np.linalg.lstsq(design, imputed[:, :, -1] + 1.5 * is_shifted[:, None])
    weights = visits.arms.contrasts[0].weights
    estimates = weights @ coefficients[:3]
    within = weights @ np.linalg.inv(design.T @ design)[:3, :3] @ weights * sums_of_squares / (len(design) - 6)
    variances = within + (estimates - estimates.mean()) ** 2

    cohort = read_cohort(visits, model.dataset)
    analysis = Analysis(Ancova(visits, cohort, 3), impute(visits, cohort, repeated(draw, 2))[assumption])
    pooled = analysis.pooled(weights, 1.5 * ((weights[cohort.group] > 0) & (cohort.n_attended < 4)))
    assert_within_error(pooled.estimate, estimates.mean(), stats.sem(estimates))
    assert_within_error(pooled.standard_error**2, variances.mean(), stats.sem(variances))


def test_missing_at_random_is_the_models_contrast_and_the_interval_tips_where_it_says(trial):
    _, model, draw = trial
    effective = model.dataset.table.numbers("y") + 3 * (model.dataset.table.text("group") == "High")
    data = model.dataset.table.frame.assign(y=effective)
    tables = trial_tables(zoo.build(NAME, data, covariates="age:group"), draw)

    columns = ["group", "time", "difference", "difference_lower", "difference_upper"]
    pd.testing.assert_frame_equal(tables["dropout"].query("assumption == 'mar'")[columns], tables["contrasts"][columns])

    curve = tables["tipping"].query("assumption == 'mar' and group == 'High'")
    point = curve["tipping_point"].iloc[0]
    assert curve["delta"].min() < point < 0
    assert ((curve["difference_lower"] > 0) == (curve["delta"] > point)).all()


def test_without_dropout_the_assumptions_agree():
    data = complete((10, 10, 10), 4)
    model = zoo.build(NAME, data.drop([1, 42, 84]))  # gaps
    tables = trial_tables(model, point_draws(model.visits, np.random.default_rng(1)))
    by_assumption = tables["dropout"].set_index("assumption")
    for assumption in ASSUMPTIONS:
        assert by_assumption.loc[assumption].values.tolist() == by_assumption.loc["mar"].values.tolist()
    assert "tipping" not in tables


def test_subjects_with_only_a_baseline_are_dropouts_if_their_covariates_and_arm_are_known():
    data = labelled().assign(site=lambda frame: np.where(frame["id"].astype(int) % 2, "A", "B"))
    data = data[~data["id"].isin(["9", "10", "11", "12"]) | (data["time"] == "Baseline")].copy()
    data.loc[data["id"] == "10", "age"] = np.nan
    data.loc[data["id"] == "11", "site"] = "C"
    data.loc[data["id"] == "12", "group"] = ""
    model = zoo.build(NAME, data, covariates="age + site", from_="Week 2")

    cohort = read_cohort(model.visits, model.dataset)
    n_fitted = len(model.visits.units)
    left_at_once = data[data["time"] != "Baseline"].groupby("id")["y"].count().eq(0).sum()
    assert cohort.n_attended[n_fitted:].tolist() == [0] * (left_at_once + 1)


def test_the_dropout_checks_remedy_names_the_results():
    data = complete((50, 50), 4)
    (check,) = zoo.build(NAME, data[(data["time"] < 4) | (data.index > 120)]).checks_of_data()
    assert not check.passed
    assert "dropout.csv and tipping.csv" in check.remedy


@pytest.mark.slow
def test_jump_to_reference_is_unbiased_where_it_is_true_and_missing_at_random_is_not():
    trials = pd.concat(covariance_dropout.one_trial("lag-block", seed) for seed in range(20)).set_index("assumption")
    truth = covariance_dropout.true_contrast()
    jump = trials.loc["jump-to-reference", "difference"]
    assert_within_error(jump.mean(), truth, jump.sem())
    assert trials.loc["mar", "difference"].mean() > truth + 4 * jump.sem()


@pytest.mark.slow
def test_the_antidepressant_trial_gives_the_values_of_rbmi(real_data, tmp_path):
    path = real_data / "longitudinal" / "antidepressant_data.rda"
    settings = {"response": "CHANGE", "group": "THERAPY", "covariates": "BASVAL*VISIT", "garp_prior": "common-flat"}
    fit = zoo.fit(NAME, path, seed=1, out=tmp_path, **settings)
    dropout = pd.read_csv(tmp_path / "dropout.csv").query("time == 7")
    shifted = pd.read_csv(tmp_path / "tipping.csv").query("delta == 2")

    np.testing.assert_allclose(dropout["difference"], [-2.802, -2.126, -2.371, -2.449], atol=0.1)
    np.testing.assert_allclose(shifted["difference"], [-2.319, -1.643, -1.888, -1.967], atol=0.1)
    np.testing.assert_allclose(dropout["sd"][:2], [1.116, 1.123], rtol=0.1)

    fit.report(tmp_path / "page.html")
    assert "information-anchored" in (tmp_path / "page.html").read_text()
