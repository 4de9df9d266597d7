"""The Poisson level: its ranges, what it reads, what it estimates and what it forecasts."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats

import zoo
from tests.helpers import SHORT, assert_recovered, assert_same_draws, assert_within_error, draws_of, repeated
from zoo.models import lookup
from zoo.models.base import Question
from zoo.numerics import poisson
from zoo.workflow.inputs.simulate import as_request, simulate
from zoo.workflow.scoring.verify import check_conditionals, tiny_model

FAMILY = [pytest.param("hiv-svar", marks=pytest.mark.slow), "hiv-mixed"]  # the first compiles moves of its own
POISSON = {"likelihood": "poisson"}
COUNTS = poisson.Counts(
    np.array([0, 7, np.nan, np.nan, 3]), *np.array([[1, 1, 1, 0, 1], [4, 4, 4, 9, 4]]), np.log([1, 2, 3, 1, 2])
)


def chances(counts, z):
    mean = np.exp(z + counts.offset)
    ranged = sum(
        stats.poisson.pmf(k, mean) * ((counts.low <= k) & (k <= counts.high)) for k in range(counts.high.max() + 1)
    )
    return np.where(counts.hides(counts.value), ranged, stats.poisson.pmf(np.nan_to_num(counts.value), mean))


@pytest.mark.parametrize("name", FAMILY)
def test_a_suppressed_cell_has_the_probability_of_its_range(name):
    model = tiny_model(lookup(name), POISSON)
    counts = model.counts
    z = model.start(np.random.default_rng(1))["log_rate"]
    assert np.isnan(counts.value).any() and (counts.value == 0).any() and (counts.value > 4).any()
    actual = pm.logp(model.pymc["count"], counts.value).eval({model.pymc["log_rate"]: z}, mode="FAST_COMPILE")
    np.testing.assert_allclose(actual, np.log(chances(counts, z)))


@pytest.mark.parametrize("sampler", ["gibbs", "paper"])
@pytest.mark.slow
def test_the_steps_and_the_model_agree_where_rho_is_at_its_limit(sampler):
    spec = lookup("hiv-svar")
    prior = {"preset": "moderate", "tau2_scale": 200, "sigma2_scale": 0.0005}
    model = as_request(spec, simulate(spec, POISSON, 0, tiny=True), POISSON, prior=prior).build()
    assert pm.draw(model.pymc["rho"], 50, random_seed=1, mode="FAST_COMPILE").max() == pytest.approx(0.999937, abs=1e-6)
    results = check_conditionals(model, model.steps(sampler), np.random.default_rng(1))
    assert [result for result in results if not result.passed] == []


@pytest.mark.parametrize(("centre", "sd"), [(-3.0, 0.1), (0.5, 0.1), (0.5, 0.8), (3.0, 0.5)])
def test_a_log_rate_is_integrated_out_of_a_range(centre, sd):
    u = np.linspace(-12, 12, 4001)[:, None]
    exact = integrate.trapezoid(chances(COUNTS, centre + sd * u) * stats.norm.pdf(u), u, axis=0)
    actual = poisson.lognormal_log_pmf(COUNTS, np.full((1, 5), centre), np.full((1, 5), sd))[0]
    np.testing.assert_allclose(actual, np.log(exact), atol=1e-4)


def assert_distributed(draws, weights):
    chance = weights / weights.sum()
    actual = np.bincount(draws.astype(int), minlength=len(chance)) / len(draws)
    assert not actual[chance == 0].any()
    common = chance * len(draws) > 20
    assert_within_error(actual[common], chance[common], np.sqrt(chance * (1 - chance) / len(draws))[common])


@pytest.mark.parametrize("low", [0, 1])
def test_draws_inside_and_outside_a_range(low):
    rng = np.random.default_rng(1)
    k = np.arange(60)
    means = np.tile([0.3, 2.0, 7.0], 20_000)
    inside = (low <= k) & (k <= 4)
    assert_distributed(poisson.draw_visible(low, 4, means, rng), stats.poisson.pmf(k, means[:3, None]).sum(0) * ~inside)
    counts = poisson.Counts(np.array([np.nan]), np.array([low]), np.array([4]), np.zeros(1))
    assert_distributed(
        poisson.draw_hidden(counts, np.ones((60_000, 1)), rng)[:, 0], stats.poisson.pmf(k, np.e) * inside
    )


def table(cases, **more):
    return pd.DataFrame(
        {"area": np.repeat(["a", "b"], 4), "year": [1, 2, 3, 4] * 2, "cases": cases, "population": 1e4} | more
    )


@pytest.mark.parametrize(
    ("cases", "more", "settings", "ends"),
    [
        (["<5", 6, None], {}, {}, (0, 4)),
        (["< 5", 0, None], {}, {}, (1, 4)),
        (["<5", 6, None], {}, {"suppressed": "1-4"}, (1, 4)),
        (["2-3", 0, "Data not available"], {}, {}, (2, 3)),
        (["Data suppressed", 0, None], {}, {"suppressed": (1, 3)}, (1, 3)),
        (["Data suppressed", 0, None], {}, {}, (1, 4)),
        ([None, 6, None], {"status": ["suppressed", "observed", "not_released", *["observed"] * 5]}, {}, (0, 4)),
    ],
)
def test_suppression_is_a_range_and_what_was_not_released_is_missing(cases, more, settings, ends):
    panel = zoo.build("hiv-svar", table([*cases, 5, 5, 5, 9, 8], **more), rho="common", **POISSON | settings).panel
    assert panel.time[:3].tolist() == [0, 1, 3] and (panel.counts.low[0], panel.counts.high[0]) == ends
    np.testing.assert_array_equal(panel.counts.value[:2], [np.nan, cases[1]])


def test_a_county_of_under_100_people_is_suppressed_whatever_its_count():
    data = table(["1-4", 0, 6, 7, *["1-4"] * 4], area=np.repeat([48495, 48301], 4), population=np.repeat([7000, 80], 4))
    panel = zoo.build("hiv-svar", data, **POISSON).panel
    assert dict(zip(panel.layout.units, panel.cells_per_unit, strict=True)) == {"48301": 0, "48495": 4}


def test_the_flag_makes_blanks_suppressed_where_the_file_marks_nothing():
    data = table([None, 0, 6, 7, 8, 9, 9, 9])
    assert len(zoo.build("hiv-svar", data, rho="common", **POISSON).counts.value) == 7
    assert np.isnan(zoo.build("hiv-svar", data, rho="common", suppressed="1-4", **POISSON).counts.value[0])


@pytest.mark.parametrize(
    ("first", "settings", "message"),
    [
        ("suppressed", POISSON, "not in what range.*--suppressed"),
        (2.5, POISSON, "not a whole number"),
        ("4-1", POISSON, "not a range"),
        (1, {"suppressed": "1-4"}, "Only --likelihood poisson"),
        (1, POISSON | {"suppressed": "few"}, "such as 1-4"),
        (1, POISSON | {"weights": "observed"}, "has no weights"),
    ],
)
def test_bad_input(first, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build("hiv-svar", table([first, 6, 7, 8, 9, 9, 9, 9]), rho="common", **settings)


def test_the_gaussian_level_points_to_this_one():
    for cases in (["<5"] * 3 + [9] * 5, [0] * 3 + [9] * 5):
        with pytest.warns(zoo.DataWarning, match="--likelihood poisson"):
            zoo.build("hiv-svar", table(cases), rho="common")


@pytest.mark.slow
def test_hidden_counts_change_little_and_skipping_them_is_biased():
    """South Carolina's murders are complete, and more than half are under 5."""
    data = pd.read_csv(zoo.io.bundled.bundled("south_carolina_murders.csv")).query("year >= 1989")
    small = data["murders"] < 5
    settings = POISSON | {"response": "murders", "rho": "common", "seed": 1, "draws": 300}
    versions = [data["murders"], data["murders"].astype(object).mask(small, "0-4"), data["murders"].mask(small)]
    fits = [zoo.fit("hiv-svar", data.assign(murders=murders), cores=1, **settings) for murders in versions]
    whole, ranged, skipped = (fit.summary().loc["beta[Intercept]"] for fit in fits)
    assert abs(ranged["mean"] - whole["mean"]) < whole["sd"] and skipped["mean"] - whole["mean"] > 3 * whole["sd"]
    totals = fits[1].tables()["totals"].query("group == 'SC'").set_index("time")
    truth = data.groupby("year")["murders"].sum()
    assert_within_error(totals["count"], truth, (totals["count_upper"] - totals["count_lower"]) / 3.29)
    assert totals["visible_count"].tolist() == data[~small].groupby("year")["murders"].sum().tolist()


