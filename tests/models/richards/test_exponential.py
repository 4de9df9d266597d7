"""Doubling times and lag times. A laboratory needs the doubling time to within 15%."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT
from tests.models.richards.tables import long_table, plate
from zoo.models.richards.exponential import exponential_phase

HOURS = np.arange(65) / 4


def culture(bend, inoculum=0.01):
    """It rests for an hour, doubles every half hour until it is `bend` high, and then closes in on 1.2."""
    rate = np.log(2) / 0.5
    time_of_bend = 1 + np.log(bend / inoculum) / rate
    exponential = inoculum * np.exp(rate * (HOURS - 1).clip(0))
    closing = 1.2 - (1.2 - bend) * np.exp(-rate * bend / (1.2 - bend) * (HOURS - time_of_bend))
    return np.where(time_of_bend > HOURS, exponential, closing)


def medians(growth, blank, noise, is_blank_zero):
    """The median doubling time and lag time of each of twelve noisy wells."""
    rng = np.random.default_rng(0)
    shares = np.tile((growth - growth[0]) / (growth[-1] - growth[0]), (200, 1))
    wells = rng.normal(blank + growth, noise, (12, len(HOURS)))
    return np.median([exponential_phase(HOURS, y, shares, is_blank_zero, rng) for y in wells], axis=2).T


@pytest.mark.parametrize(("bend", "inoculum"), [(0.45, 0.01), (0.15, 0.01), (0.45, 0.05)])
def test_the_exponential_phase_is_found_whatever_follows_it(bend, inoculum):
    doubling_time, lag_time = medians(culture(bend, inoculum), 0.09, 0.003, is_blank_zero=False)
    assert np.median(doubling_time) == pytest.approx(0.5, rel=0.15)
    assert np.median(lag_time) == pytest.approx(1, abs=0.25)  # The readings are a quarter of an hour apart.


def test_with_the_blank_subtracted_the_lag_is_that_of_the_tangent_on_the_log_scale():
    """Baranyi and Roberts's culture, in which few cells grow at first, has no flat start to show its lag of 2."""
    unlimited = 1 - np.exp(-2) + np.exp(HOURS - 2)
    doubling_time, lag_time = medians(0.02 * unlimited / (1 + 0.02 * (unlimited - 1)), 0, 0.001, is_blank_zero=True)
    assert doubling_time == pytest.approx(np.log(2), rel=0.15)
    assert lag_time == pytest.approx(2, abs=0.25)


def test_a_step_between_two_readings_has_no_doubling_time():
    step = np.where(HOURS > 5, 1.0, 0.0)
    phase = exponential_phase(HOURS, step, np.tile(step, (10, 1)), False, np.random.default_rng(0))
    assert np.isnan(phase).all()


@pytest.mark.slow
@pytest.mark.parametrize("is_logistic", [False, True])
def test_a_plate_gets_its_doubling_time_in_the_words_of_a_laboratory(is_logistic, undrawn, tmp_path):
    rng = np.random.default_rng(1)
    table = plate(rng) if is_logistic else long_table(rng.normal(0.09 + culture(0.15), 0.004, (8, 65)), HOURS)
    wide = table.assign(unit=[f"A{well + 1}" for well in table["unit"]]).pivot(index="time", columns="unit", values="y")
    fit = zoo.fit("covid-richards", wide.reset_index(), baseline=True, **SHORT | {"draws": 100, "tune": 100})

    doubling_time = fit.tables()["milestones"]["doubling_time"]
    assert doubling_time.median() == pytest.approx(np.log(2) / 0.6 if is_logistic else 0.5, rel=0.15)
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The median doubling time of 8 wells" in page
    assert not [word for word in (" cases", "pidemic", "Cumulative count", "this wave") if word in page]


@pytest.mark.slow
def test_a_real_plate_agrees_with_a_sliding_log_linear_fit(real_data):
    """The windows have five readings, each at least 0.02 above the well's lowest."""
    readings = pd.read_csv(real_data / "plates" / "ER1_PM1-1.txt", sep="\t", index_col=0).iloc[::8].T
    hours = readings.index.astype(float) / 3600
    table = readings.reset_index(drop=True).assign(time=hours)
    fit = zoo.fit("covid-richards", table, baseline=True, **SHORT | {"draws": 100, "tune": 100})

    growth = readings - readings.min()
    log_growth = np.log(growth.where(growth > 0.02))
    slopes = log_growth.rolling(5).apply(lambda window: np.polyfit(hours[:5], window, 1)[0], raw=True)
    ratio = fit.tables()["milestones"].set_index("unit")["doubling_time"] / (np.log(2) / slopes.max())
    assert ratio.median() == pytest.approx(1, rel=0.15)
