"""`covid-richards`: its curve, its input, its claims on simulated data, and its check values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.helpers import SHORT, assert_published, assert_quantiles, assert_within_error, draws_of, repeated
from zoo.io.tables.table import Table
from zoo.models import lookup
from zoo.models.base import Question
from zoo.models.richards.numerics import curve
from zoo.models.richards.predict.backtest import last_week
from zoo.models.richards.simulate import NOISE
from zoo.workflow.inputs.simulate import simulate
from zoo.workflow.scoring.verify import Joint, tiny_model

SPEC = lookup("covid-richards")


@pytest.fixture
def table():
    rows = {"a": [1, 3, 9, 20, 31, 30, 38, 40], "b": [1, 2, 4, 8, 16, 32, 64, 128], "c": [0] * 8}
    dates = pd.date_range("2020-03-01", periods=8).strftime("%Y-%m-%d")
    return (
        pd.DataFrame(rows, pd.Index(dates, name="date"))
        .reset_index()
        .melt("date", var_name="country", value_name="cases")
    )


@pytest.mark.parametrize("xi", [1e-3, 0.3, 1.0, 40.0])
def test_the_compiled_curve_and_its_derivatives(xi):
    model = tiny_model(SPEC, {})
    point = model.start(np.random.default_rng(1)) | {"xi": np.full(4, xi)}
    (t, y), at = model.series.of(0), np.array([point["theta2"][0], point["theta3"][0], np.log(xi)])

    def h(theta2, theta3, eta):
        return np.exp(-np.log1p(np.exp(eta - theta2 * (t - theta3))) / np.exp(eta))

    rows = np.array([h(*at), *((h(*at + step) - h(*at - step)) / 2e-6 for step in 1e-6 * np.eye(3))])
    sums = model.arrays.state(point).sums[0]
    np.testing.assert_allclose(sums[0, [0, 4]], [h(*at) @ h(*at), h(*at) @ y], rtol=1e-13)
    np.testing.assert_allclose(sums, rows @ np.vstack([rows, y, np.ones(len(y))]).T, rtol=1e-5)


def test_the_curve_reaches_the_share_at_its_flat_time():
    theta2, xi = np.array([0.05, 0.3, 1.0, -0.1]), np.array([1e-3, 1.0, 9000.0, 1.0])
    t = curve.flat_time(0.9, theta2, np.array(50.0), xi)
    np.testing.assert_allclose(curve.height(t[:3], 1.0, theta2[:3], 50.0, xi[:3]), 0.9)
    assert np.isnan(t[3])


@pytest.mark.slow
def test_the_collapsed_scales_match_dense_algebra():
    """Importance sampling from the prior of tau and lam, weighted by theta's multivariate t density."""
    model, rng = tiny_model(SPEC, {}), np.random.default_rng(1)
    point, x = {name: values[0] for name, values in Joint(model, rng).forward(1).items()}, model.series.x
    point["theta2"] = point["alpha"][1] + 0.3 * x[:, 0]
    scales, r = np.abs(stats.t(8).rvs((100_000, 6), random_state=rng)), point["theta2"] - point["alpha"][1]
    m = np.eye(4) + (x * (scales[:, None, :1] * scales[:, None, 1:]) ** 2) @ x.T
    weights = np.linalg.det(m) ** -0.5 * (model.arrays.data.variance_scale[1] + np.linalg.solve(m, r) @ r / 2) ** -12
    weights /= weights.sum()
    step = next(step for step in model.steps() if step.name == "shrinkage")
    step.setup_chain(rng, 0, 1)
    draws = np.log([np.r_[v["tau"][1], v["lam"][1]] for v in (step.draws(point, 1, 15)[0] for _ in range(2000))])
    exact = weights @ np.log(scales)
    assert_within_error(draws.mean(0), exact, np.sqrt(draws.var(0) / 2000 + weights**2 @ (np.log(scales) - exact) ** 2))
    assert exact[1] > np.log(scales[:, 1]).mean() + 0.5  # the data do move it


def test_remarks_on_the_series(table):
    with pytest.warns(zoo.DataWarning) as caught:
        model = zoo.build("covid-richards", table)
    assert [str(w.message)[:46] for w in caught] == [
        "bent curves: Not yet bent: b. No flag mends it",
        "Left out, since cases is never above zero: c.",
    ]
    assert any("falls 1 time" in note and "a at 2020-03-06" in note for note in model.notes)
    assert model.series.t[:3].tolist() == [1, 2, 3] and model.series.y[5] == 30


