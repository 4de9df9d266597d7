"""`poisson-panel` beyond its paper: persistent errors, the event study, fixed effects and placebo trials."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import zoo
from tests.helpers import (
    SHORT,
    SHORT_FLAGS,
    assert_normal,
    assert_quantiles,
    assert_within_error,
    draws_of,
    prior_draw,
    repeated,
)
from tests.models.panel.panels import BRIEF, staggered
from zoo.models import lookup
from zoo.models.base import Question
from zoo.models.panel.predict.periods import PRIOR_PERIODS, continue_walk
from zoo.models.panel.predict.scenario import rows_to_predict
from zoo.models.panel.predict.simulator import Simulator
from zoo.numerics.spans import Spans, continued
from zoo.workflow.scoring.verify import tiny_model

SPEC = lookup("poisson-panel")


@pytest.fixture(scope="module")
def study():
    data = staggered(np.random.default_rng(1), path=lambda since: -0.1 * (since + 1), sd=0.05, rho=0.7)
    return data, zoo.fit(
        "poisson-panel", data, covariates="law", robust=True, event_study=True, **BRIEF | {"draws": 750}
    )


def test_the_density_is_the_pages():
    model = tiny_model(SPEC, {"errors": "persistent", "event_study": True})
    v, c = model.start(np.random.default_rng(1)), model.counts
    factors = dict(
        zip([rv.name for rv in model.pymc.basic_RVs], model.pymc.logp(sum=False, jacobian=False), strict=True)
    )
    point = {
        value.name: transform.forward(v[rv.name], *rv.owner.inputs).eval() if transform else v[rv.name]
        for rv in model.pymc.free_RVs
        for value, transform in [(model.pymc.rvs_to_values[rv], model.pymc.rvs_to_transforms[rv])]
    }

    def logp(name):
        return model.pymc.compile_fn(factors[name].sum(), inputs=model.pymc.value_vars, on_unused_input="ignore")(point)

    def series(dim, values, rho, precision):
        who, when = np.array([label.split() for label in model.pymc.coords[dim]]).T
        lag = np.abs(np.subtract.outer(when.astype(int), when.astype(int)))
        return stats.multivariate_normal(cov=np.equal.outer(who, who) * rho**lag / precision).logpdf(values)

    assert len(model.pymc.coords["cell"]) > len(set(zip(c.unit, c.time, strict=True)))  # there is a gap
    assert logp("cell_effect") == pytest.approx(series("cell", v["cell_effect"], v["rho_cell"], v["cell_precision"]))
    assert logp("cohort_effect") == pytest.approx(
        series("cohort_cell", v["cohort_effect"], v["rho_cohort"], v["cohort_precision"])
    )
    assert logp("effect_path") == pytest.approx(stats.norm(0, 0.2).logpdf(np.diff(v["effect_path"], prepend=0)).sum())

    steps = np.diff(v["time_level"], prepend=0)
    assert logp("time_level") == pytest.approx(stats.norm(0, v["time_precision"] ** -0.5).logpdf(steps).sum())

    rows = c.columns.assign(unit=np.array(c.units)[c.unit], year=np.array(c.times)[c.time])
    start = rows["unit"].map(rows[rows["tax"] == 1].groupby("unit")["year"].min())
    errors, cohorts = (
        dict(zip(model.pymc.coords[d], v[f"{n}_effect"], strict=True))
        for d, n in (("cell", "cell"), ("cohort_cell", "cohort"))
    )
    own = [
        errors[f"{unit} {year}"] + (tax and v["effect_path"][int(year - s)] + cohorts[f"{s:.0f} +{year - s:.0f}"])
        for unit, year, tax, s in zip(rows["unit"], rows["year"], rows["tax"], start, strict=True)
    ]
    mean = c.exposure * np.exp(c.x @ v["coefficient"] + v["unit_level"][c.unit] + v["time_level"][c.time] + own)
    assert logp("count") == pytest.approx(stats.poisson(mean).logpmf(c.y).sum())


def test_a_row_is_scored_given_its_neighbours_errors():
    model = tiny_model(SPEC, {"errors": "persistent"})
    v, c, series = model.start(np.random.default_rng(2)), model.counts, model.terms.persistent_errors
    found = model.pointwise(repeated(v, 1), slice(None)).log_density[0]
    lag, same = (op.outer(own, own) for op, own in ((np.subtract, series.spans.time), (np.equal, series.spans.series)))
    precision = np.linalg.inv(same * v["rho_cell"] ** np.abs(lag) / v["cell_precision"])
    mean = c.exposure * np.exp(c.x @ v["coefficient"] + v["unit_level"][c.unit] + v["time_level"][c.time])
    for row, cell in enumerate(series.index):
        error, count = v["cell_effect"][cell], lambda e, row=row: stats.poisson.pmf(c.y[row], mean[row] * np.exp(e))
        given = stats.norm(
            error - precision[cell] @ v["cell_effect"] / precision[cell, cell], precision[cell, cell] ** -0.5
        )
        alone = integrate.quad(lambda e, f=count, g=given: f(e) * g.pdf(e), *given.interval(1 - 1e-12))[0]
        assert found[row] == pytest.approx(
            np.log(alone if np.sum(series.index == cell) == 1 else count(error)), abs=1e-5
        )


def test_series_go_on_both_ways_and_new_ones_are_stationary():
    size, rho, sd = 20_000, -0.8, 0.5
    spans, values = Spans(np.array([3, 0]), np.array([4, 0])), np.tile([1.0, 2.0, -1.0], (size, 1))
    series, time = np.array([0, 0, 0, 0, 1, 2, 2, 0]), np.array([7, 5, 0, 2, 2, 9, 6, 4])
    moments = np.full((size, 1), sd), np.full((size, 1), rho)
    found, column = continued(spans, values, moments, series, time, np.random.default_rng(1))
    assert (found[:, column[-1]] == 2).all()
    s, t = np.append(series[:-1], spans.series), np.append(time[:-1], spans.time)
    joint = sd**2 * np.equal.outer(s, s) * rho ** np.abs(np.subtract.outer(t, t))
    gain = joint[:7, 7:] @ np.linalg.inv(joint[7:, 7:])
    assert_normal(found[:, column[:-1]], gain @ values[0], joint[:7, :7] - gain @ joint[7:, :7])


def test_period_effects_walk_on_from_the_last_and_bridge_gaps():
    levels = np.tile([0.0, 0.1, 0.3, 0.35, 0.5, 0.6, 0.8], (20_000, 1))
    found = continue_walk(
        levels, np.full(20_000, 0.1), np.array([0, 1, 3, 4, 5, 6, 7, 9, 2, 8]), np.random.default_rng(1)
    )[:, 7:]
    drift = 0.8 / (7 + PRIOR_PERIODS)
    assert_within_error(found.mean(axis=0), [0.8 + 2 * drift, 0.2, 0.8 + drift], found.std(axis=0) / np.sqrt(20_000))
    variances = 0.1**2 * np.array([2 + 4 / (7 + PRIOR_PERIODS), 0.5, 1 + 1 / (7 + PRIOR_PERIODS)])
    assert_within_error(found.var(axis=0), variances, variances * np.sqrt(2 / 20_000))


def one_draw(case, size):
    model, rng = tiny_model(SPEC, case), np.random.default_rng(1)
    v = prior_draw(model, rng)
    return model, v, repeated(v, size), rng


@pytest.mark.parametrize("errors", ["none", "independent"])
def test_a_forecast_count_is_poisson_about_a_new_periods_effect_and_its_own_error(errors):
    model, v, draws, rng = one_draw({"errors": errors}, size := 40_000)
    rows = rows_to_predict(model.terms, model.dataset, 1, None)
    simulator = Simulator(model.terms, draws, rows, rng)
    (found,) = simulator.group_sums(np.arange(len(rows.unit)), None, with_counts=True)
    variance = 1 / v["time_precision"] + 1 / v.get("cell_precision", np.inf)
    mean = rows.exposure * np.exp(
        rows.x @ v["coefficient"] + v["unit_level"][rows.unit] + v["time_mean"] + variance / 2
    )
    for own in found.values():
        assert_within_error(own.mean(axis=0), mean, own.std(axis=0) / np.sqrt(size))
    pairs = found["count"] * (found["count"] - 1)
    assert_within_error(pairs.mean(axis=0), mean**2 * np.exp(variance), pairs.std(axis=0) / np.sqrt(size))


def test_a_persistent_forecast_adds_the_walk_to_the_units_own_series():
    model, v, draws, rng = one_draw({"errors": "persistent"}, size := 40_000)
    rows, spans, rho = (
        rows_to_predict(model.terms, model.dataset, 2, None),
        model.terms.persistent_errors.spans,
        v["rho_cell"],
    )
    last = np.searchsorted(spans.series, rows.unit, side="right") - 1
    ahead, gap, weight = rows.time - 2, rows.time - spans.time[last], 2 + PRIOR_PERIODS
    mean = np.log(rows.exposure) + rows.x @ v["coefficient"] + v["unit_level"][rows.unit] + v["time_level"][2]
    mean += ahead * (v["time_level"][2] - v["time_level"][0]) / weight + rho**gap * v["cell_effect"][last]
    variance = (ahead + ahead**2 / weight) / v["time_precision"] + (1 - rho ** (2 * gap)) / v["cell_precision"]
    found = model.predict(draws, Question(2, level=0.8), rng)[["expected_lower", "expected", "expected_upper"]]
    assert_quantiles(np.log(found.T), stats.norm(mean, np.sqrt(variance)), [0.1, 0.5, 0.9], size)


def test_an_effects_path_walks_on_and_a_new_cohort_departs_from_it():
    model, v, draws, rng = one_draw({"errors": "persistent", "event_study": True}, 20_000)
    (first, last), since = v["effect_path"], np.arange(4)
    beyond, apart = (since - 1).clip(0), np.abs(since[:, None] - since)
    covariance = (last - first) ** 2 * np.minimum.outer(beyond, beyond) + v["rho_cohort"] ** apart / v[
        "cohort_precision"
    ]
    assert_normal(
        model.terms.event_study.draw_effects(draws, np.full(4, 9), since, rng), [first, last, last, last], covariance
    )


def test_the_event_study_finds_the_path_and_the_total(study):
    data, fit = study
    table = fit.tables()["event_study"].set_index("since")
    se = (table["effect_upper"] - table["effect_lower"]) / 3.29
    assert list(table.index) == list(range(-9, 9)) and table.loc[-1, "effect_upper"] == 0 and se.max() < 0.05
    assert (np.abs(table["effect"] - np.minimum(-0.1 * (table.index + 1), 0)) <= 3.5 * se).all()
    total = fit.tables()["counterfactual"].iloc[0]
    assert total["difference"] == pytest.approx((data["mean"] * -np.expm1(-data["effect"])).sum(), rel=0.1)
    draws = draws_of(fit)
    np.testing.assert_allclose(draws["beta"][:, 0], np.average(draws["event_effect"], 1, table["rows"].loc[0:]))


def test_forecasts_continue_a_units_error_and_its_effect(study):
    data, fit = study
    draws = draws_of(fit)
    quiet = draws | {"cell_precision": draws["cell_precision"] * 1e12, "time_level": 0 * draws["time_level"]}
    quiet |= {"sd_step": 0 * draws["sd_step"]}
    quiet |= {"cell_effect": np.ones_like(draws["cell_effect"]), "rho_cell": np.full_like(draws["rho_cell"], 0.5)}
    ahead = fit.model.predict(quiet, Question(horizon=2), np.random.default_rng(1)).set_index(["unit", "time"])
    ratio = ahead["expected"].xs(2013, level="time") / ahead["expected"].xs(2012, level="time")
    never = data.groupby("unit")["law"].max() == 0
    np.testing.assert_allclose(ratio[never], np.exp(0.25 - 0.5), rtol=1e-4)

    last = data[data["year"] == 2011].set_index("unit")["mean"]
    assert np.abs(np.log(fit.predict().set_index("unit")["expected"] / last)).max() < 0.3
    undone = fit.predict(data=data.assign(law=0), total_by="all").iloc[0]
    assert -undone["difference"] == pytest.approx(fit.tables()["counterfactual"].at[0, "difference"], rel=1e-3)


def test_the_report_opens_with_the_answer(study, undrawn, tmp_path):
    fit = study[1]
    opening = fit.report(tmp_path / "report.html").read_text().partition("<nav>")[0]
    change = 100 * np.expm1(np.median(draws_of(fit)["beta"]))
    for page in (opening, fit._repr_html_()):
        assert f"changes by {change:.1f}% (" in page and "is lower by" in page and "Checks passed." in page


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({}, {"errors": "persistent", "sampler": "paper"}, "no steps for --errors persistent"),
        ({}, {"event_study": True, "sampler": "paper"}, "no steps for --event-study"),
        ({}, {"errors": "none", "overdispersion": True}, "Give one of them"),
        ({}, {"event_study": True, "covariates": "1"}, "there is none"),
        ({"law": lambda d: d["law"] * d["year"]}, {"event_study": True}, "is not just"),
        ({"law": lambda d: d["law"] * (d["year"] < 2011)}, {"event_study": True}, "goes off again"),
        ({"year": lambda d: d["year"] // 4 + 1500 + (d["year"] % 4 + 1) / 10}, {"robust": True}, "not evenly spaced"),
    ],
)
def test_refusals(change, settings, message):
    data = staggered(np.random.default_rng(1)).assign(**change)
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit("poisson-panel", data, **{"covariates": "law"} | settings)


@pytest.mark.parametrize(
    ("given", "errors"), [({}, "persistent"), ({"errors": "none"}, "none"), ({"overdispersion": True}, "independent")]
)
def test_an_outright_option_beats_robust(given, errors):
    model = zoo.build("poisson-panel", robust=True, **given)
    assert model.options["errors"] == errors and f"--errors {errors}" in model.notes[0]


def test_fixed_effects_equal_pyfixests():
    """Version 0.60.0: fepois("fatal ~ beertax | state + year", offset=log pop, vcov={"CRV1": "state"})."""
    row = zoo.build("poisson-panel").fixed_effects.iloc[0]
    found = row[["effect", "se", "effect_lower", "effect_upper"]].tolist()
    assert found == pytest.approx([-0.3487435, 0.1581922, -0.6089465, -0.0885405], abs=1e-5)


def test_fixed_effects_give_nothing_for_what_they_cannot_estimate():
    data = staggered(np.random.default_rng(1))
    plain = zoo.build("poisson-panel", data, covariates="law").fixed_effects
    more = pd.concat([data, data[data["unit"] == "u00"].assign(unit="empty", count=0)], ignore_index=True)
    found = zoo.build("poisson-panel", more.assign(first=more["unit"] < "u10"), covariates="law + first").fixed_effects
    assert found["se"].isna().tolist() == [False, True] and found.at[0, "se"] == pytest.approx(plain.at[0, "se"])
    separated = zoo.build("poisson-panel", data.assign(count=data["count"] * (1 - data["law"])), covariates="law")
    assert separated.fixed_effects["effect"].isna().all()


def test_placebo_trials_see_no_treated_row(cli):
    data = staggered(np.random.default_rng(1), units=12, periods=6)
    data.assign(law=data["law"].map({0: "no", 1: "yes"})).to_csv("a.csv", index=False)
    status, out, _ = cli(
        "backtest",
        "poisson-panel",
        "--data",
        "a.csv",
        "--covariates",
        "law",
        "--placebo",
        3,
        *SHORT_FLAGS,
        "--out",
        "a",
    )
    assert status == 0 and "false_positives" in out and "3 of 3 trials did not converge" in out
    ruined = data.assign(count=data["count"] * (1 + 9 * data["law"]))
    scores = zoo.backtest("poisson-panel", ruined, covariates="law", placebo=3, out="b", **SHORT)
    a, b = (pd.read_csv(f"{folder}/placebo.csv") for folder in "ab")
    pd.testing.assert_frame_equal(a, b)
    assert a["effect"].nunique() > 1 and scores.at[0, "rmse"] == pytest.approx(np.sqrt((a["effect"] ** 2).mean()))
    with pytest.raises(zoo.InputError, match="takes no --placebo"):
        zoo.backtest("hiv-svar", placebo=2)


@pytest.mark.slow
def test_a_law_does_not_take_up_a_common_trend_where_counts_are_small():
    rng, found = np.random.default_rng(1), []
    for _ in range(12):
        data = staggered(rng, size=1, path=lambda _: 0.0, treated=0.5)
        data["count"] = rng.poisson(data["mean"] * np.exp(-0.05 * (data["year"] - 2000)))
        found.append(draws_of(zoo.fit("poisson-panel", data, covariates="law", robust=True, **BRIEF))["beta"].mean())
    assert_within_error(np.mean(found), 0.0, np.std(found, ddof=1) / np.sqrt(len(found)))