@pytest.mark.parametrize("name", FAMILY)
@pytest.mark.slow
def test_plain_pymc_samples_it_under_spawn_and_predicts_whole_counts(name):
    model = pickle.loads(pickle.dumps(tiny_model(lookup(name), POISSON)))
    with model.pymc:
        idata = pm.sample(
            10,
            tune=10,
            step=model.steps(),
            chains=2,
            cores=2,
            mp_ctx="spawn",
            initvals=model.initvals(2, 0),
            quiet=True,
        )
        copies = pm.sample_posterior_predictive(idata, progressbar=False).posterior_predictive["count"]
    assert copies.shape == (2, 10, len(model.response)) and (copies % 1 == 0).all()


@pytest.mark.parametrize("name", FAMILY)
def test_forecasts_thresholds_and_totals_are_of_the_same_draws(name, florida, tmp_path):
    florida["region"] = np.where(florida["fips"] < "12060", "north", "south")
    zoo.fit(name, florida, group="region", out=tmp_path, **POISSON | SHORT)
    fit = zoo.load(tmp_path)
    model = fit.model
    rng = fit._run.rng()
    future = model.future(1)
    rates = np.exp(next(model.forecasts(draws_of(fit), future, rng)))
    counts = rng.poisson(rates * future.exposure.T / 1e5)
    north = np.array(model.panel.groups) == "north"
    each = fit.predict(threshold=15, count_threshold=4)
    np.testing.assert_allclose(each["chance_rate_above"], (rates > 15).mean(axis=0))
    np.testing.assert_allclose(each["chance_count_above"], (counts > 4).mean(axis=0))
    np.testing.assert_allclose(each["chance_suppressed"], (counts <= 4).mean(axis=0))
    sums = fit.predict(total_by="region").set_index("group")
    assert sums.at["north", "count_upper"] == np.quantile(counts[:, north].sum(1), 0.95, method="inverted_cdf")
    assert sums.at["north", "count_upper"] < each["count_upper"][north].sum() and sums["areas"].sum() == 67
    assert fit.predict(horizon=2, total_by="all")["periods"].tolist() == [2]
    cells = pd.read_csv(tmp_path / "cells.csv").query("status == 'suppressed'")
    assert len(cells) == florida["cases"].isna().sum() and cells["count"].between(0, 4).all()
    assert "are suppressed" in fit.report(tmp_path / "r.html").read_text()
    assert_same_draws(
        zoo.fit(name, out=tmp_path, resume=True, draws=50), zoo.fit(name, florida, **POISSON | SHORT | {"draws": 50})
    )


