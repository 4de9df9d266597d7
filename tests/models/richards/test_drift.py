"""`--errors drift`: what it observes, its density, and its forecasts."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.interpolate import barycentric_interpolate

import zoo
from tests.helpers import SHORT, assert_within_error, draws_of, repeated
from tests.models.richards.tables import SPEC, dates, long_table
from zoo.models.base import Question
from zoo.models.richards.curve import CURVE_PARAMETERS, richards_curve
from zoo.models.richards.gibbs.drift import levels
from zoo.models.richards.gibbs.drift.state import build_data, build_state
from zoo.workflow.inputs.simulate import simulate
from zoo.workflow.scoring.verify import tiny_model

LONGER = SHORT | {"draws": 200, "tune": 100}


@pytest.fixture(scope="module")
def epidemic():
    table = simulate(SPEC, {"errors": "drift"}, 3).data[["region", "date", "cases"]]
    return table[table["region"] < "Region 09"]


def numerical_derivative(values, i, t, step):
    parameters = [values[name][i] for name in CURVE_PARAMETERS]
    return (richards_curve(t + step, *parameters) - richards_curve(t - step, *parameters)) / (2 * step)


def test_backlogs_missed_reports_and_corrections_are_set_apart():
    new = np.full((2, 40), 100)
    new[0, [10, 20, 21, 30]] = 900, 5, 195, -500
    monday = "2020-03-02"
    model = zoo.build("covid-richards", long_table(new.cumsum(axis=1), dates(40, monday)), errors="drift")

    counts = model.counts
    assert counts.t[counts.is_outlier].tolist() == [11, 21, 22, 32]
    assert set(counts.unit[counts.is_outlier]) == {0}
    assert 31 not in counts.t[counts.unit == 0]
    assert (counts.unit == 1).sum() == 39
    assert counts.weekday[:7].tolist() == [1, 2, 3, 4, 5, 6, 0]
    assert any("77 of the 78" in note for note in model.notes)


def test_the_levels_are_whitened_by_the_curvature_of_their_log_density(epidemic):
    """With the counts equal to their means, the negative Hessian is the Fisher information."""
    model = zoo.build("covid-richards", epidemic, errors="drift")
    data = build_data(model.departures, model.rough, model.curve_priors, model.priors)
    data.y[:] = data.reference_mean
    state = build_state(model.departures, model.start(np.random.default_rng(1)))
    latent = np.concatenate([data.reference_level[model.counts.knots_of(1)], data.reference_weekday[1]])

    def grad(shift):
        result = np.empty(len(latent))
        levels.log_density(data, state, 1, latent + shift, np.zeros(len(latent)), result)
        return result

    curvature = [(grad(-step) - grad(step)) / 2e-5 for step in 1e-5 * np.eye(len(latent))]
    lower = levels.precision_cholesky(data, state, 1)
    np.testing.assert_allclose(lower @ lower.T, curvature, rtol=1e-5, atol=1e-5)


def test_sizes_that_are_measured_have_no_drift():
    with pytest.raises(zoo.InputError, match="needs a running count"):
        zoo.build("covid-richards", example="soybean", errors="drift")
    assert "--errors independent" in zoo.build("covid-richards", example="soybean", robust=True).notes[0]


def documented_levels(model, values, i):
    rho = model.priors["drift_persistence"]
    knots = model.counts.knots_of(i)
    pinned_departure = values["shock"][knots][0]
    first_difference, *innovations = (values["shock"] * model.departures.volatility)[knots][1:]

    differences = [first_difference]
    for innovation in innovations:
        differences.append(rho * differences[-1] + np.sqrt(1 - rho**2) * innovation)
    departures = np.cumsum([0, *differences])
    departures += pinned_departure - departures[model.departures.pin[i]]
    return np.log(numerical_derivative(values, i, model.counts.knots[knots], 1e-5) + 0.1) + departures


def test_the_density_of_the_counts_is_as_documented():
    model = tiny_model(SPEC, {"errors": "drift"})
    values = model.start(np.random.default_rng(0))
    counts = model.counts

    expected = []
    for j, i in enumerate(counts.unit):
        nearest = slice(counts.first_knot[j], counts.first_knot[j] + 4)
        knots = counts.knots[counts.knots_of(i)][nearest]
        levels = documented_levels(model, values, i)[nearest]
        level = barycentric_interpolate(knots, levels, counts.t[j] - counts.width[j] / 2)
        weekday = values["weekday"][i, counts.weekday[j]] if counts.width[j] == 1 else 0
        mean = counts.width[j] * np.exp(level + weekday)
        shape = 0.1 if counts.is_outlier[j] else counts.width[j] / values["dispersion"][i]
        expected.append(stats.nbinom.logpmf(counts.y[j], shape, shape / (shape + mean)))

    given = {rv: values[rv.name] for rv in model.pymc.free_RVs}
    logp = pm.logp(model.pymc["new"], counts.y.astype(int), warn_rvs=False).eval(given, on_unused_input="ignore")
    np.testing.assert_allclose(logp, expected, rtol=1e-5)
    np.testing.assert_allclose(model.pointwise(repeated(values, 1), slice(None)).log_density[0], expected, rtol=1e-5)


def test_a_forecast_starts_from_the_last_count_keeps_the_weekdays_and_never_falls(epidemic):
    model = zoo.build("covid-richards", epidemic, errors="drift", to="2020-04-05")
    rng = np.random.default_rng(0)
    none_at_weekends = np.tile([0, 0, 0, 0, 0, -30.0, -30.0], (8, 1))
    draws = repeated(model.start(rng) | {"weekday": none_at_weekends}, 200)

    t, y = model.series.of(0)
    paths = model.simulate_totals(draws, 0, t[-1] + np.arange(15), rng)
    assert (paths[:, 0] == y[-1]).all()
    assert (np.diff(paths) >= 0).all()

    forecasts = model.predict(draws, Question(14), rng).query("unit == 'Region 01'")
    is_weekend = pd.to_datetime(forecasts["time"]).dt.day_of_week >= 5
    assert ((forecasts["forecast"].diff() == 0) == is_weekend).all()
    assert ((forecasts["new_upper"] == 0) == is_weekend).all()


def test_forecast_counts_have_the_documented_distribution(epidemic):
    """A day's count is a mixture of negative binomials, 2% of them outliers, over a log mean that is Student t."""
    model = zoo.build("covid-richards", epidemic, errors="drift", to="2020-04-05")  # a Sunday
    rng = np.random.default_rng(0)
    values = model.start(rng) | {"sigma2_drift": np.full(8, 0.03), "dispersion": np.full(8, 0.02)}
    values["weekday"] = np.tile(np.linspace(-0.3, 0.3, 7), (8, 1))
    last_time = model.series.of(0)[0][-1]
    days = np.arange(21)
    n_draws = 40_000
    new = np.diff(model.simulate_totals(repeated(values, n_draws), 0, last_time + np.arange(22), rng))

    # Each day's log mean has a share of the slopes of the next three weeks. A fifth of the paths are on the curve,
    # and in the others the third slope reverts to the curve's.
    week = np.arange(1, 4)
    share_of_week = ((days[:, None] + 0.5) / 7 - np.arange(3)).clip(0, 1)
    of_innovations = share_of_week @ np.tril(0.55 ** np.abs(week[:, None] - week))
    scale = 1.2 * np.sqrt(0.03 * (of_innovations**2).sum(axis=1))

    levels = model.departures.levels(values, 0)
    departures = model.departures.at_knots(values, 0)
    curve_slopes = np.diff(np.log(numerical_derivative(values, 0, last_time + 7 * np.arange(4), 1e-4) + 0.1))
    on_curve = np.diff(departures[-4:]) @ [0.2, 0.2, 0.6] * 0.55**week + curve_slopes
    off_curve = np.diff(levels[-4:]) @ [0.2, 0.2, 0.6] * 0.55**week + [0, 0, 0.45] * curve_slopes
    cuts = np.quantile(new, [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98], axis=0).round()

    cdf = 0.0
    for path_share, slopes in ((0.2, on_curve), (0.8, off_curve)):
        centre = levels[-1] + share_of_week @ slopes + values["weekday"][0, days % 7]
        mean = np.exp(centre[:, None] + scale[:, None] * stats.t(4).ppf((np.arange(1000) + 0.5) / 1000))
        for count_share, shape in ((0.98, 50), (0.02, 0.1)):
            cdf += path_share * count_share * stats.nbinom.cdf(cuts[..., None], shape, shape / (shape + mean)).mean(2)
    assert_within_error((new[:, None] <= cuts).mean(axis=0), cdf, np.sqrt(cdf * (1 - cdf) / n_draws))


