"""The benchmark's verdicts and tables. Nothing here is timed."""

from pathlib import Path

import psutil
import pytest

from scripts.benchmark.commands import Timing, timed
from scripts.benchmark.results import AS_WRITTEN, HAND_TUNED, Result, longer
from scripts.benchmark.tables import tables

GOOD = Result(2.0, 1000.0, 1.002, distance=0.1)
SLOW = GOOD._replace(seconds=20.0)


def last_row(found):
    return next(tables(found)).splitlines()[-1].strip("| ").split(" | ")[2:]


def rates(written, tuned=(), gibbs=GOOD):
    peers = {kind: dict(zip("ab", own, strict=False)) for kind, own in ((AS_WRITTEN, written), (HAND_TUNED, tuned))}
    return last_row({"svar": {"gibbs": [gibbs] * 3, "paper": [], "steps": {}} | peers})


@pytest.mark.parametrize(
    ("change", "ratio"),
    [({"ess": 399.0}, "over 10"), ({"ess": 0.0}, "over 10"), ({"r_hat": 1.02}, "none"), ({"divergent": 0.02}, "none")],
)
def test_a_peer_that_has_not_converged_gives_a_bound_only_if_it_has_fewer_effective_draws(change, ratio):
    row = rates([[SLOW._replace(**change)]])
    assert row[:2] == ["500", "not run"] and "not converged in 20 s" in row[2] and row[3:] == [ratio, "not run", "none"]


def test_there_is_no_ratio_unless_gibbs_converged():
    assert rates([[SLOW]], gibbs=GOOD._replace(r_hat=1.1))[3] == "none"


def test_a_ratio_is_to_the_best_median_and_the_hand_tuned_one_is_never_the_larger():
    slow = [GOOD._replace(seconds=seconds) for seconds in (10.0, 20.0, 400.0)]
    assert rates([slow[2:], slow], [slow[:1]])[2:] == ["a: 2.5†<br>b: 50", "**10**", "a: 100†", "**5.0**"]
    assert rates([slow], [slow[2:]])[5] == "**10**"


def test_means_that_differ_beyond_monte_carlo_error_are_shown():
    assert "differs by 0.30 SD" in rates([[SLOW._replace(distance=0.3)]])[2]
    assert "differs" not in rates([[SLOW._replace(distance=0.3, ess=400.0)]], gibbs=GOOD._replace(ess=400.0))[2]


def test_a_peer_goes_on_until_it_has_a_margin_and_its_warm_up_is_a_small_share():
    assert longer(GOOD, 0.2) == 1
    short = [(GOOD, 0.6), (GOOD._replace(ess=450.0), 0.2), (GOOD._replace(r_hat=1.02), 0.2), (Result(2.0), 0.0)]
    assert all(longer(*own) > 1 for own in short)


@pytest.mark.parametrize(
    ("release", "shown"),
    [
        (Timing(50.0, 2.0, True), ["50 s, 12.5 U, 2.0 GB", "0.20"]),
        (Timing(50.0, 2.0, False, True), ["over 50 s, 2.0 GB so far", "under 0.20"]),
    ],
)
def test_a_release_that_was_stopped_gives_a_bound(release, shown):
    part = {"unit": 4.0, "rows": [("binary-mixture", "Rows", [Timing(10.0, 1.0, True), release])]}
    assert last_row({"rows": part}) == ["10 s, 2.5 U, 1.0 GB", *shown]


@pytest.mark.parametrize(
    ("second_peer", "mean"),
    [(GOOD._replace(seconds=80.0), "**20**"), (Result(80.0, ess=50.0), "over 20"), (GOOD._replace(r_hat=1.1), None)],
)
def test_the_geometric_mean_of_glmm_is_a_bound_if_any_ratio_is_and_needs_every_ratio(second_peer, mean):
    runs = {"glmm-a": GOOD, "glmm-a-nutpie": SLOW, "glmm-b": GOOD, "glmm-b-nutpie": second_peer, "glmm-b-bambi": SLOW}
    row = last_row({part: {"runs": [run]} for part, run in runs.items()})
    assert row[1] == mean if mean else row[1:] == ["none", "2.0 s", "20 s"]


def test_stopping_a_command_ends_its_workers(tmp_path: Path):
    code = "import os, time\nif not os.fork(): open('worker', 'w').write(str(os.getpid()))\ntime.sleep(600)"
    assert timed(tmp_path, "-c", code, time_limit=2.0).stopped
    worker = int((tmp_path / "worker").read_text())
    left = [process for process in psutil.process_iter() if process.pid == worker]
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in psutil.wait_procs(left, timeout=1)[1])
