"""Sampling until convergence, and what survives a kill, an interrupt, a dead worker and a full disk."""

import errno
import json
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import zoo
from tests.helpers import SHORT, SHORT_FLAGS, assert_same_draws, read_florida, slow_after_first, wait_until
from zoo.errors import WorkerError
from zoo.models import MODELS
from zoo.models.base import Effort
from zoo.models.hiv.svar.gibbs import schemes
from zoo.models.hiv.svar.model import Svar
from zoo.workflow.folder import checkpoint, storage
from zoo.workflow.folder.outputs import RECORD
from zoo.workflow.sampling import rounds as sampling
from zoo.workflow.sampling.chains import Stepper
from zoo.workflow.sampling.executor import each_result

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these tests fork, and send signals")
QUICK = {"rho": "independent", "where": {"fips": [12001, 12011, 12031, 12057]}, "seed": 1, "cores": 1}


@pytest.fixture
def eager(monkeypatch):
    """A checkpoint after every block of draws."""
    monkeypatch.setattr(sampling, "STRETCH_SECONDS", 0.0)
    monkeypatch.setattr(checkpoint, "LEAST_SECONDS", 0.0)
    monkeypatch.setattr(checkpoint, "SHARE", np.inf)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The folder of a short run on Florida."""
    folder = tmp_path_factory.mktemp("finished")
    zoo.fit("hiv-svar", read_florida(), out=folder, **SHORT)
    return folder


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def killed(moment, model, **settings):
    """Fit in another process, which gets SIGKILL when `moment(order)` holds, or half way through writing the
    second file whose name has `moment` in it."""
    advance, sync, written = Stepper.advance, os.fsync, []

    def advance_or_die(self, order):
        return die() if moment(order) else advance(self, order)

    def sync_or_die(file):
        written.extend([file] * (moment in os.readlink(f"/proc/self/fd/{file}")))
        if len(written) == (1 if moment == storage.POSTERIOR else 2):
            os.ftruncate(file, os.fstat(file).st_size // 2)
            die()
        sync(file)

    def child():
        Stepper.advance, os.fsync = (advance_or_die, sync) if callable(moment) else (advance, sync_or_die)
        zoo.fit(model, **settings)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL


def saved_chains(folder):
    return [chain[1:] for chain in json.loads((folder / "checkpoint/state.json").read_text())["progress"]["chains"]]


@pytest.mark.parametrize(
    ("model", "sampler"),
    [pytest.param(name, "gibbs", marks=slow_after_first(k)) for k, name in enumerate(MODELS)]
    + [pytest.param("hiv-mixed", "paper", marks=pytest.mark.slow)],
)
def test_a_run_killed_again_and_again_resumes_to_the_same_draws(model, sampler, eager, tmp_path):
    how = SHORT | {"sampler": sampler, "draws": 50}
    whole, how = zoo.fit(model, **how), how | {"out": tmp_path, "resume": True}
    killed(lambda order: order.chain.warmed == 10, model, **how)
    assert saved_chains(tmp_path) == [[10, 0], [10, 0]]
    killed(lambda order: order.chain.drawn == 20, model, **how)
    assert saved_chains(tmp_path) == [[20, 20], [20, 20]]
    for file in ("draws-", "state.json", storage.POSTERIOR):
        killed(file, model, **how)
    assert_same_draws(zoo.fit(model, out=tmp_path, resume=True), whole)
    assert [path.name for path in tmp_path.iterdir() if path.name.startswith((".", "checkpoint"))] == [RECORD]


@pytest.mark.parametrize("sampler", ["gibbs", pytest.param("nuts", marks=[pytest.mark.slow, pytest.mark.numba])])
def test_extending_a_finished_run_gives_the_longer_runs_draws(sampler, tmp_path):
    how = QUICK | {"sampler": sampler, "tune": 30, "chains": 2}
    zoo.fit("hiv-svar", draws=25, out=tmp_path, **how)
    longer = zoo.fit("hiv-svar", draws=60, out=tmp_path, resume=True)
    assert_same_draws(longer, zoo.fit("hiv-svar", draws=60, **how))
    assert_same_draws(longer, zoo.load(tmp_path))


@pytest.mark.slow
def test_a_run_goes_on_until_it_converges_with_bounded_draws_and_by_its_seed_alone(monkeypatch, tmp_path):
    monkeypatch.setattr(Svar, "effort", lambda self, sampler: Effort(300, 50, 1))
    monkeypatch.setattr(schemes, "uses_hmc", lambda inputs: False)  # with that move, one round is enough
    fit = zoo.fit("hiv-svar", **QUICK)
    posterior, summary = fit.idata.posterior, fit.summary()
    assert posterior.attrs["stopped_by"] == "convergence" and posterior.attrs["thin"] > 1
    assert posterior.sizes["draw"] == 600  # it doubles once, and is thinned from then on
    assert summary["r_hat"].max() <= 1.01 and summary[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    killed(lambda order: order.thin > 1, "hiv-svar", out=tmp_path, **QUICK)
    assert_same_draws(zoo.fit("hiv-svar", out=tmp_path, resume=True, cores=2), fit)
    more = zoo.fit("hiv-svar", out=tmp_path, resume=True, target_ess=1500)
    assert more.summary()[["ess_bulk", "ess_tail"]].min(axis=None) >= 1500
    assert_same_draws(more, zoo.fit("hiv-svar", target_ess=1500, **QUICK))


@pytest.mark.slow
def test_the_time_limit_ends_a_run_and_says_so(cli):
    status, out, _ = cli("fit", "hiv-svar", "--max-time", "0s", "--out", "run", "--no-report", "--seed", 1)
    text = " ".join(out.split())
    assert status == 0 and text.startswith("WARNING: NOT CONVERGED")
    assert re.search(r"Worst: \S+ \(R-hat.*The time limit ended the run", text)
    assert cli("fit", "hiv-svar", "--resume", "run", "--no-report")[1].startswith("Converged")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": "common"}, r"--rho \(spatial, not common\)"),
        ({"prior": {"tau2_scale": 3}}, r"--prior tau2_scale \(2.0, not 3.0\)"),
        ({"seed": 2}, r"--seed \(1, not 2\)"),
        ({"to": 2014}, r"the data \(536 rows, not 469\)"),
        ({"covariates": "pct_poverty"}, "--covariates"),
        ({"population": 1}, r"the data \(the values of population\)"),
        ({"adjacency": [(str(12001 + 2 * k), "12001") for k in range(67)]}, "--adjacency"),
        ({"draws": 20}, "cannot shorten"),
        ({"force": True}, "Give one of them"),
    ],
)
def test_a_different_run_is_refused_by_name(change, message, finished, florida, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    before, change = (tmp_path / "posterior.nc").read_bytes(), dict(change)
    florida["population"] += change.pop("population", 0)
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit("hiv-svar", florida, out=tmp_path, resume=True, **SHORT | change)
    assert (tmp_path / "posterior.nc").read_bytes() == before and not (tmp_path / "checkpoint").exists()


@pytest.mark.slow
def test_an_unfinished_run_is_not_lost_and_a_damaged_one_is_refused(eager, tmp_path):
    killed(lambda order: order.chain.drawn == 20, "hiv-svar", out=tmp_path, **SHORT)
    with pytest.raises(zoo.InputError, match=r"unfinished run.*--resume"):
        zoo.fit("hiv-svar", out=tmp_path, **SHORT)
    with pytest.raises(zoo.InputError, match="not finished"):
        zoo.load(tmp_path)
    for name, content, message in [
        ("draws-0-0.npz", b"PK", "damaged"),
        ("state.json", b'{"format": 1', "damaged"),
        ("request.json", b'{"format": 99}', "newer format"),
    ]:
        (tmp_path / "checkpoint" / name).write_bytes(content)
        with pytest.raises(zoo.InputError, match=message):
            zoo.fit("hiv-svar", out=tmp_path, resume=True)
    assert_same_draws(zoo.fit("hiv-svar", out=tmp_path, force=True, **SHORT), zoo.fit("hiv-svar", **SHORT))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_a_signal_leaves_no_process_behind_and_two_runs_cannot_share_a_folder(number, cli, tmp_path):
    words = ["fit", "hiv-svar", "--draws", "5000", "--thin", "500", "--tune", "0", "--cores", "2", "--out", "run"]
    process = subprocess.Popen([sys.executable, "-m", "zoo", *words], stderr=subprocess.PIPE, start_new_session=True)
    try:
        state = tmp_path / "run/checkpoint/state.json"
        wait_until(lambda: state.exists() and min(drawn for _, drawn in saved_chains(tmp_path / "run")) >= 10)
        status, _, err = cli(*words, "--force")
        assert status == 2 and "Another run is using" in err
        workers = psutil.Process(process.pid).children()
        assert len(workers) == 2
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)  # a terminal signals the group
        err = process.communicate(timeout=300)[1].decode()
    finally:
        process.kill()
    wait_until(lambda: not any(own.is_running() and own.status() != psutil.STATUS_ZOMBIE for own in workers))
    if number == signal.SIGINT:
        assert process.returncode == 1 and "--resume" in err and "Traceback" not in err
        assert 10 <= zoo.load("run").idata.posterior.sizes["draw"] < 5000


def fragile(folder, item):
    """Item 1 kills its worker once, and item 2 always."""
    if item == 2 or (item == 1 and not (folder / "died").exists()):
        (folder / "died").touch()
        die()
    return item


def test_a_dead_workers_task_is_done_again_and_takes_no_other_with_it(tmp_path):
    assert dict(each_result(fragile, tmp_path, [0, 1, 3], 2)) == {0: 0, 1: 1, 2: 3}
    results = dict(each_result(fragile, tmp_path, [0, 1, 2, 3], 2))
    assert isinstance(results.pop(2), WorkerError) and results == {0: 0, 1: 1, 3: 3}


@pytest.mark.slow
def test_a_full_disk_damages_nothing_and_loses_no_posterior(cli, monkeypatch, tmp_path):
    words, sync = ["fit", "hiv-svar", *SHORT_FLAGS, "--no-report", "--out", "run"], os.fsync
    cli(*words)
    before = {path: path.read_bytes() for path in Path("run").iterdir()}

    def full(file):
        if re.search(r"/run/(\.posterior|checkpoint/\.draws)", os.readlink(f"/proc/self/fd/{file}")):
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(file)

    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    status, _, err = cli(*words, "--force", "--rho", "common")
    assert status == 1 and "No space left" in err and "cannot write a checkpoint" in err
    assert all(path.read_bytes() == content for path, content in before.items())
    (spare,) = tmp_path.glob("zoo-run-*")
    assert zoo.load(spare).model.options["rho"] == "common"


def test_a_failing_report_loses_no_posterior(cli, monkeypatch):
    monkeypatch.setattr(Svar, "sections", lambda *_: 1 / 0)
    status, _, err = cli("fit", "hiv-svar", *SHORT_FLAGS, "--out", "run")
    assert status == 1 and "The report failed" in err
    assert zoo.load("run").idata.posterior.sizes["draw"] == SHORT["draws"]


@pytest.mark.slow
def test_by_fits_each_value_as_where_would_and_survives_a_failure(florida, cli):
    florida["part"] = np.where(florida["fips"] < "12060", "a/b", np.where(florida["fips"] < "12131", "..", "empty"))
    florida.assign(cases=florida["cases"].mask(florida["part"] == "empty")).to_csv("d.csv", index=False)
    words = ["fit", "hiv-svar", "--data", "d.csv", "--by", "part", "--out", "run", "--no-report"]
    status, out, _ = cli(*words, "--draws", 40, "--tune", 20, "--thin", 1, "--chains", 2, "--seed", 1)
    fits = pd.read_csv("run/fits.csv", index_col="part")
    assert status == 1 and "part empty: FAILED" in out and "nothing to fit" in fits.at["empty", "detail"]
    alone = zoo.fit("hiv-svar", "d.csv", where={"part": ".."}, **SHORT)
    assert_same_draws(zoo.load(Path("run") / fits.at["..", "folder"]), alone)
    combined = pd.read_csv("run/summary.csv", index_col=["part", "quantity"])
    np.testing.assert_allclose(combined.loc["..", "mean"], alone.summary()["mean"])
    assert set(zoo.fit("hiv-svar", "d.csv", by="part", out="run", resume=True)) == {"..", "a/b"}


@pytest.mark.slow
def test_origins_roll_back_one_period_at_a_time(tmp_path):
    pooled = zoo.backtest("hiv-svar", origins=2, out=tmp_path, **SHORT | {"cores": 2}).set_index("method")
    each = pd.read_csv(tmp_path / "origins.csv", index_col=["origin", "method"])
    for origin in (2013, 2014):
        alone = zoo.backtest("hiv-svar", to=origin + 1, **SHORT).set_index("method")
        np.testing.assert_allclose(each.loc[origin, ["n", "mse", "crps"]], alone[["n", "mse", "crps"]])
    own = each.xs("model", level="method")
    assert pooled.at["model", "mse"] == pytest.approx(np.average(own["mse"], weights=own["n"]))


def test_a_users_own_files_in_the_folder_are_left_alone(tmp_path):
    (tmp_path / "checkpoint").mkdir()
    own = [tmp_path / "checkpoint/weights.npz", tmp_path / ".notes.tmp"]
    for path in own:
        path.write_text("mine")
    zoo.fit("hiv-svar", out=tmp_path, **SHORT)
    assert [path.read_text() for path in own] == ["mine", "mine"]


@pytest.mark.slow
def test_an_extension_killed_before_its_first_checkpoint_starts_from_the_saved_run(monkeypatch, tmp_path):
    zoo.fit("hiv-svar", out=tmp_path, **SHORT)
    killed(lambda order: order.draws == 60, "hiv-svar", out=tmp_path, resume=True, draws=60, cores=1)
    (tmp_path / "checkpoint/state.json").unlink()
    whole = zoo.fit("hiv-svar", **SHORT | {"draws": 60})
    monkeypatch.setattr(Stepper, "begin", lambda *_: pytest.fail("it began again"))
    assert_same_draws(zoo.fit("hiv-svar", out=tmp_path, resume=True), whole)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_stopped_replacement_leaves_the_earlier_run_and_a_termination_is_passed_on(number, monkeypatch, tmp_path):
    first, advance, heard = zoo.fit("hiv-svar", out=tmp_path, **SHORT), Stepper.advance, []
    before = signal.signal(signal.SIGTERM, lambda *_: heard.append(saved_chains(tmp_path)))
    with monkeypatch.context() as patch:
        patch.setattr(Stepper, "advance", lambda *given: (signal.raise_signal(number), advance(*given))[1])
        zoo.fit("hiv-svar", out=tmp_path, force=True, **SHORT | {"seed": 2})
    signal.signal(signal.SIGTERM, before)
    assert len(heard) == (number == signal.SIGTERM)
    assert_same_draws(zoo.load(tmp_path), first)
    assert_same_draws(zoo.fit("hiv-svar", out=tmp_path, resume=True), zoo.fit("hiv-svar", **SHORT | {"seed": 2}))


@pytest.mark.slow
def test_by_resumes_only_its_own_whole_fits(florida, tmp_path):
    florida["mean"], how = np.where(florida["fips"] < "12060", "a", "b"), SHORT | {"by": "mean", "out": tmp_path}
    zoo.fit("hiv-svar", florida, **how)
    with pytest.raises(zoo.InputError, match="fits of a --by command"):
        zoo.fit("hiv-svar", out=tmp_path, resume=True)
    with pytest.raises(zoo.InputError, match="already exists"):
        zoo.fit("hiv-svar", florida, resume=True, **how | {"out": tmp_path / "a"})
    killed(storage.POSTERIOR, "hiv-svar", data=florida, force=True, **how | {"seed": 2})
    for damage in (lambda: None, lambda: (tmp_path / "b/posterior.nc").write_bytes(b"")):
        damage()
        fits = zoo.fit("hiv-svar", florida, by="mean", out=tmp_path, resume=True, cores=1)
        assert_same_draws(fits["b"], zoo.fit("hiv-svar", florida, where="mean=b", **SHORT | {"seed": 2}))
    assert list(fits.summary()["mean_value"].unique()) == ["a", "b"]