@pytest.mark.slow
def test_new_counts_forecast_from_the_peak_beat_the_baseline_and_are_covered(tmp_path):
    table = simulate(SPEC, {"errors": "drift"}, 1).data[["region", "date", "cases"]]
    zoo.backtest(
        "covid-richards", table, robust=True, to="2020-04-24", holdout=14, out=tmp_path, no_report=True, **LONGER
    )
    scores = pd.read_csv(tmp_path / "new_scores.csv").query("horizon == 14").set_index("method")
    assert scores.loc["model", "crps"] < scores.loc["last_week", "crps"]
    assert scores.loc["model", "coverage90"] * 24 >= stats.binom.ppf(0.001, 24, 0.9)


def assert_outputs_agree(fit):
    """The variable, the tables, the forecasts and the check have one final size, and one list of unbent curves."""
    milestones = fit.tables()["milestones"].set_index("unit")
    is_determined = milestones["determined"] == "yes"
    median, lower = np.quantile(draws_of(fit)["final_size"], [0.5, 0.05], axis=0)
    np.testing.assert_allclose(milestones["final_size"], np.where(is_determined, median, np.nan))
    np.testing.assert_allclose(milestones["final_size_lower"], lower)
    printed = fit.tables()["overview"].set_index("unit")["final_size"]
    assert (printed.loc[milestones.index] != "not determined").equals(is_determined)

    is_unbent = milestones["note"] == "not yet bent"
    assert (milestones["chance_peak_passed"] < 0.5).equals(is_unbent)
    assert (fit.predict().set_index("unit")["note"] == "not yet bent").equals(is_unbent)
    detail = fit.checks.set_index("check").loc["bent curves", "detail"]
    assert [unit in detail for unit in milestones.index] == is_unbent.tolist()


