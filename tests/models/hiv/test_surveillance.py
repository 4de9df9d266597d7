"""Weekly surveillance: quantiles, hub submissions, their scores, the check of the last period, and fan charts."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.helpers import SHORT, assert_quantiles, draws_of, repeated
from zoo.io.bundled import bundled
from zoo.io.tables.table import Table
from zoo.models.base import Question
from zoo.models.content import figures_in
from zoo.numerics.scores import WIS_LEVELS

pytestmark = pytest.mark.filterwarnings("ignore::zoo.FitWarning")

TARGET = "wk inc flu hosp"
HUB_COLUMNS = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
HUB_LEVELS = [0.01, 0.025, *(percent / 100 for percent in range(5, 100, 5)), 0.975, 0.99]
STATES = {"09": "Connecticut", "25": "Massachusetts", "36": "New York", "44": "Rhode Island"}
LOCATIONS = bundled("flu_locations.csv")


def admissions():
    frame = pd.read_csv(bundled("flu_simulated.csv"))
    return frame[frame["location"].isin([*STATES, "US"]) & (frame["date"] > "2024-09")]


def table_of(counts, freq="W-SAT"):
    """Make a table from (area, period) counts."""
    dates = pd.date_range("2022-01-01", periods=counts.shape[1], freq=freq).strftime("%Y-%m-%d")
    cells = pd.MultiIndex.from_product([[f"d{area}" for area in range(len(counts))], dates], names=["area", "date"])
    return pd.DataFrame({"cases": counts.ravel(), "population": 100_000}, index=cells).reset_index()


def with_one_draw(data, size=200, **settings):
    """With no effects, each log rate is normal about log(30), with a variance of 1 over the area's mean count."""
    model = zoo.build("hiv-mixed", data, effects="none", **settings)
    return model, repeated({"beta_std": [np.log(30)], "sigma2": 1.0}, size)


@pytest.fixture(scope="module")
def fit():
    return zoo.fit("hiv-svar", [admissions(), LOCATIONS], robust=True, **SHORT)


# Quantiles


@pytest.mark.parametrize("total_by", [None, "time", "unit", "all"])
def test_quantiles_come_from_the_draws_of_the_intervals(fit, total_by):
    wide = fit.predict(horizon=2, level=0.5, total_by=total_by)
    long = fit.predict(horizon=2, quantiles=[0.75, 0.25, 0.5], total_by=total_by)
    assert long["quantile"].tolist() == [0.25, 0.5, 0.75] * len(wide)
    for name in ("rate", "count", "expected"):
        np.testing.assert_allclose(long[name], wide[[f"{name}_lower", name, f"{name}_upper"]].to_numpy().ravel())
    labels = list(wide.columns[: wide.columns.get_loc("rate")])
    pd.testing.assert_frame_equal(long.loc[::3, labels].reset_index(drop=True), wide[labels])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"quantiles": "5,50,95"}, "between 0 and 1"),
        ({"quantiles": "median"}, "between 0 and 1"),
        ({"quantiles": []}, "between 0 and 1"),
        ({"quantiles": [0.5], "level": 0.8}, "leave out --level"),
        ({"hub": ""}, "name of a target"),
        ({"hub": TARGET, "total_by": "time"}, "cannot go with --total-by"),
        ({"hub": TARGET, "count_threshold": 0}, "cannot go with --count-threshold"),
    ],
)
def test_bad_questions_are_refused(fit, keywords, message):
    with pytest.raises(zoo.InputError, match=message):
        fit.predict(**keywords)


def test_other_models_refuse_by_name(toy):
    fit = zoo.fit("toy", **SHORT)
    for name, value in (("quantiles", [0.5]), ("hub", TARGET)):
        with pytest.raises(zoo.InputError, match=f"toy takes no --{name}"):
            fit.predict(**{name: value})


# Submissions


