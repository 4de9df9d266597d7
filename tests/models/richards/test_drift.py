"""`--errors drift`: what it observes, its density, and its forecasts."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.interpolate import barycentric_interpolate

import zoo
from tests.helpers import SHORT, assert_within_error, repeated
from zoo.models import lookup
from zoo.models.base import Question
from zoo.models.richards.numerics.curve import height
from zoo.workflow.inputs.simulate import simulate
from zoo.workflow.scoring.verify import tiny_model

SPEC = lookup("covid-richards")


def totals(**new):
    dates = pd.date_range("2020-03-02", periods=len(next(iter(new.values())))).strftime("%Y-%m-%d")
    frame = pd.DataFrame(new, pd.Index(dates, name="date")).cumsum().reset_index()
    return frame.melt("date", var_name="region", value_name="cases")


@pytest.fixture(scope="module")
def epidemic():
    data = simulate(SPEC, {"errors": "drift"}, 3).data[["region", "date", "cases"]]
    return data[data["region"] < "Region 09"]


def test_backlogs_missed_reports_and_corrections_are_set_apart():
    odd = np.full(40, 100)
    odd[[10, 20, 21, 30]] = 900, 0, 200, -500
    model = zoo.build("covid-richards", totals(a=odd, b=np.full(40, 100)), errors="drift")
    c = model.counts
    assert c.t[c.stray].tolist() == [11, 21, 22, 32] and set(c.unit[c.stray]) == {0}
    assert 31 not in c.t[c.unit == 0] and (c.unit == 1).sum() == 39
    assert c.weekday[:7].tolist() == [1, 2, 3, 4, 5, 6, 0]  # the data begin on a Monday
    assert any("Fitted 77 of the 78 new counts" in note for note in model.notes)


def test_sizes_that_are_measured_have_no_drift():
    with pytest.raises(zoo.InputError, match="needs a running count"):
        zoo.build("covid-richards", example="soybean", errors="drift")
    assert "--errors independent" in zoo.build("covid-richards", example="soybean", robust=True).notes[0]


def test_the_density_of_the_counts_is_as_documented():
    model, rng = tiny_model(SPEC, {"errors": "drift"}), np.random.default_rng(0)
    v, c, own, rho = model.start(rng), model.counts, model.departures, model.priors["drift_persistence"]
    expected = []
    for i in range(4):
        knots, shock = c.knots[c.knots_of(i)], (v["shock"] * np.where(own.place, own.spread, 1))[c.knots_of(i)]
        slopes = [shock[1]]
        for innovation in shock[2:]:
            slopes.append(rho * slopes[-1] + np.sqrt(1 - rho**2) * innovation)
        departure = np.cumsum([0, *slopes])
        thetas = [v[name][i] for name in ("theta1", "theta2", "theta3", "xi")]
        slope = (height(knots + 1e-5, *thetas) - height(knots - 1e-5, *thetas)) / 2e-5
        level = np.log(slope + 0.1) + departure - departure[own.data.pin[i]] + shock[0]
        for j in range(c.starts[i], c.starts[i + 1]):
            near, middle = slice(c.nearest[j], c.nearest[j] + 4), c.t[j] - c.width[j] / 2
            weekday = v["weekday"][i, c.weekday[j]] if c.width[j] == 1 else 0
            mean = c.width[j] * np.exp(barycentric_interpolate(knots[near], level[near], middle) + weekday)
            shape = 0.1 if c.stray[j] else 1 / v["dispersion"][i]
            expected.append(stats.nbinom.logpmf(c.y[j], shape, shape / (shape + mean)))
    given = {rv: v[rv.name] for rv in model.pymc.free_RVs}
    found = pm.logp(model.pymc["new"], c.y.astype(int), warn_rvs=False).eval(given, on_unused_input="ignore")
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    np.testing.assert_allclose(model.pointwise(repeated(v, 1), slice(None)).log_density[0], expected, rtol=1e-5)


def test_a_forecast_starts_from_the_last_count_keeps_the_weekdays_and_never_falls(epidemic):
    model, rng = zoo.build("covid-richards", epidemic, errors="drift", to="2020-04-05"), np.random.default_rng(0)
    v = model.start(rng) | {"weekday": np.tile([0, 0, 0, 0, 0, -30.0, -30.0], (8, 1))}
    t, y = model.series.of(0)
    paths = model.simulated(repeated(v, 200), 0, t[-1] + np.arange(15), rng)
    assert (paths[:, 0] == y[-1]).all() and (np.diff(paths) >= 0).all()
    forecast = model.predict(repeated(v, 200), Question(14), rng).query("unit == 'Region 01'")
    weekend = pd.to_datetime(forecast["time"]).dt.day_of_week >= 5
    assert ((forecast["forecast"].diff() == 0) == weekend).all()


def test_forecast_counts_have_the_documented_law(epidemic):
    """A day's count is a mixture of negative binomials over a normal log mean: 30% follow the curve, and 2% stray."""
    model, rng = zoo.build("covid-richards", epidemic, errors="drift", to="2020-04-05"), np.random.default_rng(0)
    v = model.start(rng) | {"sigma2_drift": np.full(8, 0.03), "dispersion": np.full(8, 0.02)}
    v["weekday"] = np.tile(np.linspace(-0.3, 0.3, 7), (8, 1))  # the last fitted day is a Sunday
    own, last, days, size = model.departures, model.series.of(0)[0][-1], np.arange(21), 40_000
    new = np.diff(model.simulated(repeated(v, size), 0, last + np.arange(22), rng))

    covered, knot = ((days[:, None] + 0.5) / 7 - np.arange(3)).clip(0, 1), np.arange(1, 4)  # of each later slope
    slopes = 0.75 ** np.abs(knot[:, None] - knot) - 0.75 ** (knot[:, None] + knot)
    young = 1 + 4 * model.counts.young[model.counts.knots_of(0)][-1]
    sd = young * np.sqrt(0.03 * np.diag(covered @ slopes @ covered.T))
    thetas = [v[name][0] for name in ("theta1", "theta2", "theta3", "xi")]
    rate = (height(last + days + 0.5 + 1e-4, *thetas) - height(last + days + 0.5 - 1e-4, *thetas)) / 2e-4
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    cuts, chance = np.quantile(new, [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98], axis=0).round(), 0.0
    for share, past, curve in ((0.3, own.departures(v, 0), np.log(rate + 0.1)), (0.7, own.levels(v, 0), 0.0)):
        centre = curve + past[-1] + (past[-1] - past[-2]) * covered @ 0.75**knot + v["weekday"][0, days % 7]
        mean = np.exp(centre[:, None] + sd[:, None] * nodes)
        for part, shape in ((0.98, 50), (0.02, 0.1)):
            chance += share * part * stats.nbinom.cdf(cuts[..., None], shape, shape / (shape + mean)) @ weights
    chance /= weights.sum()
    assert_within_error((new[:, None] <= cuts).mean(axis=0), chance, np.sqrt(chance * (1 - chance) / size))