@pytest.mark.slow
def test_a_final_size_is_above_the_last_count_or_not_determined(epidemic, tmp_path):
    early = zoo.fit("covid-richards", epidemic, robust=True, to="2020-03-28", **LONGER)
    late = zoo.fit("covid-richards", epidemic, robust=True, **LONGER)
    for fit, determined in ((early, "no"), (late, "yes")):
        milestones = fit.tables()["milestones"]
        assert_outputs_agree(fit)
        assert (milestones["final_size_lower"] >= milestones["last_value"]).all()
        assert (milestones["determined"] == determined).all()
    page = early.report(tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.index("Epidemic curve") < page.index("doubling in") < page.index("not determined")

    new = epidemic.pivot(index="date", columns="region", values="cases").diff()
    peaks = pd.to_datetime(new.rolling(7, center=True).mean().idxmax().to_numpy())
    inflections = pd.to_datetime(late.tables()["milestones"]["inflection"])
    assert (inflections - peaks).abs().max() < pd.Timedelta(days=7)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"robust": True}])
def test_held_out_counts_change_no_forecast(epidemic, settings, tmp_path):
    def forecasts(table, out):
        zoo.backtest("covid-richards", table, holdout=7, out=out, no_report=True, **settings, **SHORT)
        return pd.concat([pd.read_csv(out / "forecasts.csv"), pd.read_csv(out / "new_forecasts.csv")])

    table = epidemic[epidemic["date"] <= "2020-04-20"]
    table = table.assign(cases=table["cases"] + 5000)
    changed = table.assign(cases=table["cases"].mask(table["date"] > "2020-04-13", 50.5 * table["cases"]))
    before = forecasts(table, tmp_path / "before")
    after = forecasts(changed, tmp_path / "after")

    columns = ["forecast", "lower", "upper"]
    pd.testing.assert_frame_equal(before[columns], after[columns])
    assert not before["observed"].equals(after["observed"])