def test_a_submission_has_the_hubs_columns_places_and_ordered_quantiles(fit, cli):
    fit.save("run")
    status, out, errors = cli("predict", "run", "--hub", TARGET)
    assert status == 0 and out.splitlines()[0] == HUB_COLUMNS
    assert all(doubt in errors for doubt in ("NOT CONVERGED", "simulated", "US is the sum of the 4 areas"))

    rows = pd.read_csv(io.StringIO(out), dtype={"location": str})
    pd.testing.assert_frame_equal(rows, fit.predict(hub=TARGET))
    assert rows["location"].unique().tolist() == [*STATES, "US"] and rows["value"].dtype == int
    constants = rows[["reference_date", "target", "output_type"]].drop_duplicates()
    assert constants.to_numpy().tolist() == [["2025-01-11", TARGET, "quantile"]]
    weeks = dict(zip(rows["horizon"], rows["target_end_date"], strict=True))
    assert weeks == {0: "2025-01-11", 1: "2025-01-18", 2: "2025-01-25", 3: "2025-02-01"}
    for _, forecast in rows.groupby(["location", "horizon"]):
        assert forecast["output_type_id"].tolist() == HUB_LEVELS and forecast["value"].is_monotonic_increasing


def test_the_nation_is_the_sum_of_the_draws(fit):
    question = {"horizon": 2, "quantiles": "0.1,0.9"}
    rows = fit.predict(hub=TARGET, **question)
    assert rows["value"].tolist() == [
        *fit.predict(**question)["count"],
        *fit.predict(total_by="time", **question)["count"],
    ]


def test_later_data_change_no_submission(fit):
    data = admissions()
    later = data[data["date"] > "2024-12"].assign(
        date=lambda rows: (pd.to_datetime(rows["date"]) + pd.Timedelta(weeks=5)).astype(str), value=100_000
    )
    longer = zoo.fit("hiv-svar", [pd.concat([data, later]), LOCATIONS], to="2025-01-04", robust=True, **SHORT)
    pd.testing.assert_frame_equal(longer.predict(hub=TARGET), fit.predict(hub=TARGET))


def test_an_emptied_last_week_keeps_the_reference_date():
    data = admissions()
    data = data.assign(value=data["value"].where(data["date"] < "2025-01-04"))
    fit = zoo.fit("hiv-svar", [data, LOCATIONS], robust=True, **SHORT)
    assert set(fit.predict(hub=TARGET)["reference_date"]) == {"2025-01-11"}
    assert figures_in(fit.model.sections(draws_of(fit), np.random.default_rng(0)))


def test_a_submission_gives_codes_for_names_and_says_what_is_in_doubt():
    data = table_of(np.full((3, 6), 30), freq="W-MON")
    data["area"] = data["area"].map({"d0": "Texas", "d1": "Alabama", "d2": "Ohio"})
    model, draws = with_one_draw(data.assign(population=data["population"].where(data["area"] != "Ohio")))
    rows = model.submission(draws, Question(hub=TARGET), np.random.default_rng(0))
    assert rows["location"].unique().tolist() == ["01", "48", "US"]
    no_population, partial_nation, weekday = rows.attrs["warnings"]
    assert "Ohio" in no_population and "2 areas" in partial_nation and "Mondays" in weekday


@pytest.mark.parametrize(("freq", "n_periods"), [("D", 6), ("14D", 6), ("MS", 6), ("W-SAT", 1)])
def test_a_submission_needs_weekly_data(freq, n_periods):
    model, draws = with_one_draw(table_of(np.arange(4 * n_periods).reshape(4, -1) + 9, freq))
    with pytest.raises(zoo.InputError, match="--hub needs weekly data"):
        model.submission(draws, Question(hub=TARGET), np.random.default_rng(0))


def test_quantiles_are_those_of_the_forecasts_own_law():
    size = 20_000
    model, draws = with_one_draw(table_of(np.full((1, 6), 25)), size)
    rows = model.predict(draws, Question(quantiles=(0.01, 0.3, 0.99)), np.random.default_rng(1))
    assert_quantiles(np.log(rows["count"]), stats.norm(np.log(30), 0.2), [0.01, 0.3, 0.99], size)


# Scores


def wis(quantiles, observed):
    """As Bracher et al. (2021) define it, from the median and eleven central intervals."""
    total = abs(observed - quantiles[11]) / 2
    for alpha, lower, upper in zip(2 * WIS_LEVELS[:11], quantiles, quantiles[::-1], strict=False):
        total += alpha / 2 * (upper - lower) + max(lower - observed, 0) + max(observed - upper, 0)
    return total / 11.5