@pytest.mark.slow
def test_new_counts_forecast_from_the_peak_beat_the_baseline_and_are_covered(tmp_path):
    data = simulate(SPEC, {"errors": "drift"}, 1).data[["region", "date", "cases"]]
    how = SHORT | {"draws": 200, "tune": 100, "out": tmp_path, "no_report": True}
    zoo.backtest("covid-richards", data, robust=True, to="2020-04-24", holdout=14, **how)
    new = pd.read_csv(tmp_path / "new_scores.csv").query("horizon == 14")
    assert new["crps"].iloc[0] < new["crps"].iloc[1]
    assert new["coverage90"].iloc[0] * 24 >= stats.binom.ppf(0.001, 24, 0.9)


@pytest.mark.slow
def test_a_final_size_is_above_the_last_count_or_not_determined(epidemic, tmp_path):
    how = SHORT | {"draws": 200, "tune": 100}
    early, late = (zoo.fit("covid-richards", epidemic, robust=True, to=to, **how) for to in ("2020-03-28", None))
    for fit, determined in ((early, "no"), (late, "yes")):
        found = fit.tables()["milestones"]
        assert (found["final_size_lower"] >= found["last_value"]).all() and (found["determined"] == determined).all()
    peaks = (
        epidemic.pivot(index="date", columns="region", values="cases").diff().rolling(7, center=True).mean().idxmax()
    )
    assert (pd.to_datetime(found["inflection"]) - pd.to_datetime(peaks.to_numpy())).abs().max() < pd.Timedelta(days=7)
    assert "not determined" in early.report(tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"robust": True}])
def test_held_out_counts_change_no_forecast(epidemic, settings, tmp_path):
    data = epidemic[epidemic["date"] <= "2020-04-20"].assign(cases=lambda own: own["cases"] + 5000)
    changed, found = data.assign(cases=data["cases"].mask(data["date"] > "2020-04-13", 50.5 * data["cases"])), []
    for k, own in enumerate((data, changed)):
        zoo.backtest("covid-richards", own, holdout=7, out=tmp_path / str(k), no_report=True, **settings, **SHORT)
        found.append(pd.concat(pd.read_csv(tmp_path / str(k) / f"{name}forecasts.csv") for name in ("", "new_")))
    pd.testing.assert_frame_equal(*(own[["forecast", "lower", "upper"]] for own in found))
    assert not found[0]["observed"].equals(found[1]["observed"])