def test_a_forecast_below_what_has_been_reached_is_flagged(table):
    model, rng = zoo.build("covid-richards", table), np.random.default_rng(1)
    last = model.series.y[model.series.starts[1:] - 1]
    curves = {"theta1": last * [0.5, 2], "theta2": [5, 5], "theta3": [1, 1], "xi": [1, 1], "sigma2": 1.0}
    found = model.predict(repeated(curves, 200), Question(1), rng)
    assert found["note"].tolist() == ["below the last value", "not yet bent"]
    assert "below the last value for a:" in found.attrs["notes"][-1]


@pytest.mark.slow
def test_daily_counts_are_noticed_and_can_be_added_up():
    totals = simulate(SPEC, {}, seed=1).data.assign(cases=lambda f: f.groupby("region")["cases"].cummax())
    daily = totals.assign(cases=totals.groupby("region")["cases"].diff().fillna(totals["cases"]))
    with pytest.warns(zoo.DataWarning, match="--cumulate"):
        zoo.build("covid-richards", daily)
    added, plain = (zoo.backtest("covid-richards", f, holdout=5, cumulate=f is daily, **SHORT) for f in (daily, totals))
    pd.testing.assert_frame_equal(added, plain)
    assert added["method"].tolist() == ["model", "last_week"]


