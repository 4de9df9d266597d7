"""New counts that are given as running totals, and running totals that are given with --cumulate."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT
from tests.models.richards.tables import SPEC, dates, long_table
from zoo.models.richards.curve import richards_curve
from zoo.workflow.inputs.simulate import simulate

FINAL_SIZES = np.array([4000.0, 6000.0, 2500.0, 5000.0])


def new_cases(days=90, scale=1.0):
    """Daily counts of one wave in four units, which peaks on day 40."""
    totals = richards_curve(np.arange(days + 1), scale * FINAL_SIZES[:, None], 0.15, 40.0, 1.0)
    rng = np.random.default_rng(0)
    means = np.diff(totals)
    return rng.poisson(means * rng.gamma(15, 1 / 15, means.shape))


def as_table(values):
    return long_table(values, dates(values.shape[1]))


def warnings_naming(text, table, **settings):
    return [warning for warning in zoo.build("covid-richards", table, **settings).warnings if text in warning]


@pytest.mark.parametrize("settings", [{}, {"robust": True}, {"pooling": "none", "baseline": True}])
@pytest.mark.parametrize("scale", [1.0, 0.01])
def test_a_wave_of_new_counts_is_refused_until_it_is_added_up(settings, scale):
    new = new_cases(scale=scale)
    with pytest.raises(zoo.InputError, match="add --cumulate"):
        zoo.build("covid-richards", as_table(new), **settings)

    model = zoo.build("covid-richards", as_table(new), cumulate=True, **settings)
    assert model.series.y[model.series.last_rows].tolist() == new.sum(axis=1).tolist()
    assert not any("--cumulate" in warning for warning in model.warnings)


@pytest.mark.parametrize("settings", [{}, {"robust": True}])
def test_new_counts_that_are_still_growing_get_one_warning(settings):
    assert len(warnings_naming("--cumulate", as_table(new_cases(days=34)), **settings)) == 1


@pytest.mark.parametrize("settings", [{}, {"robust": True}])
def test_new_cases_that_end_at_their_peak_are_refused(settings):
    """Their shape is that of a growth curve, whose final size would be the height of the peak."""
    table = as_table(new_cases(days=43)).rename(columns={"y": "cases"})
    with pytest.raises(zoo.InputError, match="add --cumulate"):
        zoo.build("covid-richards", table, **settings)
    assert not warnings_naming("--cumulate", table, cumulate=True, **settings)


@pytest.mark.parametrize("days", [43, 90])
def test_no_cumulate_fits_refused_counts_with_a_warning(days):
    table = as_table(new_cases(days=days)).rename(columns={"y": "cases"})
    with pytest.raises(zoo.InputError, match="add --no-cumulate"):
        zoo.build("covid-richards", table)
    assert len(warnings_naming("because of --no-cumulate", table, cumulate=False)) == 1


def test_one_large_correction_of_a_small_total_is_no_sign_of_new_counts():
    totals = as_table(np.array([[0, 1, 1, 4, 7, 20, 20, 5, 5, 8]]))
    assert not warnings_naming("--cumulate", totals, pooling="none")


@pytest.mark.parametrize("settings", [{}, {"robust": True}])
def test_the_first_weeks_of_covid_are_taken_for_totals(real_data, settings):
    file = real_data / "covid" / "time_series_covid19_confirmed_global.csv"
    assert not warnings_naming("new counts", file, to="2020-03-20", **settings)


def test_total_cases_with_the_papers_noise_are_fitted():
    totals = richards_curve(np.arange(80.0), FINAL_SIZES[:, None], 0.15, 40.0, 1.0)
    noisy = np.random.default_rng(0).normal(totals, 200).round().clip(0)
    assert len(zoo.build("covid-richards", as_table(noisy).rename(columns={"y": "cases"})).series.y) == noisy.size


def test_a_unit_of_new_counts_among_totals_is_named():
    values = new_cases().cumsum(axis=1)
    values[2] = new_cases()[2]
    (warning,) = warnings_naming("--cumulate", as_table(values))
    assert " in 2." in warning


def test_a_name_that_speaks_against_the_flag_gets_a_warning():
    doubling = as_table(np.array([[1], [3]]) * 2 ** np.arange(8))
    assert warnings_naming("add --cumulate", doubling.rename(columns={"y": "new_cases"}), response="new_cases")
    assert not warnings_naming("--cumulate", doubling.rename(columns={"y": "renewals"}), response="renewals")

    named_as_total = as_table(new_cases()).rename(columns={"y": "cum_cases"})
    assert warnings_naming("drop --cumulate", named_as_total, response="cum_cases", cumulate=True)


def test_running_totals_with_corrections_are_fitted_and_cannot_be_added_up_again():
    new = new_cases()
    new[:, [30, 55, 70]] = -60, -25, -3
    totals = as_table(new.cumsum(axis=1))
    assert zoo.build("covid-richards", totals, robust=True).warnings == []
    with pytest.raises(zoo.InputError, match="Drop --cumulate"):
        zoo.build("covid-richards", totals, cumulate=True)


def test_weekly_counts_that_have_only_grown_can_be_added_up_with_a_warning():
    weekly = new_cases(days=35).reshape(4, 5, 7).sum(axis=2)
    assert warnings_naming("drop --cumulate", as_table(weekly), cumulate=True)


def test_sparse_new_counts_are_not_taken_for_totals():
    sparse = np.zeros((2, 200), dtype=int)
    sparse[:, [90, 100, 110]] = 1, 3, 1
    assert not warnings_naming("--cumulate", as_table(sparse), cumulate=True)


def test_a_total_that_drops_to_zero_is_named():
    totals = new_cases().cumsum(axis=1)
    totals[1, -1] = 0
    assert warnings_naming("1 2020-05-29", as_table(totals), robust=True)


@pytest.mark.parametrize(("unit", "time", "gain"), [("well", "day", 5000), ("unit", "hours", 5000), ("unit", "day", 1)])
def test_readings_that_decline_are_fitted(unit, time, gain):
    """A gain of 5000 gives whole numbers, as a fluorescence reader does."""
    t = np.arange(60.0)
    readings = richards_curve(t, np.ones((4, 1)), 0.6, 10.0, 1.0) * np.exp(-0.04 * (t - 20).clip(0)) + 0.05
    readings = gain * (readings + np.random.default_rng(0).normal(0, 0.01, readings.shape))
    table = long_table(readings.round(3 if gain == 1 else 0), t).rename(columns={"unit": unit, "time": time})
    assert len(zoo.build("covid-richards", table, baseline=True).series.y) == readings.size


def test_noisy_whole_sizes_on_a_long_plateau_are_fitted():
    t = np.arange(200.0)
    sizes = np.random.default_rng(0).poisson(richards_curve(t, np.full((4, 1), 300.0), 0.4, 20.0, 1.0))
    assert len(zoo.build("covid-richards", long_table(sizes, t)).series.y) == sizes.size


@pytest.mark.slow
def test_added_up_counts_give_the_true_final_sizes():
    new = new_cases()
    fit = zoo.fit("covid-richards", as_table(new), robust=True, cumulate=True, **SHORT | {"draws": 100, "tune": 100})
    milestones = fit.tables()["milestones"]
    # By day 90 the true curves have under a thousandth of their cases still to come.
    assert (milestones["final_size"] >= new.sum(axis=1)).all()
    assert (milestones["final_size"] < new.sum(axis=1) + 0.01 * FINAL_SIZES).all()


@pytest.mark.slow
def test_added_up_counts_give_the_backtest_of_their_totals():
    totals = simulate(SPEC, {}, seed=1).data
    totals["cases"] = totals.groupby("region")["cases"].cummax()
    daily = totals.assign(cases=totals.groupby("region")["cases"].diff().fillna(totals["cases"]))
    with pytest.raises(zoo.InputError, match="--cumulate"):
        zoo.build("covid-richards", daily)

    added_up = zoo.backtest("covid-richards", daily, holdout=5, cumulate=True, **SHORT)
    pd.testing.assert_frame_equal(added_up, zoo.backtest("covid-richards", totals, holdout=5, **SHORT))
    assert added_up["method"].tolist() == ["model", "last_week"]
