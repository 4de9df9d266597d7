"""Baselines, a plate's milestones, and the checks of a curve's shape."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.helpers import assert_within_error, repeated
from zoo.models.richards import checks
from zoo.models.richards.numerics.curve import height
from zoo.workflow.folder import storage
from zoo.workflow.sampling.settings import Sampling

HOW = {"draws": 300, "tune": 150, "chains": 2, "cores": 1, "seed": 1}


def long(values, times):
    return pd.DataFrame(values.T).assign(time=times).melt("time", var_name="unit", value_name="y")


def plate(rng, blank=0.15, wells=8):
    t = np.arange(49) / 2
    curves = height(t, rng.normal(1, 0.1, (wells, 1)), 0.6, rng.normal(10, 0.5, (wells, 1)), 1.0)
    return long(blank + curves + rng.normal(0, 0.01, curves.shape), t)


def waves(rng, second=9000.0):
    t, sizes = np.arange(200), rng.uniform(0.7, 1.5, (4, 1))
    means = sizes * np.diff(height(t, 5000.0, 0.15, 40.0, 1.0) + height(t, second, 0.12, 150.0, 1.0), prepend=0)
    dates = pd.date_range("2020-03-01", periods=200).strftime("%Y-%m-%d")
    return long(rng.poisson(means * rng.gamma(10, 0.1, means.shape)).cumsum(axis=1), dates)


def failed(data, **settings):
    found = zoo.build("covid-richards", data, **settings).checks_of_data()
    return {check.name: check.remedy for check in found if not check.passed}


def test_a_raised_start_and_a_second_wave_are_found_and_their_remedies_hold():
    for rng in np.random.default_rng(0).spawn(10):
        assert failed(plate(rng, blank=0)) == failed(waves(rng, second=0)) == failed(plate(rng), robust=True) == {}
        assert "--baseline" in failed(plate(rng))["start"]
        data = waves(rng)
        trough = failed(data)["one wave"].partition("--to ")[2][:10]
        assert "2020-05-10" < trough < "2020-06-20" and failed(data, to=trough) == {}
        assert [*failed(data, from_=trough)] == ["start"] and failed(data, from_=trough, baseline=True) == {}


def test_runs_are_found_in_the_errors_of_a_running_total():
    rng = np.random.default_rng(1)
    series = zoo.build("covid-richards", plate(rng)).series
    noises = rng.normal(size=(20, 8, 49))
    assert all(checks.runs(series, pd.Series(own.ravel())).passed for own in noises)
    assert not any(checks.runs(series, pd.Series(own.cumsum(axis=1).ravel())).passed for own in noises)


def test_a_blank_well_is_named_and_is_no_unbent_curve():
    data = plate(rng := np.random.default_rng(2))
    data.loc[data["unit"] == 3, "y"] = rng.normal(0.15, 0.01, 49)
    assert "No growth beyond noise in 3." in zoo.build("covid-richards", data, baseline=True).warnings[0]
    assert failed(data, baseline=True) == {}


def test_milestones_are_those_of_the_curves_tangent():
    model = zoo.build("covid-richards", plate(np.random.default_rng(0), wells=2), baseline=True)
    point = {"theta0": 0.1, "theta1": 1.3, "theta2": 0.6, "theta3": 10.0, "xi": 0.4}
    row = model.tables(repeated({name: [own] * 2 for name, own in point.items()}, 3))["milestones"].iloc[0]
    t, thetas = np.linspace(0, 24, 240_001), [*point.values()][1:]
    curve = height(t, *thetas)
    steepest = (slope := np.gradient(curve, t)).argmax()
    assert row["steepest_slope"] == pytest.approx(slope[steepest]) and row["final_size"] == pytest.approx(1.4)
    assert row["lag_time"] == pytest.approx(t[steepest] - curve[steepest] / slope[steepest], abs=1e-5)
    assert height(row["doubling_time"] - 30, *thetas) / height(-30, *thetas) == pytest.approx(2)


def test_differences_between_groups_allow_for_their_replicates():
    rng = np.random.default_rng(3)
    data = plate(rng).assign(strain=lambda own: np.where(own["unit"] < 4, "a", "b"))
    model, sizes = zoo.build("covid-richards", data, group="strain"), np.array([1.0] * 4 + [1.1, 1.2, 1.3, 1.6])
    draws = repeated({"theta1": sizes} | dict.fromkeys(("theta2", "theta3", "xi"), np.ones(8)), 40_000)
    row = model.tables(draws)["differences"].set_index("quantity").loc["final_size"]
    exact = stats.t(3, 0.3, stats.sem(sizes[4:]))
    error = np.sqrt(0.05 * 0.95 / 40_000) / exact.pdf(exact.ppf(0.05))
    assert_within_error([row["difference_lower"], row["difference_upper"]], exact.ppf([0.05, 0.95]), error)
    with pytest.raises(zoo.InputError, match="two values"):
        zoo.build("covid-richards", data.assign(strain=data["time"] > 3), group="strain")


@pytest.mark.slow
@pytest.mark.parametrize("pooling", ["hierarchical", "none"])
def test_a_baseline_recovers_the_blank_and_the_rate(pooling):
    fit = zoo.fit("covid-richards", plate(np.random.default_rng(4)), robust=True, pooling=pooling, **HOW)
    for name, truth in (("theta0", 0.15), ("theta2", 0.6)):
        found = fit.summary().filter(regex=f"^{name}", axis=0)
        assert_within_error(found["mean"], truth, found["sd"])
        assert found["sd"].max() < truth / 10
    assert {"flat_time[0, 0.9]", "final_size[0]"} <= set(fit.summary().index)
    assert fit.checks.set_index("check").loc[["runs", "one wave", "bent curves"], "passed"].eq("yes").all()


@pytest.mark.parametrize(
    ("names", "times", "week"),
    [
        (("well", "time", "y"), np.arange(30), 1),
        (("unit", "Time (h)", "y"), np.arange(30), 1),
        (("unit", "time", "y"), [f"{hour}:00:00" for hour in range(30)], 1),
        (("unit", "time", "y"), np.arange(30), 7),
        (("well", "day", "y"), np.arange(30), 7),
    ],
)
def test_hours_are_not_taken_for_days(names, times, week):
    counts = np.tile(height(np.arange(30.0), 900.0, 0.4, 14.0, 1.0).round(), (3, 1))
    frame = long(counts, times)[["unit", "time", "y"]].set_axis(names, axis=1)
    model = zoo.build("covid-richards", frame, errors="drift")
    saved = storage.request_of(storage.record(model, Sampling("gibbs", 2, 1, 1)), "saved")[0]
    for own in model, saved.build():
        assert own.series.week == week and ("weekday" in own.pymc.named_vars) == (week == 7)