def test_the_backtest_scores_counts_and_their_logs():
    data = table_of(np.array([[20, 40, 20, 40, 20, 0], [40, 20, 40, 20, 40, 70]]))
    is_last = data["date"] == data["date"].max()
    model, draws = with_one_draw(data[~is_last])
    draws["sigma2"][:] = 1e-20
    scores = model.backtest(draws, Table.of_frame(data[is_last]), np.random.default_rng(0))

    areas = scores[""].set_index(["method", "unit"])
    np.testing.assert_allclose(areas.loc["model", "wis"], [30, 40])
    np.testing.assert_allclose(areas.loc["model", "log_wis"], np.log([31, 71 / 31]))
    last_value = 40 * 2 ** stats.norm.ppf(WIS_LEVELS)
    assert areas.at[("last_value", "d1"), "wis"] == pytest.approx(wis(last_value, 70))
    assert areas.at[("last_value", "d1"), "log_wis"] == pytest.approx(wis(np.log1p(last_value), np.log(71)))
    np.testing.assert_allclose(scores["totals"][["wis", "log_wis"]], [[10, np.log(71 / 61)]] * 3)


def test_the_backtest_shows_the_scores(cli, undrawn):
    admissions().to_csv("target.csv", index=False)
    flags = ["--robust", "--holdout", 2, "--draws", 20, "--tune", 10, "--chains", 2, "--cores", 1, "--out", "scores"]
    status, out, _ = cli("backtest", "hiv-svar", "--data", "target.csv", LOCATIONS, *flags)
    assert status == 0 and "log_wis" in out
    for name in ("scores", "horizons", "origins", "totals_scores"):
        assert (pd.read_csv(f"scores/{name}.csv")[["wis", "log_wis"]] > 0).all(axis=None)
    with open("scores/report.html", encoding="utf-8") as page:
        assert "Log WIS" in page.read()


# The last period


def last_period(counts, freq="W-SAT", **settings):
    model = zoo.build("hiv-svar", table_of(counts, freq), rho="common", **settings)
    (check,) = [check for check in model.checks_of_data() if check.name == "last period"]
    return check


def reported(shares, seed=0):
    """Draw steady counts of which these shares have been reported in the last periods."""
    means = np.full((12, 30), 30.0)
    means[:, -np.shape(shares)[-1] :] *= shares
    return np.random.default_rng(seed).poisson(means)


@pytest.mark.parametrize(("shares", "complete"), [([0.4], "2022-07-16"), ([0.6, 0.2], "2022-07-09")])
def test_an_incomplete_last_period_fails_and_its_remedy_passes(shares, complete):
    check = last_period(reported(shares))
    assert not check.passed and f"--to {complete}." in check.remedy
    assert last_period(reported(shares), to=complete).passed


def test_the_check_has_power_and_few_false_alarms():
    assert all(last_period(reported([1.0], seed)).passed for seed in range(10))
    assert not any(last_period(reported([0.5], seed)).passed for seed in range(10))


def test_a_fall_in_one_large_area_passes():
    counts = reported([1.1])
    counts[0] = 2000
    counts[0, -1] = 100
    assert last_period(counts).passed


def test_areas_that_have_not_reported_are_no_fall():
    counts = reported([1.0]).astype(float)
    counts[:8, -1] = np.nan
    assert last_period(counts).passed


def test_the_turn_after_an_epidemics_peak_passes():
    data = pd.read_csv(bundled("flu_simulated.csv")).query("location != 'US'")
    counts = data["value"].to_numpy().reshape(12, -1)
    peak = 60 + counts.sum(axis=0)[60:100].argmax()
    assert all(last_period(counts[:, : peak + weeks]).passed for weeks in range(1, 14))


def test_a_dip_at_every_weekend_passes():
    means = np.tile([40, 100, 100, 100, 100, 100, 100], 5)[:29]
    assert last_period(np.random.default_rng(0).poisson(means, (12, 29)), freq="D").passed


# The report


def test_the_report_has_a_fan_for_the_total_and_each_state(fit):
    sections = fit.model.sections(draws_of(fit), np.random.default_rng(0))
    (section,) = [section for section in sections if section.title == "Forecast for 2025-01-11 to 2025-02-01"]
    fans = [plot.figure.axes[0] for plot in figures_in([section])[:5]]
    titles = [axes.get_title() or axes.get_title("left") for axes in fans]
    assert titles == ["Total of 4 areas", *STATES.values()]

    counts = admissions().query("location != 'US'").groupby("date")["value"].sum()
    _, recent, *_, median = fans[0].lines
    np.testing.assert_array_equal(recent.get_ydata(), counts)
    np.testing.assert_array_equal(median.get_xdata(), len(counts) - 1 + np.arange(5))
    assert all(len(axes.collections) == 2 for axes in fans)