def test_expected_counts_give_relative_risks():
    data = table([3, 6, 7, 8, 9, 9, 9, 9]).drop(columns="population").assign(expected=4.0)
    model = zoo.build("hiv-mixed", data, effects="none", **POISSON)
    point = repeated(model.start(np.random.default_rng(1)) | {"beta_std": [np.log(2)], "sigma2": 1e-12}, 9)
    forecast = model.predict(point, Question(1), np.random.default_rng(1))
    np.testing.assert_allclose(forecast[["rate", "expected"]], [[2, 8]] * 2, rtol=1e-5)


@pytest.mark.parametrize("name", FAMILY)
def test_the_backtest_scores_the_gaussians_cells_and_sees_no_held_out_count(name, florida, tmp_path):
    def forecasts(data, out, **settings):
        scores = zoo.backtest(name, data, out=tmp_path / out, **SHORT | settings)
        return scores.set_index("method"), pd.read_csv(tmp_path / out / "forecasts.csv").query("method == 'model'")

    (scores, ours) = forecasts(florida, "a", **POISSON)
    (plain, theirs) = forecasts(florida, "b")
    assert ours.dropna(subset="observed")["unit"].tolist() == theirs["unit"].tolist()
    assert scores.at["ewma", "mse"] == plain.at["ewma", "mse"] and scores["n_brier"].tolist() == [67] * 3
    people = florida.query("year == 2015")["population"].to_numpy()
    assert not (np.exp(ours["lower"]) * people / 1e5 < 4.999).any()  # it is conditional on being visible
    assert scores.at["model", "brier"] == pytest.approx(((ours["chance_suppressed"] - ours["suppressed"]) ** 2).mean())
    tripled = forecasts(
        florida.assign(cases=florida["cases"] * np.where(florida["year"] == 2015, 3, 1)), "c", **POISSON
    )
    outcomes = ["observed", "crps", "pit", "wis", "log_wis"]
    pd.testing.assert_frame_equal(*(frame.drop(columns=outcomes) for frame in (ours, tripled[1])))


@pytest.mark.slow
def test_simulated_truth_is_recovered():
    simulation = simulate(lookup("hiv-mixed"), POISSON, 1)
    actual = zoo.fit(
        "hiv-mixed",
        simulation.data,
        draws=150,
        chains=2,
        cores=1,
        seed=1,
        **simulation.settings | simulation.files | POISSON,
    )
    assert_recovered(actual.idata, simulation.truth)


@pytest.mark.slow
def test_glasgow_is_within_carbayessts_intervals(real_data):
    files = {"data": "pollutionhealthdata.csv", "adjacency": "adjacency_edges.csv"}
    settings = {
        "unit": "IZ",
        "covariates": "jsa + price + pm10",
        "effects": "interaction",
        "first_period": "innovation",
    }
    fit = zoo.fit(
        "hiv-mixed", seed=1, draws=400, **POISSON | settings | {k: real_data / "glasgow" / f for k, f in files.items()}
    )
    printed = {
        "beta[jsa]": (0.0570, 0.0773),
        "beta[price]": (-0.2357, -0.1538),
        "beta[pm10]": (0.0217, 0.0445),
        "lam_interaction": (0.408, 0.730),
        "rho_interaction": (0.694, 0.816),
    }
    assert all(low < fit.summary().at[name, "mean"] < high for name, (low, high) in printed.items())


@pytest.mark.slow
def test_florida_converges(hiv):
    assert zoo.fit("hiv-svar", where="state=FL", **POISSON | hiv).converged
