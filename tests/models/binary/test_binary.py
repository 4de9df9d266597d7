"""`binary-mixture`: its input, links, conditionals, population effects and check values."""

import shutil

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special, stats

import zoo
from scripts.scaling import binary_rows
from tests.helpers import (
    ROOT,
    SHORT,
    assert_published,
    assert_same_draws,
    assert_within_error,
    draws_of,
    reopened_as_format,
    repeated,
)
from zoo.models import lookup
from zoo.models.base import Question
from zoo.models.binary import paper
from zoo.models.binary.numerics import link, population
from zoo.models.binary.numerics.quadrature import MOST_ZOOMS, ZOOM
from zoo.models.binary.simulate import HUMP, HUMP_SD
from zoo.steps import GibbsStep
from zoo.steps.compound import Sweeps
from zoo.workflow.inputs.request import gather
from zoo.workflow.scoring.verify import Joint, check_conditionals, check_joint, tiny_model

SPEC = lookup("binary-mixture")
TRUE_LINKS = {"logit": stats.logistic(), "probit": stats.norm(), "cloglog": stats.gumbel_l(), "t": stats.t(7)}
POINT = {
    "beta_std": np.array([0.4, -0.7, 1.1]),
    "component_weight": np.array([0.2, 0.5, 0.3]),
    "component_mean": np.array([-3.0, 0.5, 2.0]),
    "component_variance": np.array([0.6, 2.0, 1.0]),
    "unit_effect": np.linspace(-1, 1, 6),
}


@pytest.fixture
def table():
    return pd.DataFrame(
        {"id": list("aabbbcddee"), "y": [0, 1, 1, 0, 1, 0, 0, 1, 1, 1], "x": [1, 2, 3, 4, 1, 2, 3, 4, 1, 3]}
    )


def link_cdf(own, x):
    return (
        special.ndtr((np.asarray(x)[..., None] - own.mixture.mean) / np.sqrt(own.mixture.variance)) @ own.mixture.weight
    )


def over_levels(f):
    """The mean of f(level) under POINT's mixture."""
    weight, mean, variance = (POINT[f"component_{name}"] for name in ("weight", "mean", "variance"))
    return integrate.quad_vec(lambda b: f(b) * (weight @ stats.norm.pdf(b, mean, np.sqrt(variance))), -20, 20)[0]


