"""A backtest's folder: its totals, its report, and going on after a kill."""

import multiprocessing
import os
import signal

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT, SHORT_FLAGS
from tests.io.publishers.test_population import CASES, RATE, raw
from tests.toy import toy_data
from zoo.numerics.scores import score_draws
from zoo.workflow.sampling.chains import Stepper

KEYWORDS = SHORT | {"data": toy_data(), "holdout": np.int64(2), "origins": 2, "no_report": True}


def test_totals_are_those_of_the_published_counts(cli, florida, tmp_path):
    data = florida.assign(state=np.where(florida["fips"] < "12060", "<b>north</b>", "south"))
    data.to_csv("data.csv", index=False)
    words = "--data", "data.csv", "--robust", "--holdout", 2, "--origins", 3, "--out", "b"
    status, out, _ = cli("backtest", "hiv-mixed", *words, *SHORT_FLAGS)
    assert status == 0 and "Totals:" in out
    published = data["cases"].fillna(2).groupby([data["state"], data["year"]]).sum()
    totals = pd.read_csv(tmp_path / "b/totals_forecasts.csv").set_index("method")
    last, own = totals.loc["last_value"], totals.loc["model"]
    np.testing.assert_allclose(np.exp(own["observed"]), published[[*zip(own["group"], own["time"], strict=True)]])
    np.testing.assert_allclose(np.exp(last["forecast"]), published[[*zip(last["group"], last["origin"], strict=True)]])
    scores = pd.read_csv(tmp_path / "b/totals_scores.csv").set_index(["method", "horizon"])
    errors = (own["forecast"] - own["observed"]) ** 2
    np.testing.assert_allclose(scores.loc["model", "mse"], errors.groupby(own["horizon"]).mean())
    assert scores["n"].eq(6).all() and pd.read_csv(tmp_path / "b/overall_scores.csv")["n"].eq(3).all()
    page = (tmp_path / "b/report.html").read_text(encoding="utf-8")
    assert "The share of outcomes inside each central interval" in page and "ewma" in page and "<b>north" not in page


def test_held_out_cells_of_a_raw_file_change_no_forecast(tmp_path):
    (frame, _), found = raw(), []
    late = (frame["Year"] == 2016) & (frame[CASES] > 0)
    changed = frame.assign(**{CASES: frame[CASES].mask(late, 3 * frame[CASES]), RATE: frame[RATE].mask(late, 7)})
    for k, data in enumerate((frame, changed)):
        zoo.backtest("hiv-svar", data, robust=True, out=tmp_path / str(k), no_report=True, **SHORT)
        found.append([pd.read_csv(tmp_path / str(k) / f"{name}forecasts.csv") for name in ("", "totals_")])
    for a, b in zip(*found, strict=True):
        pd.testing.assert_frame_equal(*(own[["method", "forecast", "lower", "upper"]] for own in (a, b)))
        assert not a["observed"].equals(b["observed"])


def test_a_killed_backtest_resumes_to_the_same_scores(toy, tmp_path, monkeypatch):
    advance = Stepper.advance
    origins_sampled = set()

    def die_at_the_last_origin(stepper, order):
        if stepper.model.data.time.max() == 2013:
            os.kill(os.getpid(), signal.SIGKILL)
        return advance(stepper, order)

    def note_origin(stepper, order):
        origins_sampled.add(stepper.model.data.time.max())
        return advance(stepper, order)

    def child():
        Stepper.advance = die_at_the_last_origin
        zoo.backtest("toy", out=tmp_path, **KEYWORDS)

    whole = zoo.backtest("toy", **KEYWORDS)
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL

    with pytest.raises(zoo.InputError, match="unfinished backtest"):
        zoo.backtest("toy", out=tmp_path, **KEYWORDS)
    for change in ({"noise": "gaussian"}, {"seed": 2}, {"holdout": 1}, {"origins": 1}, {"to": 2014}, {"draws": 50}):
        with pytest.raises(zoo.InputError, match="cannot be resumed"):
            zoo.backtest("toy", out=tmp_path, resume=True, **KEYWORDS | change)

    monkeypatch.setattr(Stepper, "advance", note_origin)
    pd.testing.assert_frame_equal(zoo.backtest("toy", out=tmp_path, resume=True, **KEYWORDS | {"seed": None}), whole)
    assert origins_sampled == {2013} and not list(tmp_path.glob("origin-*"))


@pytest.mark.slow
def test_a_run_and_a_backtest_share_a_folder(toy, cli, undrawn, tmp_path):
    for out, commands in (("a", ("fit", "backtest")), ("b", ("backtest", "fit"))):
        assert [cli(command, "toy", "--out", out, *SHORT_FLAGS)[0] for command in commands] == [0, 0]
        pages = [(tmp_path / out / name).read_text(encoding="utf-8") for name in ("report.html", "backtest.html")]
        assert ["Backtest:" in page for page in pages] == [False, True]


def test_the_chance_of_a_lower_count_is_uniform():
    rng = np.random.default_rng(0)
    pit = score_draws(rng.poisson(0.7, (400, 5000)), rng.poisson(0.7, 5000))["pit"]
    assert np.abs(np.histogram(pit, 5, (0, 1))[0] - 1000).max() < 4 * np.sqrt(800)
