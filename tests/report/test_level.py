"""`--level` reaches every number and every label, and changes no verdict."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import zoo
from tests.helpers import SAVED, SHORT, SHORT_FLAGS, draws_of, saved_fit
from tests.toy import toy_data


@pytest.mark.parametrize("name", SAVED)
def test_a_lower_level_narrows_every_interval_and_leaves_the_fit_as_it_was(name):
    fit = saved_fit(name)
    before = fit.tables()
    narrow_tables = fit.tables(level=0.5)
    for table, usual in before.items():
        pd.testing.assert_frame_equal(fit.tables()[table], usual)
        narrow = narrow_tables[table]
        assert (narrow["interval_level"] == 0.5).all() and "interval_level" not in usual
        for upper in usual.select_dtypes("float").filter(regex="_upper$").dropna(axis=1, how="all"):
            if table != "tipping":  # Its grid of shifts follows the interval.
                assert not (narrow[upper] > usual[upper]).any(), (table, upper)

    usual, narrow = fit.results().dropna(), fit.results(level=0.5)
    narrow = narrow.loc[usual.index]
    assert len(usual) and (narrow["level"] == 0.5).all()
    np.testing.assert_allclose(narrow["estimate"], usual["estimate"])
    assert ((narrow["lower"] > usual["lower"]) & (narrow["upper"] < usual["upper"])).all()


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.slow
def test_no_sentence_or_figure_names_the_default_level(name, undrawn, tmp_path):
    fit = saved_fit(name)
    page = fit.report(tmp_path / "report.html", level=0.975).read_text()
    labels = [text.get_text() for figure in fit.figures(level=0.975).values() for text in figure.findobj(Text)]
    named = re.findall(r"([\d.]+)% (?:credible )?(?:interval|band)", " ".join([page, *labels]))
    beside_the_runs_own = {"95"} if name == "grouped-covariance" else set()
    assert set(named) == {"97.5"} | beside_the_runs_own


def test_the_fixed_effects_interval_follows_the_level():
    row = saved_fit("poisson-panel").tables(level=0.95)["fixed_effects"].iloc[0]
    assert row["effect_upper"] - row["effect"] == pytest.approx(1.959964 * row["se"])


@pytest.mark.parametrize("level", [0.95, 0.89])
def test_the_summary_ends_in_the_draws_quantiles(level, toy):
    fit = zoo.fit("toy", **SHORT)
    summary = fit.summary(level=level)
    ends = [f"eti{100 * level:g}_{end}" for end in ("lb", "ub")]
    assert list(summary)[-2:] == ends and summary.columns.is_unique and "eti90_lb" not in summary
    expected = np.quantile(draws_of(fit)["sigma2"], [(1 - level) / 2, (1 + level) / 2])
    np.testing.assert_allclose(summary.loc["sigma2", ends], expected)


def test_a_run_keeps_its_level_and_can_be_reported_at_another(toy, cli, undrawn):
    status, out, _ = cli("fit", "toy", *SHORT_FLAGS, "--totals", "--level", 0.95, "--no-report", "--out", "run")
    assert status == 0 and "95% interval" in out
    assert "eti95_ub" in pd.read_csv("run/summary.csv") and pd.read_csv("run/totals.csv")["interval_level"][0] == 0.95

    fit = zoo.load("run")
    pd.testing.assert_frame_equal(fit.predict(), fit.predict(level=0.95))
    pd.testing.assert_frame_equal(fit.checks, zoo.fit("toy", totals=True, **SHORT).checks)

    results = Path("run/results.csv").read_text()
    status, out, _ = cli("report", "run", "--level", 0.8)
    assert status == 0 and "80% interval" in out and "keep their 95% intervals" in out
    assert "80% interval" in Path("run/report.html").read_text() and Path("run/results.csv").read_text() == results

    assert cli("fit", "toy", "--resume", "run", "--draws", 50, "--cores", 1, "--no-report")[0] == 0
    assert (pd.read_csv("run/results.csv")["level"] == 0.95).all()


def test_the_fits_of_each_value_take_a_level(toy):
    at_95 = zoo.fit("toy", toy_data(), by="part", level=0.95, **SHORT).summary()
    assert "eti95_lb" in at_95
    pd.testing.assert_frame_equal(zoo.fit("toy", toy_data(), by="part", **SHORT).summary(level=0.95), at_95)


def test_a_backtest_scores_the_intervals_of_its_level(toy, undrawn, tmp_path):
    for level in (0.9, 0.5):
        scores = zoo.backtest("toy", toy_data(n_units=12), level=level, out=tmp_path / str(level), **SHORT)
    usual, narrow = (pd.read_csv(tmp_path / folder / "forecasts.csv") for folder in ("0.9", "0.5"))
    assert ((narrow["lower"] > usual["lower"]) & (narrow["upper"] < usual["upper"])).all()
    assert narrow["crps"].equals(usual["crps"]) and "coverage90" not in scores
    assert scores.at[0, "coverage50"] == narrow["observed"].between(narrow["lower"], narrow["upper"]).mean()
    page = (tmp_path / "0.5" / "report.html").read_text()
    assert "50% interval" in page and "90% interval" not in page


@pytest.mark.parametrize("level", [95, 0, 1, "nan"])
def test_a_level_that_is_no_probability_is_refused_before_the_sampling(level, toy, cli):
    status, _, errors = cli("fit", "toy", "--level", level, "--out", "run")
    assert status == 2 and "--level must be between 0 and 1" in errors and not Path("run/posterior.nc").exists()
