"""The population effects, predictions and leave-one-out densities of `binary-mixture`, against quadrature."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import zoo
from tests.helpers import SHORT, draws_of, repeated
from tests.models.binary.helpers import (
    MEAN,
    POINT,
    SPEC,
    VARIANCE,
    WEIGHT,
    clustered,
    link_cdf,
    mean_over_levels,
    small_table,
)
from zoo.io.tables.table import Table
from zoo.models.base import Question
from zoo.models.binary import headline
from zoo.models.binary.link_function import make_link
from zoo.models.binary.population import marginalise
from zoo.models.binary.quadrature import MOST_ZOOMS, ZOOM_FACTOR
from zoo.workflow.scoring.verify import tiny_model


def evaluate(model, name, beta):
    """Return a deterministic variable at the mixture of `POINT` and these coefficients."""
    point = POINT | {"beta_std": beta}
    given = {model.pymc[variable]: value for variable, value in point.items() if variable != "unit_effect"}
    return model.pymc[name].eval(given, mode="FAST_COMPILE")


def population_probability(link, eta):
    return mean_over_levels(lambda level: link_cdf(link, eta + level))


@pytest.mark.parametrize("link_name", ["logit", "cloglog"])
@pytest.mark.parametrize("size", [7, 3000])
def test_the_population_probability_matches_quadrature(link_name, size):
    link = make_link(link_name)
    eta = np.linspace(-6, 5, size)

    probability, marginal_eta = marginalise(link, WEIGHT, MEAN, VARIANCE, eta, size)

    np.testing.assert_allclose(probability, population_probability(link, eta), atol=1e-6)
    np.testing.assert_allclose(link_cdf(link, marginal_eta), probability, atol=1e-6)


def test_population_effects_follow_a_covariate_through_its_interactions():
    row = np.arange(12)
    table = pd.DataFrame({"id": row // 2, "y": [0, 1, 1, 0] * 3, "arm": list("abb") * 4, "t": row % 5})
    model = zoo.build("binary-mixture", table, covariates="arm * t", link="cloglog")
    design = model.outcomes.design
    columns = model.outcomes.columns
    beta = np.array([0.4, -0.7, 1.1, 0.5])

    def risk(**changes):
        return population_probability(model.link, design.matrix(columns.assign(**changes), str) @ beta)

    assert model.pymc.coords["contrast"] == ("arm, b against a", "t, per unit")
    between_arms = (risk(arm="b") - risk(arm="a")).mean()
    slope = (risk(t=columns["t"] + 1e-4) - risk()).mean() / 1e-4
    np.testing.assert_allclose(evaluate(model, "risk_difference", beta), [between_arms, slope], rtol=1e-3)

    nodes = np.linspace(-9, 3, 200_001)
    marginal_eta = np.interp(risk(), link_cdf(model.link, nodes), nodes)
    projection = np.linalg.lstsq(model.outcomes.x * design.scale + design.centre, marginal_eta)[0]
    np.testing.assert_allclose(evaluate(model, "beta_marginal", beta), projection, atol=1e-6)


@pytest.mark.parametrize(
    ("weeks", "label", "before", "after"),
    [([0, 1, 3, 6], "per unit", [0, 1, 3, 5], [1, 2, 4, 6]), ([0, 0.1, 0.2, 0.5], "0.5 against 0", [0], [0.5])],
)
def test_a_risk_difference_through_a_curve_is_over_a_real_step(weeks, label, before, after):
    model = zoo.build("binary-mixture", clustered(6, 4, 1.0).assign(week=weeks * 6), covariates="sqrt(week)")
    beta = np.array([0.4, -0.7])

    def risk(week):
        eta = model.outcomes.design.matrix(pd.DataFrame({"week": week}, dtype=float), str) @ beta
        return population_probability(model.link, eta).mean()

    assert model.pymc.coords["contrast"] == (f"week, {label}",)
    assert evaluate(model, "risk_difference", beta) == pytest.approx([risk(after) - risk(before)], abs=1e-6)


@pytest.mark.slow
def test_risk_differences_average_over_the_users_rows_and_a_threshold_compares_extremes():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": np.arange(240) // 4, "y": rng.integers(2, size=240), "treated": np.arange(240) % 2})
    data = data.assign(dose=rng.integers(1, 4, 240), age=rng.integers(20, 60, 240))
    fit = zoo.fit("binary-mixture", data, covariates="treated + treated:dose + I(age > 40)", link="probit", **SHORT)

    draw = fit.idata.posterior.isel(chain=0, draw=-1)
    beta = draw["beta"].to_series()
    weight, mean, variance = (draw[f"component_{name}"].values for name in ("weight", "mean", "variance"))

    def risk(**changes):
        rows = data.assign(**changes)
        eta = beta["Intercept"] + rows["treated"] * (beta["treated"] + beta["treated:dose"] * rows["dose"])
        eta += np.where(rows["age"] > 40, beta["I(age > 40)"], 0)
        scores = (eta.to_numpy()[:, None] + mean - weight @ mean) / np.sqrt(1 + variance)
        return (stats.norm.cdf(scores) @ weight).mean()

    differences = draw["risk_difference"].to_series()
    assert differences["treated, 1 against 0"] == pytest.approx(risk(treated=1) - risk(treated=0), abs=1e-5)
    youngest = data["age"].min()
    oldest = data["age"].max()
    expected = risk(age=oldest) - risk(age=youngest)
    assert differences[f"age, {oldest} against {youngest}"] == pytest.approx(expected, abs=1e-5)


def test_predicted_intervals_are_those_of_the_draws_probabilities():
    """Only the intercept varies between the draws, so its quantiles give the quantiles of the probabilities."""
    model = zoo.build("binary-mixture", small_table(), covariates="x", link="cloglog")
    draws = repeated(POINT | {"beta_std": np.array([0.4, -0.7])}, 101)
    draws["beta_std"][:, 0] += np.linspace(-1, 1, 101)
    rows = Table.of_frame(pd.DataFrame({"id": ["e", "new"], "x": 4}))

    predicted = model.predict(draws, Question(table=rows, level=0.8), np.random.default_rng(1))

    design = model.outcomes.design
    eta = 0.4 + np.array([-0.8, 0, 0.8]) - 0.7 * (4 - design.centre[1]) / design.scale[1]
    level = WEIGHT @ MEAN + POINT["unit_effect"][4]
    expected = [link_cdf(model.link, eta + level), population_probability(model.link, eta)]
    np.testing.assert_allclose(
        predicted[["probability_lower", "probability", "probability_upper"]], expected, atol=1e-6
    )


def test_ids_that_differ_only_in_leading_zeros_are_predicted_apart():
    table = small_table()
    table["id"] = table["id"].map({"a": "01", "b": "001", "c": "2", "d": "3", "e": "4"})
    model = zoo.build("binary-mixture", table)
    draws = repeated(POINT | {"beta_std": np.array([0.4])}, 2)
    rows = Table.of_frame(pd.DataFrame({"id": ["01", "001"]}))

    predicted = model.predict(draws, Question(table=rows), np.random.default_rng(1))

    assert predicted["prediction_for"].tolist() == ["cluster", "cluster"]
    assert predicted.at[0, "probability"] != predicted.at[1, "probability"]


@pytest.mark.slow
def test_predictions_say_whom_they_are_for():
    fit = zoo.fit("binary-mixture", small_table(), covariates="x", prior={"preset": "moderate"}, **SHORT)
    draws = draws_of(fit)

    predicted = fit.predict(data=pd.DataFrame({"id": ["e", "new", ""], "x": 2}))

    assert predicted["prediction_for"].tolist() == ["cluster", "population", "population"]
    in_cluster = special.expit(draws["beta"] @ [1, 2] + draws["unit_effect"][:, 4])
    assert predicted.at[0, "probability"] == pytest.approx(np.median(in_cluster), abs=1e-5)
    assert predicted.at[1, "probability"] == predicted.at[0, "population"] != predicted.at[0, "probability"]
    without_ids = fit.predict(data=pd.DataFrame({"x": [2]}))
    assert without_ids.at[0, "probability"] == pytest.approx(predicted.at[0, "population"])


@pytest.mark.parametrize("stretch", [1.0, 0.1, 1e-3])
@pytest.mark.slow
def test_a_left_out_row_has_its_level_integrated_out(stretch):
    model = tiny_model(SPEC, {"components": 3, "link": "cloglog", "prior": "sd_scale=1"})
    outcomes = model.outcomes
    point = POINT | {"component_mean": stretch * MEAN, "component_variance": stretch**2 * VARIANCE}

    def likelihoods(level):
        probability = link_cdf(model.link, outcomes.x @ POINT["beta_std"] + stretch * level).clip(0, 1)
        return stats.binom.pmf(outcomes.y, outcomes.trials, probability)

    def marginal_likelihoods(is_included):
        return mean_over_levels(lambda level: np.where(is_included, likelihoods(level), 1).prod(axis=1))

    same_cluster = outcomes.unit[:, None] == outcomes.unit
    other_rows = same_cluster & ~np.eye(len(same_cluster), dtype=bool)
    expected = np.log(marginal_likelihoods(same_cluster) / marginal_likelihoods(other_rows))

    # The grid interpolates linearly. It also widens a component to half its finest spacing, which adds at most
    # that variance times the derivatives of the row's log likelihood and of its cluster's.
    smallest_variance = (model.quadrature.grid.spacing / ZOOM_FACTOR**MOST_ZOOMS / 2) ** 2
    derivative = np.abs(np.log(likelihoods(1.0) / likelihoods(0.0))) / stretch
    tolerance = np.full(len(expected), 2e-3)
    if stretch**2 < smallest_variance:
        tolerance += smallest_variance * derivative * (same_cluster @ derivative)

    log_density = model.pointwise(repeated(point, 2), slice(2, None)).log_density
    assert np.all(np.abs(log_density[1] - expected[2:]) < tolerance[2:])


@pytest.mark.parametrize("slope", [0.7, 6.0])
def test_a_left_out_single_trial_is_scored_however_unlikely_it_is_on_the_grid(slope):
    """The steep slope makes some rows too unlikely, at an end of the grid, for a likelihood to be divided by them."""
    model = zoo.build("binary-mixture", small_table(), covariates="x", link="probit")
    outcomes = model.outcomes
    beta = np.array([0.4, slope])

    level = np.linspace(-20, 20, 4001)[:, None]
    row_logp = special.log_ndtr((2 * outcomes.y - 1) * (outcomes.x @ beta + level))
    component_logp = np.log(WEIGHT) + stats.norm.logpdf(level, MEAN, np.sqrt(VARIANCE))
    joint = special.logsumexp(component_logp, axis=1, keepdims=True) + row_logp @ (
        outcomes.unit[:, None] == outcomes.unit
    )
    expected = special.logsumexp(joint, axis=0) - special.logsumexp(joint - row_logp, axis=0)

    log_density = model.pointwise(repeated(POINT | {"beta_std": beta}, 1), slice(None)).log_density
    np.testing.assert_allclose(log_density[0], expected, atol=2e-3)  # The grid interpolates linearly.


def test_the_answer_gives_each_risk_difference_its_direction():
    table = small_table().assign(arm=["a, old", "b, new"] * 5)
    model = zoo.build("binary-mixture", table, covariates="x + arm")
    spread = np.linspace(-1, 1, 201)
    differences = {"x, per unit": -0.2 + 0.1 * spread, "arm, b, new against a, old": 0.05 + 0.1 * spread}
    risk_difference = np.column_stack([differences[label] for label in model.pymc.coords["contrast"]])

    text = " ".join(model.answer({"risk_difference": risk_difference, "sd_unit": 2 + spread}, {}))
    assert (
        "Where x is higher by 1, the probability of y = 1 in the population is 20.0 percentage points lower "
        "(90% credible interval: 11.0 to 29.0)."
    ) in text
    assert "Where arm is b, new rather than a, old," in text
    assert "5.00 percentage points higher (90% credible interval: 4.00 lower to 14.0 higher). The data do not" in text


def test_pymc_draws_the_models_graph():
    pytest.importorskip("graphviz")
    graph = pm.model_to_graphviz(zoo.build("binary-mixture").pymc)
    assert "unit_effect -> events" in graph.source


@pytest.mark.parametrize(
    ("covariates", "expected"),
    [
        ("arm + time", ["arm", "time"]),
        ("arm * time", ["arm, at time = 0", "time, at arm = 0"]),
        ("arm * center(time)", ["arm, at center(time) = 0"]),
        ("arm * C(time)", ["arm, at time = 1"]),
        ("arm * C(time, contr.treatment(3))", ["arm, at time = 3"]),
        ("arm * C(time, contr.sum)", ["arm, averaged over the levels of time"]),
    ],
)
def test_an_odds_ratio_in_an_interaction_says_where_it_applies(covariates, expected):
    table = clustered(20, 3, 1.0).assign(time=[1, 2, 3] * 20)
    outcomes = zoo.build("binary-mixture", table, covariates=covariates).outcomes
    beta = np.zeros((5, len(outcomes.design.names)))
    rows = headline.results(outcomes, {"beta": beta, "beta_marginal": beta, "sd_unit": np.ones(5)}, [], is_logit=True)
    for quantity in ("Odds ratio in the population", "Odds ratio within a cluster"):
        assert [row.term for row in rows if row.quantity == quantity][: len(expected)] == expected
