"""The checks of a curve's shape, and their remedies."""

import numpy as np
import pandas as pd

import zoo
from tests.models.richards.tables import dates, long_table, plate
from zoo.models.richards import checks
from zoo.models.richards.curve import richards_curve


def waves(rng, second_size=9000.0):
    t = np.arange(200)
    totals = richards_curve(t, 5000.0, 0.15, 40.0, 1.0) + richards_curve(t, second_size, 0.12, 150.0, 1.0)
    means = rng.uniform(0.7, 1.5, (4, 1)) * np.diff(totals, prepend=0)
    return long_table(rng.poisson(means * rng.gamma(10, 0.1, means.shape)).cumsum(axis=1), dates(200))


def failed(table, **settings):
    """The remedy of each failed check of the data, by name."""
    data_checks = zoo.build("covid-richards", table, **settings).checks_of_data()
    return {check.name: check.remedy for check in data_checks if not check.passed}


def test_a_raised_start_and_a_second_wave_are_found_and_their_remedies_hold():
    for rng in np.random.default_rng(0).spawn(10):
        assert failed(plate(rng, blank=0)) == {}
        assert failed(waves(rng, second_size=0)) == {}
        assert failed(plate(rng), robust=True) == {}
        assert "--baseline" in failed(plate(rng))["start"]

        table = waves(rng)
        trough = failed(table)["one wave"].partition("--to ")[2][:10]
        assert "2020-05-10" < trough < "2020-06-20"
        assert failed(table, to=trough) == {}
        assert list(failed(table, from_=trough)) == ["start"]
        assert failed(table, from_=trough, baseline=True) == {}


def test_a_decline_is_found_and_its_remedy_keeps_the_plateau():
    for rng in np.random.default_rng(3).spawn(10):
        table = plate(rng)
        table["y"] -= 0.04 * (table["time"] - 18).clip(0)
        remedies = failed(table, baseline=True)
        assert list(remedies) == ["decline"]

        last_time = remedies["decline"].partition("--to ")[2].split()[0].rstrip(".")
        assert 16 <= float(last_time) <= 19
        assert failed(table, baseline=True, to=last_time) == {}


def test_a_culture_that_dies_back_to_its_start_is_no_blank():
    table = plate(np.random.default_rng(4))
    table["y"] = 0.15 + (table["y"] - 0.15) * ((22 - table["time"]) / 7).clip(0, 1)
    assert "decline" in failed(table, baseline=True)
    assert zoo.build("covid-richards", table.rename(columns={"unit": "well"}), baseline=True).warnings == []


def test_runs_are_found_in_the_errors_of_a_running_total():
    rng = np.random.default_rng(1)
    series = zoo.build("covid-richards", plate(rng)).series
    for noise in rng.normal(size=(20, 8, 49)):
        assert checks.runs(series, pd.Series(noise.ravel())).passed
        assert not checks.runs(series, pd.Series(noise.cumsum(axis=1).ravel())).passed


def test_a_blank_well_is_named_and_is_no_unbent_curve():
    rng = np.random.default_rng(2)
    table = plate(rng)
    table.loc[table["unit"] == 3, "y"] = rng.normal(0.15, 0.01, 49)
    assert "No growth beyond noise in 3." in zoo.build("covid-richards", table, baseline=True).warnings[0]
    assert failed(table, baseline=True) == {}
