"""The density, the priors, and what follows from known draws. Nothing here runs the sampler."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import zoo
from tests.helpers import assert_quantiles, assert_within_error, prior_draw, repeated
from tests.models.glmm.helpers import build, lattice, table
from zoo.io.tables.table import Table
from zoo.models.base import Question

MODERATE = {"preset": "moderate"}


def point_of(model, seed=0):
    return prior_draw(model, np.random.default_rng(seed))


def logp(model, point, name):
    given = {rv: point[rv.name] for rv in model.pymc.free_RVs if rv.name != name}
    value = model.response if name == model.observed else point[name]
    return pm.logp(model.pymc[name], value, warn_rvs=False).eval(given, on_unused_input="ignore").sum()


def predicted(model, draws, frame=None, horizon=None):
    question = Question(horizon=horizon, table=None if frame is None else Table.of_frame(frame))
    return model.predict(draws, question, np.random.default_rng(1))


LAWS = {
    "gaussian": lambda eta, v, n: stats.norm(eta, v["sigma"]).logpdf,
    "binomial": lambda eta, v, n: stats.binom(n, special.expit(eta)).logpmf,
    "poisson": lambda eta, v, n: stats.poisson(np.exp(eta)).logpmf,
    "negative-binomial": lambda eta, v, n: (
        stats.nbinom(v["dispersion"], 1 / (1 + np.exp(eta) / v["dispersion"])).logpmf
    ),
}


@pytest.mark.parametrize("likelihood", LAWS)
def test_the_reported_values_give_the_manuals_likelihood(likelihood):
    frame = table()
    trials = {"trials": "n"} if likelihood == "binomial" else {}
    prior = MODERATE | {"beta[x]": "normal(0.3, 0.1)"}
    formula = "count ~ x + (1 + x|area) + (1|item) + rw1(year) + offset(log(n / 30))"
    model = build(formula, likelihood=likelihood, prior=prior, **trials)
    v = point_of(model)

    def own(name, column):
        return v[name][pd.Index(model.pymc.coords[column]).get_indexer(frame[column])]

    intercept, slope = (v["beta"] + own("effect_area", "area")).T
    eta = (
        intercept + slope * frame["x"] + own("effect_item", "item") + own("rw1_year", "year") + np.log(frame["n"] / 30)
    )
    expected = LAWS[likelihood](eta, v, frame["n"])(frame["count"]).sum()
    assert logp(model, v, model.observed) == pytest.approx(expected, rel=1e-9)


def test_sd_and_corr_describe_the_effects_in_the_users_units():
    model = build("y ~ x + (1 + x|area)")
    v = point_of(model)
    covariance = np.outer(v["sd"], v["sd"]) * np.where(np.eye(2), 1, v["corr"])
    expected = stats.multivariate_normal(cov=covariance).logpdf(v["effect_area"]).sum()
    assert logp(model, v, "effect_area_centred") == pytest.approx(expected, rel=1e-9)
    assert model.pymc.coords["effect"] == ("area", "x|area")


def test_given_priors_are_in_the_users_units():
    prior = {"beta[x]": "normal(2, 0.5)", "intercept": "Normal(-1, 3)", "sd[item]": "exponential(4)", "sigma": 2}
    model = build("y ~ x + (1|item)", prior=prior)
    v = point_of(model)
    x = table()["x"]
    at_mean = v["beta"][0] + v["beta"][1] * x.mean()
    expected = stats.norm(-1, 3).logpdf(at_mean) + stats.norm(2, 0.5).logpdf(v["beta"][1]) - np.log(x.std(ddof=0))
    assert logp(model, v, "beta_std") == pytest.approx(expected)
    assert logp(model, v, "effect_item_sd") == pytest.approx(stats.expon(scale=1 / 4).logpdf(v["sd"][0]))
    half_t = stats.t(3, scale=2 * table()["y"].std(ddof=0))
    assert logp(model, v, "sigma") == pytest.approx(np.log(2) + half_t.logpdf(v["sigma"]))


def test_a_change_of_units_changes_nothing_else():
    formula = "y ~ x + s(size, k=5) + (1 + x|item) + rw2(year) + rw2(year, by=area)"
    frame = table()
    changed = frame.assign(
        y=1000 * frame["y"] + 50, x=frame["x"] / 60 + 3, size=7 * frame["size"], year=5 * frame["year"]
    )
    first, second = (point_of(build(formula, each))["response"] for each in (frame, changed))
    np.testing.assert_allclose(1000 * first + 50, second, rtol=1e-7)


@pytest.fixture(scope="module")
def known():
    model = build("y ~ x + (1|item) + ar1(year) + bym2(area)", table().query("area != 'a4'"), adjacency=lattice(3))
    return model, point_of(model)


def test_a_new_group_and_a_later_year_are_drawn_and_an_empty_area_is_the_fits(known):
    model, v = known
    size = 4000
    rows = pd.DataFrame({"x": 2.0, "item": ["i0", "new", "i0"], "year": [2007, 2007, 2009], "area": "a4"})
    found = predicted(model, repeated(v, size), rows)

    sd_item, sd_year, _ = v["sd"]
    rho = v["rho"][0]
    item, year = v["effect_item"][0], v["ar1_year"][-1]
    means = v["beta"] @ [1, 2] + v["bym2_area"][4] + np.array([item + year, year, item + rho**2 * year])
    sds = np.array([sd_item, sd_year * np.sqrt(1 - rho**4)])
    assert found.loc[0, ["mean", "mean_lower", "mean_upper"]].tolist() == pytest.approx([means[0]] * 3)
    assert_within_error(found["mean"][1:], means[1:], sds / np.sqrt(size))
    assert_quantiles(found[["mean_lower", "mean_upper"]][1:].T, stats.norm(means[1:], sds), [0.05, 0.95], size)
    outcomes = stats.norm(means, np.hypot([0, *sds], v["sigma"]))
    assert_quantiles(found[["outcome_lower", "outcome_upper"]].T, outcomes, [0.05, 0.95], size)
    assert "The item of 1 row was not fitted" in found.attrs["notes"][0]


def test_the_fitted_rows_are_predicted_alike_from_the_fit_and_from_a_table(known):
    model, v = known
    draws = repeated(v, 2)
    expected = model.terms.fitted.mean(draws)[0]
    np.testing.assert_allclose(predicted(model, draws)["mean"], expected)
    np.testing.assert_allclose(predicted(model, draws, table().query("area != 'a4'")[::-1])["mean"], expected[::-1])
    assert set(predicted(model, draws, horizon=2)["year"]) == {2008, 2009}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"area": "b1"}, "not on the fit's map"),
        ({"x": None}, "is missing"),
        ({"year": 2003.5}, "not fit the even spacing"),
    ],
)
def test_rows_that_cannot_be_predicted_are_refused(known, change, message):
    model, v = known
    with pytest.raises(zoo.InputError, match=message):
        predicted(model, repeated(v, 2), table().head(3).assign(**change))


def test_average_effects_are_averages_over_the_rows():
    frame = table()
    model = build("count ~ log(x) + arm + (1 + x|area)", trials="n", prior=MODERATE)
    v = point_of(model)
    draws = repeated(v, 2)
    effects = model.tables(draws)["effects"].set_index("contrast")
    _, of_log_x, of_old, _ = v["beta"]

    def probability(rows):
        return predicted(model, draws, rows.drop(columns="n"))["mean"]

    p = probability(frame)
    difference = probability(frame.assign(arm="old")) - probability(frame.assign(arm="new"))
    assert effects.loc["old v new", ["effect", "odds_ratio"]].tolist() == pytest.approx(
        [difference.mean(), np.exp(of_old)]
    )
    assert effects.loc["per unit", "effect"] == pytest.approx(np.mean(p * (1 - p) * of_log_x / frame["x"]), rel=1e-4)


def test_the_effect_of_a_covariate_with_random_slopes_is_the_populations():
    model = build("y ~ x + (1 + x|area)")
    v = point_of(model)
    assert model.tables(repeated(v, 2))["effects"]["effect"].item() == pytest.approx(v["beta"][1], rel=1e-6)


def test_the_answer_ends_with_the_formula_and_the_likelihood():
    formula = "count ~ C(arm) + (1|area)"
    model = build(formula, likelihood="poisson", prior=MODERATE)
    draws = repeated(point_of(model), 2)

    first, *_, last = model.answer(draws, model.tables(draws))
    assert first.startswith("Where arm is old rather than new")
    assert formula in last and "Poisson likelihood and the log link" in last and "72 rows" in last


def test_pymc_draws_the_models_graph():
    pytest.importorskip("graphviz")
    model = build("count ~ x + (1 + x|area) + ar1(year)", likelihood="negative-binomial", prior=MODERATE)
    assert "beta_std -> response" in pm.model_to_graphviz(model.pymc).source


def headline_of(formula, coefficient, likelihood):
    """Return the sentences and the rows of results, where the last coefficient is within 10% of `coefficient`."""
    frame = table().assign(treated=np.arange(72) % 2, dose=10.0 * (np.arange(72) % 7))
    model = build(formula, frame, likelihood=likelihood, prior=MODERATE)
    draws = repeated(point_of(model), 21)
    draws["beta"] = draws["beta"].copy()
    draws["beta"][:, -1] = coefficient * np.linspace(0.9, 1.1, 21)
    tables = model.tables(draws)
    rows = model.results(draws, tables, np.random.default_rng(0))
    return model.answer(draws, tables), {row.term: row for row in rows}


def test_an_interaction_is_the_first_finding_and_has_a_row():
    sentences, rows = headline_of("count ~ treated * dose + (1|area)", -0.02, "poisson")
    row = rows["treated \u00d7 dose, per 10 of dose"]
    assert row.quantity == "Ratio of rate ratios" and row.estimate == pytest.approx(np.exp(-0.2))
    assert "the ratio of rate ratios is 0.819" in sentences[0] and "The data settle the direction" in sentences[0]
    assert "treated, 1 v 0, averaged over dose" in rows


def test_an_interaction_with_several_coefficients_has_one_sentence():
    sentences, rows = headline_of("y ~ arm * treated + (1|area)", 0.5, "gaussian")
    assert "has 2 coefficients" in sentences[0] and "interaction" not in sentences[1]
    row = rows["(arm: other v new) \u00d7 treated"]
    assert row.quantity == "Difference in effects" and row.estimate == pytest.approx(0.5)


def test_a_slope_within_a_category_is_not_called_a_ratio_of_ratios():
    _, rows = headline_of("count ~ arm + arm:treated + (1|area)", 0.5, "poisson")
    row = rows["treated where arm is other"]
    assert row.quantity == "Rate ratio" and row.estimate == pytest.approx(np.exp(0.5))
