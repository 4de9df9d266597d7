"""Weights, lags, forecasts and backtests, which the family's models share."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.helpers import SHORT, SHORT_FLAGS, assert_quantiles, assert_within_error, draws_of, repeated
from zoo.io.tables.table import Table
from zoo.models import MODELS
from zoo.models.base import Question
from zoo.models.hiv.predict.baselines import baseline

FAMILY = [name for name in MODELS if name.startswith("hiv-")]


@pytest.fixture
def small():
    return pd.DataFrame(
        {
            "area": np.repeat(["a", "b", "c"], 4),
            "year": [1, 2, 3, 4] * 3,
            "cases": [10, 0, "<5", 20, 4, 6, 8, 12, None, None, None, None],
            "population": [100, 100, 100, 200] + [1000] * 4 + [50] * 4,
            "x": [1.0, 2, 4, 8, 3, 9, 27, 81, 5, 6, 7, 8],
        }
    )


def test_weights(small):
    model = zoo.build("hiv-svar", small, rho="common")
    np.testing.assert_allclose(model.panel.z[:3], np.log([10_000, 500, 10_000]))
    np.testing.assert_allclose(model.panel.q[:3], 400 / 30.5 / np.array([100, 100, 200]))
    np.testing.assert_allclose(model.future(1).q[2], 4400 / 60.5 / 50)
    assert any("1 zero count entered as 0.5" in note for note in model.notes)
    observed = zoo.build("hiv-svar", small, rho="common", weights="observed")
    np.testing.assert_allclose(1 / observed.panel.q[:3], [10, 0.5, 20])
    np.testing.assert_allclose(1 / observed.future(2).q[:2], [[20, 20], [12, 12]])


def test_covariates_are_lagged_and_carried_forward(small):
    model = zoo.build("hiv-svar", small, rho="common", covariates="x + year")
    design = model.panel.design

    def raw(x):
        return (x * design.scale + design.centre)[..., 1:]

    np.testing.assert_allclose(raw(model.panel.x), [[1, 2], [4, 4], [3, 2], [9, 3], [27, 4]])
    np.testing.assert_allclose(raw(model.future(2).x)[0], [[8, 5], [8, 6]])
    given = Table.of_frame(pd.DataFrame({"area": ["a"], "year": [5], "x": [16], "population": [300]}))
    future = model.future(2, given)
    np.testing.assert_allclose(raw(future.x)[:2, :, 0], [[8, 16], [81, 81]])
    np.testing.assert_allclose(future.exposure[:2], [[300, 300], [1000, 1000]])


@pytest.mark.parametrize("name", FAMILY)
def test_coefficients_are_in_the_users_units(name, florida):
    fit = zoo.fit(name, florida, covariates="pct_poverty", **SHORT)
    draws = draws_of(fit)
    panel = fit.model.panel
    raw = florida.dropna()["pct_poverty"].to_numpy()
    np.testing.assert_allclose(draws["beta"] @ [np.ones(len(raw)), raw], draws["beta_std"] @ panel.x.T)


@pytest.mark.parametrize("name", FAMILY)
def test_predictions(name, florida):
    fit = zoo.fit(name, florida, **SHORT)
    forecast = fit.predict(horizon=3)
    assert forecast["time"].tolist() == [2016, 2017, 2018] * 67
    np.testing.assert_allclose(forecast["count_upper"], forecast["rate_upper"] * forecast["exposure"] / 1e5)
    empty = florida.groupby("fips")["cases"].count().loc[lambda n: n == 0].index
    assert set(forecast.loc[forecast["note"] != "", "unit"]) == set(empty)
    narrow = fit.predict(horizon=3, level=0.5)
    assert (forecast["rate_lower"] < narrow["rate_lower"]).all() and (narrow["rate"] < narrow["rate_upper"]).all()
    with pytest.raises(zoo.InputError, match="after 2015"):
        fit.predict(data=florida)


def test_predictions_and_the_backtest_give_the_forecasts_own_law(florida):
    """With one draw and no effects, each log rate is normal about the regression."""
    past = florida.query("year < 2014")
    size = 20_000
    model = zoo.build("hiv-mixed", past, effects="none")
    rng = np.random.default_rng(1)
    draws = repeated({"beta_std": [2.5], "sigma2": 1.7}, size)
    later = florida.query("year >= 2014")
    seen = past.dropna(subset="cases").groupby("fips")[["cases", "population"]].sum()
    people = later.set_index(["fips", "year"])["population"]

    def law(rows):
        rate = (seen["cases"] / seen["population"])[rows["unit"]].to_numpy()
        return stats.norm(2.5, np.sqrt(1.7 / (rate * people[[*zip(rows["unit"], rows["time"], strict=True)]])))

    asked = Question(table=Table.of_frame(later[["fips", "year", "population"]]), level=0.8)
    rows = model.predict(draws, asked, rng).query("note == ''")
    assert_quantiles(np.log(rows[["rate_lower", "rate", "rate_upper"]].T), law(rows), [0.1, 0.5, 0.9], size)
    rows = model.backtest(draws, Table.of_frame(later), rng)[""].query("method == 'model'")
    assert set(rows["time"]) == {2014, 2015}
    assert_quantiles(rows[["lower", "upper"]].T, law(rows), [0.05, 0.95], size)
    assert_within_error(rows["forecast"], 2.5, law(rows).std() / np.sqrt(size))


@pytest.mark.parametrize("weights", ["expected", "observed"])
@pytest.mark.parametrize("name", FAMILY)
@pytest.mark.slow
def test_held_out_counts_change_no_forecast(name, weights, florida, cli):
    def forecasts(frame, out):
        frame.to_csv(f"{out}.csv", index=False)
        flags = ["--holdout", 2, "--weights", weights, "--covariates", "log(cases)", "--lag", 1, *SHORT_FLAGS]
        assert cli("backtest", name, "--data", f"{out}.csv", *flags, "--out", out)[0] == 0
        scores = pd.read_csv(f"{out}/scores.csv")
        assert scores["method"].tolist() == ["model", "last_value", "ewma"] and scores["n"].nunique() == 1
        assert list(scores.columns[:5]) == ["method", "n", "mse", "crps", "coverage90"]
        return pd.read_csv(f"{out}/forecasts.csv")

    a = forecasts(florida, "a")
    b = forecasts(florida.assign(cases=florida["cases"] * np.where(florida["year"] > 2013, 3, 1)), "b")
    np.testing.assert_allclose(b["observed"] - a["observed"], np.log(3))
    outcomes = ["observed", "crps", "pit", "wis", "log_wis"]
    pd.testing.assert_frame_equal(a.drop(columns=outcomes), b.drop(columns=outcomes))


def test_baselines():
    z = np.array([[1.0, 3.0, np.nan, 2.0]])
    mean, sd = baseline(z, 1.0, 4)
    assert mean == 2 and sd.tolist() == [np.sqrt(2.5), 1, 1, 1]
    assert baseline(z, 0.25, 1)[0] == pytest.approx((0.25 * 2 + 0.75**2 * 1.5) / (0.25 + 0.75**2))
