"""What `grouped-covariance` makes of its draws: estimators, likelihoods, predictions, contrasts and checks."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import zoo
from tests.helpers import assert_within_error, repeated
from tests.models.covariance.trials import MODERATE, NAME, complete, labelled
from zoo.models import lookup
from zoo.models.base import Question
from zoo.models.covariance import checks, results
from zoo.workflow.scoring.verify import Joint, tiny_model


def conditional_normal(mean, covariance, y):
    """The mean and SD at each time, given the values of y that are not missing."""
    seen = np.isfinite(y)
    gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen]).T
    return mean + gain @ (y - mean)[seen], np.sqrt(np.diag(covariance - gain @ covariance[seen]).clip(0))


def observed_log_density(mean, covariance, y):
    seen = np.isfinite(y)
    return stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(y[seen])


@pytest.mark.parametrize(("loss", "estimator"), [(0, results.stein), (1, results.quadratic)])
def test_each_estimator_minimises_its_own_loss(loss, estimator):
    draws = stats.invwishart(9, [[2, 1, 0], [1, 3, -1], [0, -1, 1]]).rvs(40, random_state=1)
    triangle = np.tril_indices(3)

    def risk(elements):
        root = np.zeros((3, 3))
        root[triangle] = elements
        return np.mean([results.losses(root @ root.T, truth)[loss] for truth in draws])

    best = optimize.minimize(risk, np.eye(3)[triangle]).x
    np.testing.assert_allclose(np.linalg.cholesky(estimator(draws))[triangle], best, atol=1e-4)


def test_likelihoods_and_predictions_use_the_observed_values_alone():
    spec = lookup(NAME)
    model = tiny_model(spec, spec.cases[0])
    visits = model.visits
    rng = np.random.default_rng(1)
    covariance = stats.wishart(5, np.eye(3)).rvs(3, random_state=1)
    mean = rng.normal(size=(3, 3))
    draws = repeated({"covariance": covariance, "mean": mean}, 4000)
    log_density = model.pointwise(draws, slice(None)).log_density[0]
    predictions = model.predict(draws, Question(), rng).set_index("unit")

    for i, (unit, y, m) in enumerate(zip(visits.units, visits.y, visits.group, strict=True)):
        assert log_density[i] == pytest.approx(observed_log_density(mean[m], covariance[m], y))
        centre, sd = conditional_normal(mean[m], covariance[m], y)
        for column, share in (("value", 0.5), ("lower", 0.05), ("upper", 0.95)):
            score = stats.norm.ppf(share)
            error = sd * np.sqrt(share * (1 - share) / 4000) / stats.norm.pdf(score)
            assert_within_error(predictions.loc[unit, column], centre + score * sd, error + 1e-7)
    assert model.criteria(draws) == pytest.approx({"dic": -2 * log_density.sum(), "p_dic": 0}, abs=1e-8)


def test_the_density_the_adjusted_means_and_the_predictions_are_the_regressions():
    """Each subject's mean is worked out from the user's own columns."""
    data = labelled()
    rng = np.random.default_rng(1)
    model = zoo.build(NAME, data, covariates="dose + age:group", garp_prior="common-flat", prior=MODERATE)
    visits = model.visits
    joint = Joint(model, rng)
    batch = joint.forward(1)
    point = {rv: batch[rv.name][0] for rv in model.pymc.free_RVs}
    draw = {
        name: model.pymc[name].eval(point, on_unused_input="ignore", mode="FAST_COMPILE")
        for name in ("mean", "beta", "covariance")
    }
    average = data.dropna(subset="y").groupby("id")[["dose", "age"]].mean().mean()
    beta = dict(zip(visits.covariates.names, draw["beta"], strict=True))
    predictions = model.predict(repeated(draw, 2000), Question(), rng).set_index("unit")

    densities = []
    for unit, m in zip(visits.units, visits.group, strict=True):
        rows = data[data["id"] == unit]
        y = rows["y"].to_numpy()
        from_average = (rows[["dose", "age"]] - average).to_numpy()
        mean = draw["mean"][m] + from_average @ [beta["dose"], beta[f"age:group[{visits.groups[m]}]"]]
        densities.append(observed_log_density(mean, draw["covariance"][m], y))
        centre, sd = conditional_normal(mean, draw["covariance"][m], y)
        assert_within_error(predictions.loc[unit, "value"], centre, sd * 1.26 / np.sqrt(2000) + 1e-7)

    np.testing.assert_allclose(model.pointwise(repeated(draw, 1), slice(None)).log_density[0], densities)
    assert joint.factors(batch | {"y": np.nan_to_num(visits.y)[None]})[0, -1] == pytest.approx(sum(densities))


def least_squares_draws(visits, rng, size=60):
    """Draws from the posterior of one covariance, for complete data about a fitted mean."""
    residuals = visits.scale * visits.residuals
    n_groups = len(visits.groups)
    covariance = stats.invwishart(len(residuals) - n_groups, residuals.T @ residuals).rvs(size, random_state=rng)
    fitted = visits.centre + visits.scale * visits.mean_estimate @ visits.basis.T
    noise = (np.linalg.cholesky(covariance)[:, None] @ rng.standard_normal((size, *fitted.shape, 1)))[..., 0]
    mean = fitted + noise @ visits.basis @ linalg.pinv(visits.basis) / np.sqrt(visits.present)
    return {"mean": mean, "covariance": np.repeat(covariance[:, None], n_groups, axis=1)}


def with_dropout(data, chance, rng):
    return data[(data["time"] < 4) | (rng.random(len(data)) > chance)]


def failed_checks(data, rng):
    visits = zoo.build(NAME, data, mean="linear").visits
    outcomes = checks.checks(visits, "poly:1", least_squares_draws(visits, rng), rng)
    return [check.name for check in outcomes if not check.passed]


def fails_dropout(data):
    return any(not check.passed for check in zoo.build(NAME, data).checks_of_data())


def two_arms(repeats=30):
    for rng in np.random.default_rng(1).spawn(repeats):
        yield complete((50, 50), 4, rng), rng


def test_the_checks_seldom_fail_on_data_that_suit_the_model():
    failed = [bool(failed_checks(data, rng)) or fails_dropout(with_dropout(data, 0.3, rng)) for data, rng in two_arms()]
    assert np.mean(failed) <= 0.1


def test_the_normality_check_finds_skewness():
    failed = ["normality" in failed_checks(data.assign(y=np.exp(0.6 * data["y"])), rng) for data, rng in two_arms()]
    assert np.mean(failed) >= 0.9


def test_the_mean_check_finds_a_curve():
    failed = ["mean" in failed_checks(data.eval("y = y + 0.4 * (time - 2.5) ** 2"), rng) for data, rng in two_arms()]
    assert np.mean(failed) >= 0.9


def test_the_dropout_check_finds_unequal_dropout():
    failed = []
    for data, rng in two_arms():
        failed.append(fails_dropout(with_dropout(data, np.where(data["group"] == "G1", 0.55, 0.1), rng)))
    assert np.mean(failed) >= 0.9


@pytest.mark.slow
def test_the_lung_function_trial_gives_the_contrasts_of_reml(real_data, tmp_path):
    settings = {"response": "FEV1", "covariates": "RACE + SEX", "garp_prior": "common-flat", "seed": 1}
    assert zoo.fit(NAME, real_data / "longitudinal" / "fev.csv", out=tmp_path, **settings).converged

    contrasts = pd.read_csv(tmp_path / "contrasts.csv")
    reml_estimate = np.array([3.774, 3.732, 3.081, 4.399])
    reml_error = np.array([1.074, 0.859, 0.690, 1.681])
    width = contrasts["difference_upper"] - contrasts["difference_lower"]
    assert (np.abs(contrasts["difference"] - reml_estimate) < reml_error / 4).all()
    assert (width / (2 * 1.645 * reml_error)).between(0.95, 1.2).all()


@pytest.mark.slow
def test_a_saved_trial_reports_and_diagnoses_its_sharing(tmp_path):
    zoo.fit(NAME, labelled(size=15), covariates="age", seed=1, out=tmp_path / "run")
    fit = zoo.load(tmp_path / "run")
    probabilities = fit.tables()["sharing"].query("parameter == 'garp'")["probability_equal"]
    np.testing.assert_allclose(fit.summary().filter(like="garp_shared", axis=0)["mean"], probabilities)

    fit.report(tmp_path / "report.html")
    assert "mean y, High minus PBO" in (tmp_path / "report.html").read_text()