@pytest.mark.parametrize("name", TRUE_LINKS)
def test_links_are_close_and_their_tables_are_exact(name):
    own, x = link.link_of(name), np.linspace(-30, 30, 6007)
    assert np.abs(link.probabilities(own, x) - TRUE_LINKS[name].cdf(x)).max() < (1e-5 if name == "logit" else 1e-3)
    x, m = np.linspace(-120, 120, 6007), own.mixture
    logs = special.logsumexp(np.log(m.weight) + special.log_ndtr((x[:, None] - m.mean) / np.sqrt(m.variance)), axis=1)
    np.testing.assert_allclose(link.tabulate(m, x)[1, :, 0], logs, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(link.probabilities(own, x), np.exp(logs), rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize(("eta", "side"), [(0.3, 1.0), (0.3, -1.0), (-90.0, 1.0), (90.0, -1.0)])
def test_the_latent_draws_follow_the_augmented_model_even_40_sds_out(eta, side):
    m, rng = link.link_of("cloglog").mixture, np.random.default_rng(1)
    whole = link.tabulate(m, np.array([eta]))[int(side > 0), 0, 0]
    values, labels = np.array([paper.latent(m, side, eta, whole, rng) for _ in range(20_000)]).T
    assert np.all(side * values <= 0)
    at, each = -side * np.linspace(0, np.abs(values).max() * 1.5, 20_001), np.arange(len(m.weight))[:, None]
    joint = pm.logp(pm.Categorical.dist(m.weight), each) + pm.logp(
        pm.Normal.dist(m.mean[each] - eta, np.sqrt(m.variance)[each]), at
    )
    joint = joint.eval(mode="FAST_COMPILE")
    mass = integrate.cumulative_trapezoid(np.exp(joint - joint.max()), np.abs(at), initial=0)
    mass /= mass[:, -1].sum()
    assert stats.kstest(np.abs(values), lambda v: np.interp(v, np.abs(at), mass.sum(axis=0))).pvalue > 1e-4
    for share, found in ((mass[:, -1], labels), (mass[:, 2000], np.where(np.abs(values) < abs(at[2000]), labels, -1))):
        error = np.sqrt(share * (1 - share) / len(found)) + 1 / len(found)
        assert_within_error((found == each).mean(axis=1), share, error)


@pytest.mark.parametrize("printed", [False, True])
def test_the_errata_are_caught(printed):
    """Each prior as it should be passes, and as the joint density prints it fails."""
    model = tiny_model(SPEC, {"components": 3})

    def data(v):
        weight, mean = v["component_weight"], v["component_mean"]
        level = v["unit_effect"] + weight @ mean
        chance = link_cdf(
            model.link, (model.outcomes.distinct @ v["beta_std"])[model.outcomes.kind] + level[model.outcomes.unit]
        )
        mixed = stats.norm.pdf(level[:, None], mean, np.sqrt(v["component_variance"])) @ weight
        return np.log(mixed).sum() + stats.binom.logpmf(model.response, model.outcomes.trials, chance).sum()

    def variances(v):  # erratum 1: exp(+tau / sigma2)
        return data(v) + np.sum(-7 * np.log(v["component_variance"]) + (4 if printed else -4) / v["component_variance"])

    def weights(v):  # erratum 2: the power alpha
        return data(v) + (2 if printed else 1) * np.log(v["component_weight"]).sum()

    with model.pymc:
        steps = [
            GibbsStep("component_variance", lambda v, rng: {"component_variance": rng.uniform(0.5, 2, 3)}, variances),
            GibbsStep("component_weight", lambda v, rng: {"component_weight": rng.dirichlet([3] * 3)}, weights),
        ]
    assert [r.passed for r in check_conditionals(model, steps, np.random.default_rng(1), 20)] == [not printed] * 2


@pytest.mark.parametrize("name", ["logit", "cloglog"])
@pytest.mark.parametrize("size", [7, 3000])
def test_the_population_probability_matches_quadrature(name, size):
    own, eta = link.link_of(name), np.linspace(-6, 5, size)
    chance, linked = population.population(own, *(POINT[f"component_{n}"] for n in ("weight", "mean", "variance")), eta)
    np.testing.assert_allclose(chance, over_levels(lambda b: link_cdf(own, eta + b)), atol=1e-6)
    np.testing.assert_allclose(link_cdf(own, linked), chance, atol=1e-6)


def test_population_effects_follow_a_covariate_through_its_interactions():
    table = pd.DataFrame(
        {"id": np.arange(12) // 2, "y": [0, 1, 1, 0] * 3, "arm": list("abb") * 4, "t": np.arange(12) % 5}
    )
    model = zoo.build("binary-mixture", table, covariates="arm * t", link="cloglog")
    o, beta = model.outcomes, np.array([0.4, -0.7, 1.1, 0.5])
    point = POINT | {"beta_std": beta}
    given = {model.pymc[name]: point[name] for name in point if name != "unit_effect"}
    marginal, risks = (
        model.pymc[name].eval(given, mode="FAST_COMPILE") for name in ("beta_marginal", "risk_difference")
    )

    def chance(**changes):
        eta = o.design.matrix(o.columns.assign(**changes), str) @ beta
        return over_levels(lambda b: link_cdf(model.link, eta + b))

    assert model.pymc.coords["contrast"] == ("arm, b against a", "t, per unit")
    slope = (chance(t=o.columns["t"] + 1e-4) - chance()).mean() / 1e-4
    np.testing.assert_allclose(risks, [(chance(arm="b") - chance(arm="a")).mean(), slope], rtol=1e-3)
    raw, at = o.distinct[o.kind] * o.design.scale + o.design.centre, np.linspace(-9, 3, 200_001)
    linked = np.interp(chance(), link_cdf(model.link, at), at)
    np.testing.assert_allclose(marginal, np.linalg.lstsq(raw, linked)[0], atol=1e-6)


@pytest.mark.parametrize("factor", [1.0, 0.1, 1e-3])
@pytest.mark.slow
def test_a_left_out_row_has_its_level_integrated_out(factor):
    model = tiny_model(SPEC, {"components": 3, "link": "cloglog", "prior": "sd_scale=1"})
    point = POINT | {
        "component_mean": factor * POINT["component_mean"],
        "component_variance": factor**2 * POINT["component_variance"],
    }
    o = model.outcomes

    def rows(b):
        return stats.binom.pmf(
            o.y, o.trials, link_cdf(model.link, o.distinct[o.kind] @ POINT["beta_std"] + factor * b).clip(0, 1)
        )

    own = o.unit[:, None] == o.unit
    whole, rest = (
        over_levels(lambda b, m=m: np.where(m, rows(b), 1).prod(axis=1))
        for m in (own, own & ~np.eye(len(own), dtype=bool))
    )
    found = model.pointwise(repeated(point, 2), slice(2, None)).log_density
    # The grid interpolates linearly. It also widens a component to half its finest spacing, which adds at most
    # that variance times the slopes of the row's log likelihood and of its cluster's.
    floor = (model.arrays.data.grid.spacing / ZOOM**MOST_ZOOMS / 2) ** 2
    slope = np.abs(np.log(rows(1.0) / rows(0.0))) / factor
    widening = floor * slope * (own @ slope) * (factor**2 < floor)
    assert np.all(np.abs(found[1] - np.log(whole / rest)[2:]) < 2e-3 + widening[2:])


@pytest.mark.parametrize("slope", [0.7, 6.0])
def test_a_left_out_single_trial_is_scored_however_unlikely_it_is_on_the_grid(table, slope):
    """The steep slope takes some rows' chances, at an end of the grid, below what a likelihood may be divided by."""
    model = zoo.build("binary-mixture", table, covariates="x", link="probit")
    o, beta, level = model.outcomes, np.array([0.4, slope]), np.linspace(-20, 20, 4001)[:, None]
    rows = special.log_ndtr((2 * o.y - 1) * (o.distinct[o.kind] @ beta + level))
    weight, mean, variance = (POINT[f"component_{name}"] for name in ("weight", "mean", "variance"))
    prior = special.logsumexp(np.log(weight) + stats.norm.logpdf(level, mean, np.sqrt(variance)), axis=1, keepdims=True)
    whole = prior + rows @ (o.unit[:, None] == o.unit)
    wanted = special.logsumexp(whole, axis=0) - special.logsumexp(whole - rows, axis=0)
    found = model.pointwise(repeated(POINT | {"beta_std": beta}, 1), slice(None)).log_density
    np.testing.assert_allclose(found[0], wanted, atol=2e-3)  # the grid interpolates linearly


@pytest.mark.slow
def test_the_collapsed_move_keeps_the_joint_distribution_by_itself():
    model = tiny_model(SPEC, {"components": 3, "prior": "sd_scale=1"})
    assert (step := model.steps()[-1]).name == "collapsed"
    assert check_joint(model, [step], np.random.default_rng(1)).passed


@pytest.mark.slow
def test_with_ten_thousand_clusters_the_grid_is_little_finer_and_its_proposals_are_taken():
    small, large = (
        zoo.build("binary-mixture", binary_rows(size), covariates="x + treated") for size in (5000, 100_000)
    )
    assert large.arrays.data.grid.size < 20**0.125 * small.arrays.data.grid.size
    (*others, step), rng = large.steps(), np.random.default_rng(1)
    sweep = Sweeps([*others, step], model=large.pymc)
    sweep.setup_chain(rng, 1, 1)
    step.setup_chain(rng, 0, 1)
    levels = step.draws(sweep.draws(large.start(rng), 1, 30)[0], 60, 1)[1]["unit_score"][:, 0]
    assert len(set(levels)) > 30


def test_binomial_rows_count_as_bernoulli_rows(table):
    grouped = table.assign(x=table["x"] % 2).groupby(["id", "x"], as_index=False)["y"].agg(y="sum", trials="size")
    a = zoo.build("binary-mixture", grouped, covariates="x", components=1)
    b = zoo.build("binary-mixture", table.assign(x=table["x"] % 2), covariates="x", components=1)
    np.testing.assert_allclose(a.outcomes.design.to_user_units, b.outcomes.design.to_user_units)
    for name in ("events", "others", "information"):
        np.testing.assert_array_equal(*(getattr(m.arrays.seen, name) for m in (a, b)))


@pytest.mark.slow
def test_huge_binomial_rows_are_fitted_without_the_grid():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {"id": np.arange(80) // 2, "x": np.arange(80) % 2, "z": rng.standard_normal(40).repeat(2), "trials": 10**6}
    )
    eta = -4 + 0.3 * table["x"] + 0.5 * table["z"] + rng.standard_normal(40).repeat(2)
    fit = zoo.fit(
        "binary-mixture",
        table.assign(y=rng.binomial(10**6, special.expit(eta))),
        covariates="x + z",
        components=1,
        seed=1,
    )
    assert fit.converged and not fit.model.arrays.resolved
    found = fit.summary().loc[["beta[Intercept]", "beta[x]", "beta[z]"]]
    # The counts all but give each cluster's level, whose SD is 1, and the difference within it.
    between, chance = np.vander(table["z"][::2], 2, increasing=True), special.expit(eta.to_numpy()).reshape(40, 2)
    level, slope = np.diag(np.linalg.inv(between.T @ between))
    within = 1 / np.sum(1 / (1 / (10**6 * chance * (1 - chance))).sum(axis=1))
    assert_within_error(found["mean"], [-4, 0.3, 0.5], np.sqrt([level, within, slope]))


@pytest.mark.parametrize(
    ("no", "yes", "settings"),
    [
        (False, True, {}),
        ("No", "yes", {}),
        ("None", "Mild", {}),
        (9, 10, {}),
        ("control", "case", {}),
        ("not cured", "cured", {}),
        ("non-responder", "responder", {}),
        ("unvaccinated", "vaccinated", {}),
        ("No relapse", "Early relapse", {}),
        ("normal", "abnormal", {}),
        ("well", "ill", {"event": "ILL"}),
        (1, 0, {"event": 0}),
    ],
)
def test_two_labels_are_read_and_named(table, no, yes, settings):
    model = zoo.build("binary-mixture", table.assign(y=table["y"].map({0: no, 1: yes})), covariates="x", **settings)
    np.testing.assert_array_equal(model.response, zoo.build("binary-mixture", table, covariates="x").response)
    assert any(note.startswith(f"The event is y = {yes}, against {no}.") for note in model.notes)
    assert any("--event" in warning for warning in model.warnings) == (no == 9)


@pytest.mark.parametrize("labels", [("left", "right"), ("f", "m"), (1, 2)])
def test_an_event_chosen_by_sorting_gets_a_warning(table, labels):
    (warning,) = zoo.build("binary-mixture", table.assign(y=np.array(labels)[table["y"]])).warnings
    assert warning.startswith(f"'{labels[1]}' is taken as the event") and "--event" in warning


def test_a_run_saved_under_the_first_rules_keeps_its_event(table):
    request = gather(SPEC, table.assign(y=table["y"].map({0: "control", 1: "case"})), {})
    model = reopened_as_format(request, 1).build()
    assert model.outcomes.event == "y = control" and "--event" in model.warnings[0]


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (
            {"y": [0, 1] * 4 + [2, 1]},
            {},
            r"has 3: '1' \(5 rows\), '0' \(4 rows\), '2' \(1 row\). The rarest is at .*row 8",
        ),
        ({"y": 1}, {}, "always 1"),
        ({}, {"event": "yes"}, "Choose from: 0, 1"),
        ({"trials": 0}, {}, "more than the row's trials"),
        ({"trials": 1.5}, {}, "not a whole number"),
        ({"id": "a"}, {}, "two or more"),
        ({}, {"link": "logistic"}, "Did you mean 'logit'"),
        ({}, {"link": "0.5:0:1,0.4:0:2"}, "add up to 0.9"),
        ({}, {"link": "1:0:-1"}, "positive weights and variances"),
    ],
)
def test_bad_input(table, change, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build("binary-mixture", table.assign(**change), **settings)


@pytest.mark.slow
def test_a_users_link_and_any_row_order_give_the_same_draws(table, tmp_path):
    named = zoo.fit("binary-mixture", table, covariates="x", link="probit", **SHORT)
    own = zoo.fit("binary-mixture", table.sample(frac=1, random_state=1), covariates="x", link=[(1, 0, 1)], **SHORT)
    assert_same_draws(named, zoo.load(own.save(tmp_path)))


@pytest.mark.slow
def test_separation_is_named_and_sampled(table):
    table["ban"] = 1 * ((table["y"] == 0) & (table["x"] > 2))
    with pytest.warns(zoo.DataWarning, match="Separation by ban:"):
        fit = zoo.fit("binary-mixture", table, covariates="x + ban", seed=1)
    assert fit.converged and fit.summary().at["beta[ban]", "eti89_ub"] < -3
    model = zoo.build("binary-mixture", table, covariates="x + ban", prior={"preset": "moderate"})
    (step,) = [step for step in model.steps() if step.name == "separated"]
    assert check_conditionals(model, [step], np.random.default_rng(1), 20)[0].passed
    table = table.assign(a=table["x"] + 0.3 * table["y"], other=np.arange(10) % 3)
    with pytest.warns(zoo.FitWarning, match="Separation by x, a:"):
        zoo.build("binary-mixture", table, covariates="x + a + other")
    assert zoo.build("binary-mixture", table, covariates="x + other").checks_of_data()[0].passed


def test_predicted_intervals_are_those_of_the_draws_probabilities(table):
    """Only the intercept varies between the draws, so its quantiles give theirs."""
    model = zoo.build("binary-mixture", table, covariates="x", link="cloglog")
    draws = repeated(POINT | {"beta_std": POINT["beta_std"][:2]}, 101)
    draws["beta_std"][:, 0] += np.linspace(-1, 1, 101)
    rows = zoo.io.tables.table.Table.of_frame(pd.DataFrame({"id": ["e", "new"], "x": 4}))
    found = model.predict(draws, Question(table=rows, level=0.8), np.random.default_rng(1))
    eta = 0.4 + np.array([-0.8, 0, 0.8]) - 0.7 * ((4 - model.outcomes.design.centre) / model.outcomes.design.scale)[1]
    level = POINT["component_weight"] @ POINT["component_mean"] + POINT["unit_effect"][4]
    expected = [link_cdf(model.link, eta + level), over_levels(lambda b: link_cdf(model.link, eta + b))]
    np.testing.assert_allclose(found[["probability_lower", "probability", "probability_upper"]], expected, atol=1e-6)


@pytest.mark.slow
def test_predictions_say_whom_they_are_for(table):
    fit = zoo.fit("binary-mixture", table, covariates="x", prior={"preset": "moderate"}, **SHORT)
    found, draws = fit.predict(data=pd.DataFrame({"id": ["e", "new", ""], "x": 2})), draws_of(fit)
    assert found["prediction_for"].tolist() == ["cluster", "population", "population"]
    own = special.expit(draws["beta"] @ [1, 2] + draws["unit_effect"][:, 4])
    assert found.at[0, "probability"] == pytest.approx(np.median(own), abs=1e-5)
    assert found.at[1, "probability"] == found.at[0, "population"] != found.at[0, "probability"]
    assert fit.predict(data=pd.DataFrame({"x": [2]})).at[0, "probability"] == pytest.approx(found.at[0, "population"])


@pytest.mark.slow
def test_two_humps_are_recovered_by_three_components_and_not_by_one():
    fits = {size: zoo.fit("binary-mixture", example="humps", components=size, seed=1) for size in (1, 3)}
    errors = {}
    for size, fit in fits.items():
        assert fit.converged
        curve = fit.tables()["density"]
        truth = stats.norm.pdf(curve[["unit_effect"]].to_numpy(), [-HUMP, HUMP], HUMP_SD).mean(axis=1)
        errors[size] = np.trapezoid(np.abs(curve["density"] - truth), curve["unit_effect"]) / 2
        middle = np.interp(0, curve["unit_effect"], curve["density_upper"])
        assert np.all(middle < np.interp([-HUMP, HUMP], curve["unit_effect"], curve["density_lower"])) == (size == 3)
    assert errors[3] < errors[1] / 2
    assert zoo.compare({str(size): fit for size, fit in fits.items()}).index[0] == "3"


REAL = {
    "ohio": {"covariates": "age + smoke"},
    "respiratory": {"covariates": "active + age + female + centre2 + baseline"},
    "toenail": {"covariates": "terbinafine * visit"},
    "crossover": {"covariates": "period + drug"},
    "weil_rats": {"covariates": "treated", "response": "survived", "trials": "n"},
    "baltimore_eye": {"covariates": "black"},
}
# Published estimates and standard errors. Ohio's error is the sandwich of an ordinary logistic regression. Those of
# sd_unit and the toenails come from the likelihood's curvature, with 120 Gauss-Hermite nodes.
LIKELIHOOD = {
    "ohio": {"beta_marginal[smoke]": (0.27, 0.178)},
    "respiratory": {"beta[active]": (2.028, 0.545), "sd_unit": (1.985, 0.328), "beta_marginal[active]": (1.29, 0.34)},
    "toenail": {"beta[terbinafine:visit]": (-0.236, 0.123)},
    "baltimore_eye": {"beta[black]": (0.146, 0.150), "beta_marginal[black]": (0.082, 0.084)},
}


@pytest.mark.parametrize("name", LIKELIHOOD)
@pytest.mark.slow
def test_the_check_values(name, real_data):
    fit = zoo.fit(
        "binary-mixture", real_data / "binary" / f"{name}.csv", components=1, draws=400, tune=100, seed=1, **REAL[name]
    )
    summary = fit.summary()
    for quantity, (value, error) in LIKELIHOOD[name].items():
        assert abs(summary.at[quantity, "mean"] - value) < error / 2
    if name == "ohio":
        assert_published(
            summary, {"beta[age]": ("-0.17", "0.07"), "beta[smoke]": ("0.39", "0.28"), "sd_unit": ("2.19", "0.18")}
        )


@pytest.mark.parametrize("name", ["toenail", "crossover"])
@pytest.mark.slow
def test_the_hard_data_converge(name, real_data):
    assert zoo.fit("binary-mixture", real_data / "binary" / f"{name}.csv", seed=1, **REAL[name]).converged


@pytest.mark.slow
def test_risk_differences_average_over_the_users_rows_and_a_threshold_compares_extremes():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": np.arange(240) // 4, "y": rng.integers(2, size=240), "treated": np.arange(240) % 2})
    data = data.assign(dose=rng.integers(1, 4, 240), age=rng.integers(20, 60, 240))
    fit = zoo.fit("binary-mixture", data, covariates="treated + treated:dose + I(age > 40)", link="probit", **SHORT)
    last = fit.idata.posterior.isel(chain=0, draw=-1)
    names = ["Intercept", "treated", "treated:dose", "I(age > 40)"]
    b = last["beta"].sel(covariate=names).values
    weight, mean, variance = (last[f"component_{name}"].values for name in ("weight", "mean", "variance"))

    def risk(rows):
        eta = b[0] + rows["treated"] * (b[1] + b[2] * rows["dose"]) + b[3] * (rows["age"] > 40)
        return (
            stats.norm.cdf((eta.to_numpy()[:, None] + mean - weight @ mean) / np.sqrt(1 + variance)) @ weight
        ).mean()

    found, low, high = last["risk_difference"].to_series(), data["age"].min(), data["age"].max()
    wanted = risk(data.assign(treated=1)) - risk(data.assign(treated=0))
    assert found["treated, 1 against 0"] == pytest.approx(wanted, abs=1e-5)
    wanted = risk(data.assign(age=high)) - risk(data.assign(age=low))
    assert found[f"age, {high} against {low}"] == pytest.approx(wanted, abs=1e-5)


def clustered(clusters, size, sd, seed=1):
    """Normal intercepts of exactly this SD, and a treatment that does nothing."""
    rng, unit = np.random.default_rng(seed), np.arange(clusters * size) // size
    level = sd * stats.norm.ppf((rng.permutation(clusters) + 0.5) / clusters)
    return pd.DataFrame({"id": unit, "arm": unit % 2, "y": rng.binomial(1, special.expit(level[unit] - 0.5))})


@pytest.mark.parametrize("components", [1, 3])
@pytest.mark.parametrize("sd", [0.0, 6.0])
@pytest.mark.slow
def test_the_data_decide_how_much_clusters_differ(sd, components):
    how = SHORT | {"draws": 200, "tune": 50, "thin": 2}
    fit = zoo.fit("binary-mixture", clustered(100, 20, sd), covariates="arm", components=components, **how)
    found = fit.summary().loc["sd_unit"]
    # Maximum likelihood has a standard error of 0.78 at an SD of 6. At 0 that of the variance is 0.03: the root of
    # 2 / 100, over the 20 p (1 - p) that a cluster tells of its level.
    assert_within_error(*((found["mean"], sd, 0.78) if sd else (found["mean"] ** 2, 0, 0.03)))
    assert found["ess_bulk"] > 40  # a tenth of the draws
    text = fit.model.sections(draws_of(fit), np.random.default_rng(1))[-1].blocks[0]
    assert ("do not show that the clusters differ" in text) == (sd == 0)
    assert ("lean on the prior" in text) == (sd > 0)


@pytest.mark.parametrize("components", [1, 3])
def test_the_scaled_density_is_the_pages(components):
    model, size = tiny_model(SPEC, {"components": components, "prior": "sd_scale=1.5"}), components
    v, o = model.start(np.random.default_rng(1)), model.outcomes
    s, weight = v["overall_sd"], v.get("component_weight", np.ones(1))
    mean, variance = s * v["relative_mean"], s**2 * v["relative_variance"]
    centre = weight @ mean
    sd = np.sqrt(weight @ (variance + (mean - centre) ** 2))
    beta, level = v["beta_whole"] - [centre, 0, 0], centre + sd * v["unit_score"]
    parts = [
        stats.halfnorm.logpdf(s, scale=1.5),
        stats.norm.logpdf(beta, 0, np.sqrt(0.5)),
        stats.norm.logpdf(mean, 0, s * np.sqrt(0.5)),
        stats.invgamma.logpdf(variance, 6, scale=4 * s**2),
        stats.dirichlet.logpdf(weight, [2] * size),
        np.log(stats.norm.pdf(level[:, None], mean, np.sqrt(variance)) @ weight),
        stats.binom.logpmf(o.y, o.trials, link_cdf(model.link, (o.distinct @ beta)[o.kind] + level[o.unit])),
        3 * size * np.log(s) + len(level) * np.log(sd),  # the Jacobian of the relative variables
    ]
    found = Joint(model, np.random.default_rng(1)).factors(repeated(v | {"events": o.y.astype(int)}, 1)).sum()
    assert found == pytest.approx(sum(map(np.sum, parts)), rel=1e-8)


def test_priors_on_the_links_own_scale_keep_their_meaning():
    weak = SPEC.check_priors({"preset": "weak"})
    assert [weak[name] for name in ("sd_scale", "mean_variance", "variance_scale")] == ["none", 25, 2]
    assert SPEC.check_priors({"variance_shape": 3}) == weak | {"variance_shape": 3}
    assert SPEC.check_priors({"beta_variance": 4})["sd_scale"] == 2


@pytest.mark.slow
def test_a_released_run_keeps_its_prior_when_its_command_is_repeated(tmp_path):
    shutil.copy(ROOT / "tests" / "fixtures" / "format1-binary-mixture.nc", tmp_path / "posterior.nc")
    old = zoo.load(tmp_path)
    dataset, size = old.model.dataset, old.idata["posterior"].sizes["draw"]
    settings = dataset.roles | old.model.options | {"covariates": dataset.covariates}
    new = zoo.fit(
        "binary-mixture", dataset.table.frame, **settings, out=tmp_path, resume=True, draws=size + 10, cores=1
    )
    assert new.model.priors == old.model.priors and new.model.priors["sd_scale"] == "none"
    assert "overall_sd" not in new.idata["posterior"]


@pytest.mark.parametrize(
    ("values", "label", "before", "after"),
    [([0, 1, 3, 6], "per unit", [0, 1, 3, 5], [1, 2, 4, 6]), ([0, 0.1, 0.2, 0.5], "0.5 against 0", [0], [0.5])],
)
def test_a_risk_difference_through_a_curve_is_over_a_real_step(values, label, before, after):
    data = clustered(6, 4, 1.0).assign(week=values * 6)
    model = zoo.build("binary-mixture", data, covariates="sqrt(week)")
    beta, design = np.array([0.4, -0.7]), model.outcomes.design
    given = {model.pymc[name]: value for name, value in (POINT | {"beta_std": beta}).items() if name != "unit_effect"}

    def risk(weeks):
        eta = design.matrix(pd.DataFrame({"week": weeks}, dtype=float), str) @ beta
        return over_levels(lambda b: link_cdf(model.link, eta + b)).mean()

    assert model.pymc.coords["contrast"] == (f"week, {label}",)
    found = model.pymc["risk_difference"].eval(given, mode="FAST_COMPILE")
    assert found == pytest.approx([risk(after) - risk(before)], abs=1e-6)


@pytest.mark.parametrize("name", ["site", "k"])
@pytest.mark.slow
def test_ids_that_restart_are_found_and_can_be_joined(name):
    data = clustered(120, 6, 2.0)
    data = data.assign(**{name: data["id"] // 6}, id=data["id"] % 6, visit=np.arange(720) % 6)
    (warning,) = zoo.build("binary-mixture", data, covariates="arm").warnings
    assert f'120 clusters and not 6: give --unit "{name}*id"' in warning
    fit = zoo.fit("binary-mixture", data, unit=f"{name}*id", covariates=".", **SHORT)
    assert len(fit.model.outcomes.units) == 120 and not fit.model.warnings
    assert fit.model.outcomes.design.names == ["Intercept", "arm", "visit"]
    found = fit.predict(data=pd.DataFrame({name: ["03", "99"], "id": 2, "arm": 0, "visit": 1}))
    assert found["prediction_for"].tolist() == ["cluster", "population"]


@pytest.mark.parametrize("sd", [0.0, 2.0])
def test_columns_that_vary_within_real_clusters_split_nothing(sd):
    data, row = clustered(60, 12, sd), np.arange(720)
    data = data.assign(site=data["id"] // 10, eye=row % 2, condition=row // 4 % 3, visit=row % 12, copy=data["y"])
    assert not zoo.build("binary-mixture", data, covariates="arm + condition").warnings


@pytest.mark.parametrize("name", [*REAL, "schizophrenia"])
def test_no_column_of_the_real_data_splits_the_ids(name, real_data):
    settings = REAL.get(name, {"response": "imps79b"})
    assert not gather(SPEC, real_data / "binary" / f"{name}.csv", settings).dataset.warnings
