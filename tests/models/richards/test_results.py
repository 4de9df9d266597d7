"""The milestones, forecasts and backtests that given draws lead to, when the errors are independent."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.helpers import assert_quantiles, assert_within_error, repeated
from tests.models.richards.tables import long_table, plate, three_countries
from zoo.io.tables.table import Table
from zoo.models.base import Question
from zoo.models.richards.curve import richards_curve
from zoo.models.richards.predict.backtest import last_week
from zoo.numerics.scores import WIS_LEVELS, weighted_interval_score

DRAWS = 40_000


def test_a_forecast_below_what_has_been_reached_is_flagged():
    model = zoo.build("covid-richards", three_countries())
    last = model.series.y[model.series.last_rows]
    curves = {"theta1": last * [0.5, 2], "theta2": [5, 5], "theta3": [1, 1], "xi": [1, 1], "sigma2": 1.0}
    forecasts = model.predict(repeated(curves, 200), Question(1), np.random.default_rng(1))
    assert forecasts["note"].tolist() == ["below the last value", "not yet bent"]
    assert "below the last value for a:" in forecasts.attrs["notes"][-1]


def test_milestones_are_dates_and_forecasts_include_the_noise():
    model = zoo.build("covid-richards", three_countries())
    curves = {"theta1": [40.0, 500.0], "theta2": [1.0, -1.0], "theta3": [4.0, 9.0], "xi": [1.0, 1.0], "sigma2": 4.0}
    draws = repeated(curves, DRAWS)

    milestones = model.tables(draws)["milestones"].set_index("unit")
    assert milestones.loc["a", ["inflection", "flat_0.9"]].tolist() == ["2020-03-04", "2020-03-06"]
    assert milestones.loc["b", "flat_0.9"] == ""
    assert milestones["share_not_rising"].tolist() == [0, 1]

    row = model.predict(draws, Question(2), np.random.default_rng(1)).iloc[1]
    assert (row["unit"], row["time"]) == ("a", "2020-03-10")
    error = np.sqrt(0.05 * 0.95 / DRAWS) / stats.norm(0, 2).pdf(2 * 1.645)
    assert_within_error([row["lower"], row["upper"]], stats.norm(40 / (1 + np.exp(-6)), 2).ppf([0.05, 0.95]), error)


def test_each_units_forecast_and_backtest_have_its_own_baseline_shape_and_noise():
    model = zoo.build("covid-richards", three_countries(), pooling="none", baseline=True)
    rng = np.random.default_rng(1)
    values = {
        "theta0": [3.0, -5.0],
        "theta1": [40.0, 500.0],
        "theta2": [0.4, 0.7],
        "theta3": [4.0, 9.0],
        "xi": [0.3, 2.0],
        "sigma2": [4.0, 81.0],
    }
    draws = repeated(values, DRAWS)
    t = np.array([9, 10, 9, 10])
    theta0, theta1, theta2, theta3, xi, sigma2 = np.repeat(list(values.values()), 2, axis=1)
    exact = stats.norm(theta0 + theta1 * (1 + xi * np.exp(-theta2 * (t - theta3))) ** (-1 / xi), np.sqrt(sigma2))

    forecasts = model.predict(draws, Question(2, level=0.8), rng)
    assert_quantiles(forecasts[["lower", "forecast", "upper"]].T, exact, [0.1, 0.5, 0.9], DRAWS)

    held_out = Table.of_frame(pd.DataFrame({"country": forecasts["unit"], "date": forecasts["time"], "cases": 200}))
    scores = model.backtest(draws, held_out, rng)[""].query("method == 'model'")
    assert_quantiles(scores[["lower", "forecast", "upper"]].T, exact, [0.05, 0.5, 0.95], DRAWS)


def test_the_backtests_baseline_continues_the_last_week():
    t = np.arange(1.0, 31)
    mean, _ = last_week(t, t**2, np.array([14.0]), 7.0)
    assert mean == pytest.approx(900 + 2 * (900 - 529))


def test_milestones_are_those_of_the_curve():
    model = zoo.build("covid-richards", plate(np.random.default_rng(0), wells=2), baseline=True)
    parameters = {"theta1": 1.3, "theta2": 0.6, "theta3": 10.0, "xi": 0.4}
    draws = repeated({name: [value] * 2 for name, value in (parameters | {"theta0": 0.1}).items()}, 3)
    row = model.tables(draws)["milestones"].iloc[0]

    t = np.linspace(0, 24, 240_001)
    curve = richards_curve(t, **parameters)
    slope = np.gradient(curve, t)
    steepest = slope.argmax()
    assert row["final_size"] == pytest.approx(1.4)
    assert row["steepest_slope"] == pytest.approx(slope[steepest])
    assert row["area"] == pytest.approx(np.trapezoid(curve, t), rel=1e-4)


def test_an_outbreak_has_its_present_trend_and_no_number_for_an_unbent_curve():
    model = zoo.build("covid-richards", three_countries())
    curves = {"theta1": [40.0, 500.0], "theta2": [1.0, 0.7], "theta3": [4.0, 9.5], "xi": [0.5, 1.0], "sigma2": 4.0}
    draws = repeated(curves, 20)
    tables = model.tables(draws)
    a, b = (row for _, row in tables["milestones"].iterrows())

    new = np.diff(richards_curve(8 + np.array([-1e-3, 0, 1e-3]), 40.0, 1.0, 4.0, 0.5))
    assert a["growth_rate"] == pytest.approx(np.log(new[1] / new[0]) / 1e-3, rel=1e-4)
    assert a["present_halving_time"] == pytest.approx(-np.log(2) / a["growth_rate"])
    assert (a["chance_peak_passed"], b["chance_peak_passed"]) == (1, 0)
    assert b[["final_size", "final_size_upper", "present_halving_time"]].isna().all()
    assert tables["overview"]["final_size"].tolist() == ["not determined", "40 (40 to 40)"]
    assert "rising in 1 of 2 units, are falling in 1" in model.answer(draws, tables)[0]

    forecasts = model.predict(draws, Question(2), np.random.default_rng(0)).query("unit == 'b'")
    np.testing.assert_allclose(forecasts["new"], np.diff(richards_curve(np.arange(8, 11), 500.0, 0.7, 9.5, 1.0)))


@pytest.mark.parametrize("noise_sd", [0, 20])
def test_the_answer_recommends_robust_only_where_noise_cannot_explain_a_total_above_its_final_size(noise_sd):
    t = np.arange(1.0, 70.0)
    totals = richards_curve(t, 1010.0, 0.2, 30.0, 1.0) + np.random.default_rng(1).normal(0, noise_sd, (6, len(t)))
    model = zoo.build("covid-richards", long_table(totals.round(), t))
    curve = {"theta1": 1000.0, "theta2": 0.2, "theta3": 30.0, "xi": 1.0}
    draws = repeated({name: np.full(6, value) for name, value in curve.items()} | {"sigma2": 400.0}, 20)

    _, on_final_sizes = model.answer(draws, model.tables(draws))
    assert ("--robust" in on_final_sizes) == (noise_sd == 0)
    assert ("measured with error (SD 20)" in on_final_sizes) == (noise_sd > 0)
    assert ("a final size of 6,000" in on_final_sizes) == (noise_sd > 0)


def test_a_total_that_never_grew_has_no_trend():
    model = zoo.build("covid-richards", three_countries().replace({"cases": {0: 4}}))
    curves = {"theta1": [40.0] * 3, "theta2": [1.0] * 3, "theta3": [4.0, 9.5, 12.0], "xi": [1.0] * 3, "sigma2": 4.0}
    flat = model.tables(repeated(curves, 20))["milestones"].set_index("unit").loc["c"]
    assert flat["note"] == "no growth"
    assert flat[["growth_rate", "chance_peak_passed", "doubling_time"]].isna().all()


def test_the_weighted_interval_score_is_that_of_the_forecast_hubs():
    """Bracher, Ray, Gneiting and Reich define it by the median's error and the scores of the central intervals."""
    quantiles = stats.norm.ppf(WIS_LEVELS)
    observed = 1.4
    alpha = 2 * WIS_LEVELS[:11]
    lower = quantiles[:11]
    upper = quantiles[:11:-1]
    interval_scores = upper - lower + 2 / alpha * ((lower - observed).clip(0) + (observed - upper).clip(0))
    expected = (abs(observed) / 2 + (alpha / 2) @ interval_scores) / 11.5
    assert weighted_interval_score(quantiles[:, None], np.array([observed])) == pytest.approx(expected)


def test_differences_between_groups_allow_for_their_replicates():
    table = plate(np.random.default_rng(3))
    table["strain"] = np.where(table["unit"] < 4, "a", "b")
    model = zoo.build("covid-richards", table, group="strain")
    sizes = np.array([1.0, 1.0, 1.0, 1.0, 1.1, 1.2, 1.3, 1.6])
    draws = repeated({"theta1": sizes} | dict.fromkeys(("theta2", "theta3", "xi"), np.ones(8)), DRAWS)
    row = model.tables(draws)["differences"].set_index("quantity").loc["final_size"]

    exact = stats.t(3, 0.3, stats.sem(sizes[4:]))
    error = np.sqrt(0.05 * 0.95 / DRAWS) / exact.pdf(exact.ppf(0.05))
    assert_within_error([row["difference_lower"], row["difference_upper"]], exact.ppf([0.05, 0.95]), error)
    with pytest.raises(zoo.InputError, match="two values"):
        zoo.build("covid-richards", table.assign(strain=table["time"] > 3), group="strain")
