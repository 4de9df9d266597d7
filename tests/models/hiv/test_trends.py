"""The shared terms of time: their density, their forecasts, and the checks that ask for them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import linalg, stats

import zoo
from tests.helpers import SHORT, assert_normal, prior_draw, repeated
from tests.models.hiv.test_svar import covariance
from zoo.latent import Dependence, SeasonalCycle, Variance
from zoo.latent.trends import DampedTrend
from zoo.models import lookup
from zoo.models.hiv import checks
from zoo.steps.compound import Sweeps
from zoo.workflow.scoring.verify import tiny_model

FAMILY = ["hiv-svar", "hiv-mixed"]
NO_GRAPH = {"hiv-svar": {"rho": "common"}, "hiv-mixed": {"effects": "time"}}


def table(log_rates, times, rng, people=2e5):
    areas, periods = log_rates.shape
    cases = rng.poisson(people * np.exp(log_rates) / 1e5).ravel()
    ids = np.repeat([f"a{i}" for i in range(areas)], periods)
    return pd.DataFrame({"area": ids, "time": np.tile(times, areas), "cases": cases, "population": people})


def months(size):
    return pd.period_range("2015-01", periods=size, freq="M").astype(str)


def trend_covariance(periods, tau2, rho, first):
    t = np.arange(periods - 1)
    sums = np.tri(periods, periods - 1, -1)
    return first + tau2 * sums @ rho ** np.abs(t[:, None] - t) @ sums.T


def waves(time):
    """Those of a cycle of four periods."""
    return np.column_stack([np.cos(np.pi * time / 2), np.sin(np.pi * time / 2), np.cos(np.pi * time)])


def test_a_trend_has_autoregressive_slopes_and_goes_on_as_its_prior_says():
    index = np.nonzero(np.ones((2, 4)))
    rng = np.random.default_rng(0)
    trend = DampedTrend(
        "f", index, (2, 4), ("g", "t"), Variance("tau2", 2, 1), Dependence("rho"), Variance("first", 2, 1)
    )
    values = {"tau2": 0.3, "rho": 0.6, "first": 0.8, "f": rng.normal(size=(2, 4))}
    whole = trend_covariance(7, 0.3, 0.6, 0.8)
    with pm.Model(coords={"g": range(2), "t": range(4)}) as model:
        trend.define(0.0)
    density = pm.logp(model["f"], values["f"], warn_rvs=False).eval(
        {model[name]: values[name] for name in values if name != "f"}
    )
    np.testing.assert_allclose(density, stats.multivariate_normal(cov=whole[:4, :4]).logpdf(values["f"]))

    ahead = trend.forecast(repeated(values, 20_000), rng)
    gain = np.linalg.solve(whole[:4, :4], whole[:4, 4:]).T
    later = np.column_stack([next(ahead)[:, 1] for _ in range(3)])
    assert_normal(later, gain @ values["f"][1], whole[4:, 4:] - gain @ whole[:4, 4:])


def wave_covariance(periods, values, name):
    rho, partial = values[f"rho_{name}"], values[f"partial_{name}"]
    by_lag = [1.0, rho]
    while len(by_lag) < periods:
        by_lag.append(rho * (1 - partial) * by_lag[-1] + partial * by_lag[-2])
    return values[f"tau2_{name}"] * linalg.toeplitz(by_lag)


def series_covariances(values):
    """The prior covariance over eight periods of each series that a draw has."""
    covariances = {}
    for name in values.keys() & {"trend", "group_trend"}:
        first = values["tau2_group"] if name == "group_trend" else 1e-4
        covariances[name] = trend_covariance(8, values[f"tau2_{name}"], values[f"rho_{name}"], first)
    for name in values.keys() & {"waves", "group_waves"}:
        covariances[name] = wave_covariance(8, values, name)
    if "lasting_shocks" in values:
        covariances["lasting_shocks"] = values["tau2_lasting"] * np.tri(8) @ np.tri(8).T
        covariances["passing_shocks"] = values["tau2_passing"] * np.eye(8)
    return covariances


@pytest.mark.parametrize("terms", [{"trend": True}, {"waves": True, "shocks": True, "new_year": True}], ids=str)
@pytest.mark.parametrize("name", FAMILY)
def test_robust_forecasts_are_the_dense_conditional(name, terms):
    """All eight areas over two periods, given one draw. The areas' own effects are proved with each model."""
    options = {"rho": "common"} if name == "hiv-svar" else {"effects": "none"}
    model = tiny_model(lookup(name), options | terms | {"likelihood": "poisson", "season": 4})
    values = prior_draw(model, rng := np.random.default_rng(1))
    panel = model.panel
    future = model.future(2)
    unit = np.tile(np.arange(8), 2)
    time = np.repeat([6, 7], 8)

    # The weeks end on 11 December 2010 and the Saturdays after it, so the middle of the fourth is 29 December.
    by_calendar = waves(np.arange(8)) @ values["season_waves"]
    by_calendar += values.get("holiday_effect", 0.0) * np.array([0, 0, 0.5, 1, 0.5, 0, 0, 0])
    mean = (future.x @ values["beta_std"]).T.ravel() + by_calendar[time]
    spread = np.zeros((16, 16))
    left = values["log_rate"] - panel.x @ values["beta_std"] - by_calendar[panel.time]

    covariances = series_covariances(values)
    assert len(covariances) == (2 if "trend" in terms else 4)
    for term, whole in covariances.items():
        past = values[term].reshape(-1, 6)
        declared = pm.logp(model.pymc[term], values[term], warn_rvs=False).sum()
        given = {rv: values[rv.name] for rv in model.pymc.free_RVs if rv.ndim == 0}
        expected = stats.multivariate_normal(cov=whole[:6, :6]).logpdf(past).sum()
        assert declared.eval(given, on_unused_input="ignore") == pytest.approx(expected)

        width = 8 // len(past)
        gain = np.linalg.solve(whole[:6, :6], whole[:6]).T
        series = unit // width
        mean = mean + (past @ gain.T)[series, time]
        left = left - past[panel.unit // width, panel.time]
        spread += np.equal.outer(series, series) * (whole - gain @ whole[:6])[np.ix_(time, time)]

    values["rho"] = np.full(8, 2 * stats.norm.cdf(values.get("W", 0.0)) - 1)
    seen = len(left)
    whole = covariance(values, np.r_[panel.unit, unit], np.r_[panel.time, time], np.ones(seen + 16))
    gain = np.linalg.solve(whole[:seen, :seen], whole[:seen, seen:]).T
    draws = np.hstack(list(model.forecasts(repeated(values, 40_000), future, rng)))
    assert_normal(draws, mean + gain @ left, spread + whole[seen:, seen:] - gain @ whole[:seen, seen:])


@pytest.mark.parametrize(
    ("times", "days_from_peak"),
    [
        (pd.date_range("2021-12-18", periods=5, freq="7D").astype(str), [14, 7, 0, 7, 14]),
        (pd.date_range("2021-12-13", periods=5, freq="7D").astype(str), [13, 6, 1, 8, 15]),
        (["2021w50", "2021w51", "2021w52", "2022w1", "2022w2"], [16, 9, 2, 6, 13]),
    ],
    ids=["Saturday ends", "Monday starts", "Stata"],
)
def test_the_holidays_are_dated_by_the_middle_of_each_week(times, days_from_peak):
    data = table(np.full((2, 5), 3.0), times, np.random.default_rng(0))
    model = zoo.build("hiv-svar", data, rho="common", new_year=True)
    weights = model.shared_terms.of_calendar({"holiday_effect": np.ones(1)}, np.arange(5))
    np.testing.assert_allclose(weights, (1 - np.array(days_from_peak) / 14).clip(0))


@pytest.mark.parametrize(("length", "size"), [(2, 1), (4, 3), (7, 6), (12, 11), (52, 12)])
def test_a_cycle_repeats_and_adds_up_to_zero(length, size):
    cycle = SeasonalCycle("c", np.arange(2 * length), length, sd=Variance("v", 1, 1))
    design = cycle.design.toarray()
    assert np.linalg.matrix_rank(design) == cycle.size == size
    np.testing.assert_allclose(design[:length], design[length:], atol=1e-9)
    np.testing.assert_allclose(design[:length].sum(axis=0), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("times", "season"),
    [
        (months(24), 12),
        (months(23), 0),
        (pd.period_range("2015Q1", periods=8, freq="Q").astype(str), 4),
        (pd.date_range("2015-01-05", periods=104, freq="7D").astype(str), 52),
        (pd.date_range("2015-01-01", periods=30, freq="MS").astype(str), 12),
        (np.arange(1990, 2020), 0),
    ],
)
def test_robust_adds_a_season_where_the_calendar_has_two(times, season):
    data = table(np.full((2, len(times)), 3.0), times, np.random.default_rng(0))
    model = zoo.build("hiv-mixed", data, effects="time", robust=True)
    assert model.options["season"] == season and (f"--season {season}" in model.notes[0]) == bool(season)
    assert "lasting_shocks" in model.pymc.named_vars and "alpha" not in model.pymc.named_vars
    assert season != 52 or model.shared_terms.season.length == pytest.approx(365.25 / 7)
    plain = zoo.build("hiv-mixed", data, effects="time", robust=True, season=0, trend=False)
    assert not plain.shared_terms.terms and "--no-trend" in plain.notes[0]


@pytest.mark.parametrize(
    ("weeks", "given", "expected"),
    [
        (52, {}, {"waves", "shocks", "new_year"}),
        (51, {}, {"trend", "shocks"}),
        (52, {"waves": False}, {"trend", "shocks", "new_year"}),
        (52, {"trend": True}, {"trend"}),
    ],
)
def test_robust_gives_waves_to_a_year_of_weeks_unless_told_otherwise(weeks, given, expected):
    times = pd.date_range("2015-01-03", periods=weeks, freq="7D").astype(str)
    data = table(np.full((2, weeks), 3.0), times, np.random.default_rng(0))
    model = zoo.build("hiv-svar", data, rho="common", robust=True, **given)
    assert {name for name in ("trend", "waves", "shocks", "new_year") if model.options[name]} == expected
    assert "--no-trend" not in model.notes[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"season": 1}, "2 or more"),
        ({"season": 9}, "longer than the data"),
        ({"season": 4, "sampler": "paper"}, "no steps for --season 4"),
        ({"new_year": True}, "needs weekly times"),
        ({"waves": True, "to": 2010}, "at least 4 periods"),
        ({"shocks": True, "sampler": "paper"}, "no steps for --shocks"),
        ({"trend": True, "sampler": "paper"}, "no steps for --trend"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit("hiv-svar", **settings)


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
@pytest.mark.parametrize("name", FAMILY)
def test_forecasts_continue_the_season_and_each_groups_trend(name, likelihood):
    t = np.arange(39)
    rng = np.random.default_rng(1)
    truth = 4 + 0.8 * np.cos(2 * np.pi * t / 12) + np.repeat([0.04, -0.02], 4)[:, None] * t
    data = table(truth[:, :36], months(36), rng, people=2e6).assign(state=np.repeat(["up", "down"], 4 * 36))
    settings = NO_GRAPH[name] | SHORT | {"draws": 200, "tune": 100}
    fit = zoo.fit(name, data, robust=True, likelihood=likelihood, **settings)
    totals = fit.predict(3, total_by="state").set_index("group")
    for group, log_rates in (("up", truth[:4, 36:]), ("down", truth[4:, 36:])):
        np.testing.assert_allclose(totals.loc[group, "count"], 20 * np.exp(log_rates).sum(axis=0), rtol=0.15)
    assert fit.checks.set_index("check").loc["cycle", "passed"] == "yes"


def cycle_fails(data, **options):
    model = zoo.build("hiv-mixed", data, effects="time", likelihood="poisson", **options)
    (check,) = checks.cycle(model.panel, model.options, np.zeros(len(data)))
    return check.remedy if not check.passed else ""


@pytest.mark.parametrize("times", [months(36), np.arange(1, 49)], ids=["dated", "numbered"])
def test_a_cycle_is_found_and_a_wandering_trend_is_not_taken_for_one(times):
    size = len(times)
    rng = np.random.default_rng(2)
    false = 0
    actual = 0
    for _ in range(30):
        wander = rng.multivariate_normal(np.zeros(size), trend_covariance(size, 0.002, rng.random(), 1e-4))
        log_rates = 3 + rng.normal(0, 0.5, (10, 1)) + wander
        false += bool(cycle_fails(table(log_rates, times, rng)))
        actual += "--season 12" in cycle_fails(table(log_rates + 0.4 * np.sin(np.arange(size) * np.pi / 6), times, rng))
    assert false <= 3 and actual >= 27


def test_waves_beside_a_season_account_for_its_cycle():
    log_rates = 3 + np.zeros((10, 1)) + np.sin(np.arange(36) * np.pi / 6)
    data = table(log_rates, months(36), np.random.default_rng(0))
    assert "--season 12" in cycle_fails(data, waves=True)

    model = zoo.build("hiv-mixed", data, effects="time", waves=True, season=12)
    assert checks.cycle(model.panel, model.options, np.zeros(len(data))) == []


def test_calibration_fails_only_for_a_miss_that_is_sure_and_large():
    panel = zoo.build("hiv-svar", example="florida").panel
    rng = np.random.default_rng(3)

    def passes(size, sd):
        return checks.calibration(panel, stats.norm.cdf(rng.normal(0, sd, size)))[0].passed

    assert passes(500, 1.0) and passes(50_000, 1.07) and passes(10, 1.3)
    assert not passes(500, 1.3) and not passes(500, 0.7)


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
def test_shared_movement_is_found_and_a_trend_mends_it(likelihood):
    """Year-to-year changes of 8% in all areas, as a state's diagnoses have had."""
    failed = dict.fromkeys(["none", "shared", "mended"], 0)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        independent = 3 + rng.normal(0, 0.4, (40, 1)) + rng.normal(0, 0.06, (40, 10)).cumsum(axis=1)
        shared = independent + rng.normal(0, 0.08, 10).cumsum()
        for case, log_rates in zip(failed, (independent, shared, shared), strict=True):
            data = table(log_rates, np.arange(2001, 2011), rng, 5e5)
            model = zoo.build("hiv-svar", data, rho="common", trend=case == "mended", likelihood=likelihood)
            with model.pymc:
                sweeps = Sweeps(model.steps())
            sweeps.setup_chain(rng, 1, 1)
            draws = sweeps.draws(sweeps.draws(model.start(rng), 100, 1)[0], 100, 1)[1]
            failed[case] += not model.checks(draws, rng)[0].passed
    assert failed["none"] <= 1 and failed["shared"] >= 9 and failed["mended"] <= 1, failed