@pytest.mark.parametrize(
    ("spoil", "settings", "message"),
    [
        (lambda f: pd.concat([f, f[:1]]), {}, "'a' in column 'country' is duplicated"),
        (lambda f: f.assign(x=range(24)), {"covariates": "x"}, "'x' changes over time in a, b"),
        (lambda f: f.assign(x=[1] * 8 + [None] * 16), {"covariates": "x"}, "'x' is missing for b"),
        (lambda f: f.assign(x=1), {"covariates": "x"}, "same for every unit"),
        (lambda f: f.assign(x=1), {"covariates": "x", "pooling": "none"}, "Drop one"),
        (lambda f: f[:8], {}, "Use --pooling none"),
        (lambda f: f, {"flat": "90"}, "between 0 and 1"),
    ],
)
def test_bad_input(table, spoil, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build("covid-richards", spoil(table), **settings)


def test_a_dot_means_the_joined_columns(table):
    extra = pd.DataFrame({"country": ["b", "a"], "x 1": [1, 2], "y": [5, 3], "z": [0, 1]})
    series = zoo.build("covid-richards", table.assign(other=1), response="cases", join=extra, covariates=". - z").series
    assert series.covariates == ["x 1", "y"]
    np.testing.assert_allclose(series.x, np.array([[1, -1], [-1, 1]]) / np.sqrt(2))


def test_milestones_are_dates_and_forecasts_include_the_noise(table):
    model = zoo.build("covid-richards", table)
    point = {"theta1": [40.0, 500.0], "theta2": [1.0, -1.0], "theta3": [4.0, 9.0], "xi": [1.0, 1.0], "sigma2": 4.0}
    draws = repeated(point, 40_000)
    found = model.tables(draws)["milestones"].set_index("unit")
    assert found.loc["a", ["inflection", "flat_0.9", "share_not_rising"]].tolist() == ["2020-03-04", "2020-03-06", 0]
    assert found.loc["b", ["flat_0.9", "share_not_rising"]].tolist() == ["", 1]
    row = model.predict(draws, Question(2), np.random.default_rng(1)).iloc[1]
    assert (row["unit"], row["time"]) == ("a", "2020-03-10")
    error = np.sqrt(0.05 * 0.95 / 40_000) / stats.norm(0, 2).pdf(2 * 1.645)
    assert_within_error([row["lower"], row["upper"]], stats.norm(40 / (1 + np.exp(-6)), 2).ppf([0.05, 0.95]), error)


def test_each_units_forecast_and_backtest_have_its_own_baseline_shape_and_noise(table):
    model, size = zoo.build("covid-richards", table, pooling="none", baseline=True), 40_000
    v = {
        "theta0": [3, -5],
        "theta1": [40, 500],
        "theta2": [0.4, 0.7],
        "theta3": [4, 9],
        "xi": [0.3, 2],
        "sigma2": [4, 81],
    }
    draws, rng = repeated({name: np.array(x, float) for name, x in v.items()}, size), np.random.default_rng(1)
    level, top, rate, time, xi, variance = np.repeat([*v.values()], 2, axis=1)
    law = stats.norm(level + top * (1 + xi * np.exp(-rate * ([9, 10, 9, 10] - time))) ** (-1 / xi), np.sqrt(variance))
    rows = model.predict(draws, Question(2, level=0.8), rng)
    assert_quantiles(rows[["lower", "forecast", "upper"]].T, law, [0.1, 0.5, 0.9], size)
    later = Table.of_frame(pd.DataFrame({"country": rows["unit"], "date": rows["time"], "cases": 200}))
    rows = model.backtest(draws, later, rng)[""].query("method == 'model'")
    assert_quantiles(rows[["lower", "forecast", "upper"]].T, law, [0.05, 0.5, 0.95], size)


def test_monthly_dates_go_on_by_months(table):
    months = pd.date_range("2020-01-01", periods=8, freq="MS").strftime("%Y-%m-%d").tolist()
    series = zoo.build("covid-richards", table.assign(date=months * 3)).series
    assert [series.clock.label(t) for t in series.later(7)[[0, -1]]] == ["2020-09-01", "2021-03-01"]


def test_the_baseline_continues_the_last_week():
    t = np.arange(1.0, 31)
    assert last_week(t, t**2, np.array([14.0]), 7.0)[0] == pytest.approx(900 + 2 * (900 - 529))


@pytest.mark.slow
def test_it_finds_the_true_covariates_and_its_intervals_cover():
    covered = []
    for seed in range(5):
        data = simulate(SPEC, {}, seed)
        fit = zoo.fit("covid-richards", data.data, **data.settings, draws=600, tune=300, thin=2, chains=1, seed=seed)
        top = fit.tables()["ranking"].query("rank == 1")
        assert top["covariate"].tolist() == ["x1", "x2", "x3"] and (top["beta_lower"] * top["beta_upper"] > 0).all()
        rows, truth = fit.summary().filter(regex="^(theta|xi)", axis=0), pd.Series(data.truth)
        covered += (
            truth[rows.index]
            .between(rows["eti89_lb"], rows["eti89_ub"])
            .to_numpy()
            .reshape(4, -1)
            .mean(axis=0)
            .tolist()
        )
    assert_within_error(np.mean(covered), 0.89, stats.sem(covered))  # units are independent; their parameters are not


@pytest.mark.slow
def test_the_papers_data_give_the_check_values(real_data):
    wide = pd.read_csv(real_data / "covid" / "bhrm_time_series.csv", index_col="country_region").drop(columns="i")
    wide.columns = pd.date_range("2020-01-22", periods=114, name="date")
    long = wide.rename_axis("country").stack().rename("cases").reset_index()
    fit = zoo.fit(
        "covid-richards", long, join=real_data / "covid" / "bhrm_design_matrix.csv", covariates=". - i", seed=1
    )
    assert fit.converged and len(fit.model.series.covariates) == 45
    summary = fit.summary()
    for name, unit in (("theta1[US]", 100), ("theta1[Russia]", 1000), ("sigma2", 10_000)):  # as they were rounded
        summary.loc[name, ["mean", "sd", "mcse_mean", "mcse_sd"]] /= unit
    published = {
        "US": [("17604", "33"), ("0.0507", "0.0001"), ("85.55", "0.05"), ("0.0012", "0.0004")],
        "Russia": [("712", "86"), ("0.048", "0.006"), ("116.5", "2.2"), ("0.18", "0.07")],
    }
    for country, values in published.items():
        assert_published(
            summary,
            dict(zip((f"{name}[{country}]" for name in ("theta1", "theta2", "theta3", "xi")), values, strict=True)),
        )
    assert_published(summary, {"sigma2": ("430", "9")})
    assert fit.checks.set_index("check").loc["runs", "passed"] == "no"


@pytest.mark.slow
def test_the_example_runs_without_pooling():
    """Its noise has an SD of 300 in every region. Each has over 70 days, less four for its curve."""
    fit = zoo.fit("covid-richards", pooling="none", **SHORT | {"tune": 100, "thin": 4})
    assert fit.model.series.covariates == [] and len(fit.predict()) == 24
    assert_within_error(np.log(draws_of(fit)["sigma2"]).mean(axis=0), np.log(NOISE**2), np.sqrt(2 / 66))
