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
from tests.helpers import ROOT, SHORT, SHORT_FLAGS, assert_same_draws, wait_until
from tests.toy import Toy, ToyStep, toy_data
from zoo.errors import WorkerError
from zoo.models import MODELS
from zoo.workflow.folder import checkpoint, storage
from zoo.workflow.folder.outputs import RECORD
from zoo.workflow.inputs import request
from zoo.workflow.sampling import chains, rounds
from zoo.workflow.sampling.chains import Stepper
from zoo.workflow.sampling.executor import each_result
from zoo.workflow.sampling.state import Chain, Progress

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="these tests fork, and send signals"),
    pytest.mark.usefixtures("toy"),
]


@pytest.fixture
def eager(monkeypatch):
    """A checkpoint after every block of draws."""
    monkeypatch.setattr(rounds, "STRETCH_SECONDS", 0.0)
    monkeypatch.setattr(checkpoint, "LEAST_SECONDS", 0.0)
    monkeypatch.setattr(checkpoint, "SHARE", np.inf)


@pytest.fixture(scope="module")
def finished(toy, tmp_path_factory):
    """The folder of a short run."""
    folder = tmp_path_factory.mktemp("finished")
    zoo.fit("toy", toy_data(), out=folder, **SHORT)
    return folder


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def fit_until_killed(prepare, model, **keywords):
    """Fit in a forked process, which calls `prepare` first and must end by SIGKILL."""

    def child():
        prepare()
        zoo.fit(model, **keywords)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL


def when(condition):
    """Prepare to die at the first stretch of sampling whose order meets a condition."""
    advance = Stepper.advance

    def advance_or_die(stepper, order):
        return die() if condition(order) else advance(stepper, order)

    return lambda: setattr(Stepper, "advance", advance_or_die)


def while_writing(name, occasion):
    """Prepare to die half way through writing a file whose name contains `name`, on the given occasion."""
    fsync = os.fsync
    occasions = []

    def fsync_or_die(descriptor):
        if name in os.readlink(f"/proc/self/fd/{descriptor}"):
            occasions.append(descriptor)
        if len(occasions) == occasion:
            os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
            die()
        fsync(descriptor)

    return lambda: setattr(os, "fsync", fsync_or_die)


def saved_chains(folder):
    """Each chain's warm-up draws and other draws in the checkpoint."""
    state = json.loads((folder / "checkpoint/state.json").read_text())
    return [[warmed, drawn] for _, warmed, drawn in state["progress"]["chains"]]


def test_a_run_killed_again_and_again_resumes_to_the_same_draws(eager, tmp_path):
    keywords = SHORT | {"draws": 50}
    whole = zoo.fit("toy", **keywords)

    keywords |= {"out": tmp_path, "resume": True}
    fit_until_killed(when(lambda order: order.chain.warmed == 10), "toy", **keywords)
    assert saved_chains(tmp_path) == [[10, 0], [10, 0]]
    fit_until_killed(when(lambda order: order.chain.drawn == 20), "toy", **keywords)
    assert saved_chains(tmp_path) == [[20, 20], [20, 20]]
    for name, occasion in (("draws-", 2), ("state.json", 2), (storage.POSTERIOR, 1)):
        fit_until_killed(while_writing(name, occasion), "toy", **keywords)

    assert_same_draws(zoo.fit("toy", out=tmp_path, resume=True), whole)
    assert [path.name for path in tmp_path.iterdir() if path.name.startswith((".", "checkpoint"))] == [RECORD]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "sampler"), [*((name, "gibbs") for name in MODELS), ("hiv-mixed", "paper")])
def test_every_models_steps_resume_from_a_kill_to_the_same_draws(model, sampler, eager, tmp_path):
    keywords = SHORT | {"sampler": sampler}
    whole = zoo.fit(model, **keywords)

    keywords |= {"out": tmp_path, "resume": True}
    fit_until_killed(when(lambda order: order.chain.warmed == 10), model, **keywords)
    fit_until_killed(when(lambda order: order.chain.drawn == 20), model, **keywords)
    assert saved_chains(tmp_path) == [[20, 20], [20, 20]]
    assert_same_draws(zoo.fit(model, out=tmp_path, resume=True), whole)


@pytest.mark.parametrize("sampler", ["gibbs", pytest.param("nuts", marks=[pytest.mark.slow, pytest.mark.numba])])
def test_extending_a_finished_run_gives_the_longer_runs_draws(sampler, tmp_path):
    keywords = {"sampler": sampler, "tune": 30, "chains": 2, "seed": 1, "cores": 1}
    zoo.fit("toy", draws=25, out=tmp_path, **keywords)
    longer = zoo.fit("toy", draws=60, out=tmp_path, resume=True)
    assert_same_draws(longer, zoo.fit("toy", draws=60, **keywords))
    assert_same_draws(longer, zoo.load(tmp_path))


@pytest.mark.parametrize("change", ["revision", "layout"])
def test_chains_of_other_steps_keep_their_draws_and_warm_up_again(change, finished, monkeypatch, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    before = zoo.load(tmp_path).idata["posterior"].to_dataset()
    update = ToyStep.update

    def update_with_a_new_statistic(step, values):
        step.stats["added"] = 1.0
        return update(step, values)

    monkeypatch.setattr(ToyStep, "update", update_with_a_new_statistic)
    if change == "revision":
        monkeypatch.setattr(chains, "STEPS_REVISION", chains.STEPS_REVISION + 1)
    else:
        monkeypatch.setattr(ToyStep, "initial_adaptation", lambda step: {"count": 0, "scales": np.ones(2)})
    monkeypatch.setattr(ToyStep, "setup_chain", counting_from(1000))

    after = zoo.fit("toy", out=tmp_path, resume=True, draws=60, cores=1).idata
    assert after["posterior"].to_dataset().isel(draw=slice(40)).equals(before)
    np.testing.assert_array_equal(after["sample_stats"]["sweeps_tuned"][0], [20] * 40 + [1020] * 20)
    np.testing.assert_array_equal(after["sample_stats"]["added"][0], [np.nan] * 40 + [1] * 20)


def counting_from(first):
    """A `setup_chain` whose fresh adaptation can be told from the saved one."""
    setup_chain = ToyStep.setup_chain

    def set_up(step, rng, tune, draws):
        setup_chain(step, rng, tune, draws)
        step.adaptation["count"] = first

    return set_up


def test_thinning_loses_no_divergence():
    progress = Progress(tune=0, thin=1, size=4, chains=[Chain("")])
    counts = np.array([1.0, 0, 2, 1])
    progress.store(0, 0, {"sample_stats/divergences_hmc": counts, "sample_stats/accept_hmc": counts})
    progress.halve(forget=0)
    assert progress.columns["sample_stats/divergences_hmc"][0, :2].tolist() == [1, 3]
    assert progress.columns["sample_stats/accept_hmc"][0, :2].tolist() == [0, 1]


def test_a_run_goes_on_until_it_converges_with_bounded_draws_and_by_its_seed_alone(tmp_path):
    keywords = {"data": toy_data(n_units=2), "persistence": 0.8, "seed": 1, "cores": 1}
    fit = zoo.fit("toy", **keywords)
    posterior = fit.idata.posterior
    assert posterior.attrs["stopped_by"] == "convergence" and posterior.attrs["thin"] > 1
    assert posterior.sizes["draw"] <= 600  # It may double once, and is thinned from then on.
    assert fit.summary()["r_hat"].max() <= 1.01 and fit.summary()[["ess_bulk", "ess_tail"]].min(axis=None) >= 400

    fit_until_killed(when(lambda order: order.thin > 1), "toy", out=tmp_path, **keywords)
    assert_same_draws(zoo.fit("toy", out=tmp_path, resume=True, cores=2), fit)

    more = zoo.fit("toy", out=tmp_path, resume=True, target_ess=1500)
    assert more.summary()[["ess_bulk", "ess_tail"]].min(axis=None) >= 1500
    assert_same_draws(more, zoo.fit("toy", target_ess=1500, **keywords))


def test_the_time_limit_ends_a_run_and_says_so(cli):
    status, out, _ = cli("fit", "toy", "--max-time", "0s", "--out", "run", "--no-report", "--seed", 1, "--cores", 1)
    text = " ".join(out.split())
    assert status == 0 and text.startswith("WARNING: NOT CONVERGED")
    assert re.search(r"Worst: \S+ \(R-hat.*The time limit ended the run", text)
    assert "Converged." in cli("fit", "toy", "--resume", "run", "--no-report", "--cores", 1)[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise": "gaussian"}, r"--noise \(normal, not gaussian\)"),
        ({"robust": True}, r"--totals \(False, not True\)"),
        ({"prior": {"sigma2_scale": 3}}, r"--prior sigma2_scale \(2.0, not 3.0\)"),
        ({"seed": 2}, r"--seed \(1, not 2\)"),
        ({"to": 2014}, r"the data \(32 rows, not 28\)"),
        ({"covariates": "part"}, "--covariates"),
        ({"data": toy_data(seed=1)}, r"the data \(the values of y\)"),
        ({"draws": 20}, "cannot shorten"),
        ({"force": True}, "Give one of them"),
    ],
)
def test_a_different_run_is_refused_by_name(change, message, finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    before = (tmp_path / "posterior.nc").read_bytes()
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit("toy", out=tmp_path, resume=True, **SHORT | {"data": toy_data()} | change)
    assert (tmp_path / "posterior.nc").read_bytes() == before and not (tmp_path / "checkpoint").exists()


def test_a_repeated_command_resumes_although_the_reading_rules_have_changed(monkeypatch, tmp_path):
    file = tmp_path / "data.csv"
    toy_data().to_csv(file, index=False)
    keywords = SHORT | {"out": tmp_path / "run", "resume": True}
    zoo.fit("toy", file, **keywords)

    fitted_table = request.fitted_table
    monkeypatch.setattr(request, "fitted_table", lambda *given: fitted_table(*given).take(np.arange(30)))
    assert len(zoo.fit("toy", file, **keywords | {"draws": 50}).model.dataset.table) == 32

    # A data frame has no fingerprint, so it is read again, and the error gives the way on.
    with pytest.raises(zoo.InputError, match=r"32 rows, not 30.*reads the data differently.*--resume"):
        zoo.fit("toy", toy_data(), **keywords | {"draws": 60})
    assert zoo.fit("toy", **keywords | {"draws": 60}).idata.posterior.sizes["draw"] == 60

    monkeypatch.undo()
    toy_data(seed=1).to_csv(file, index=False)
    with pytest.raises(zoo.InputError, match="the values of y"):
        zoo.fit("toy", file, **keywords | {"draws": 60})


def test_an_unfinished_run_is_not_lost_and_a_damaged_one_is_refused(eager, tmp_path):
    fit_until_killed(when(lambda order: order.chain.drawn == 20), "toy", out=tmp_path, **SHORT)
    with pytest.raises(zoo.InputError, match=r"unfinished run.*--resume"):
        zoo.fit("toy", out=tmp_path, **SHORT)
    with pytest.raises(zoo.InputError, match="not finished"):
        zoo.load(tmp_path)

    for name, content, message in [
        ("draws-0-0.npz", b"PK", "damaged"),
        ("state.json", b'{"format": 1', "damaged"),
        ("request.json", b'{"format": 99}', "newer format"),
    ]:
        (tmp_path / "checkpoint" / name).write_bytes(content)
        with pytest.raises(zoo.InputError, match=message):
            zoo.fit("toy", out=tmp_path, resume=True)
    assert_same_draws(zoo.fit("toy", out=tmp_path, force=True, **SHORT), zoo.fit("toy", **SHORT))


@pytest.mark.slow
@pytest.mark.parametrize(("number", "cores"), [(signal.SIGINT, 2), (signal.SIGKILL, 2), (signal.SIGTERM, 1)])
def test_a_signal_leaves_no_process_behind_and_two_runs_cannot_share_a_folder(number, cores, cli, tmp_path):
    words = ["fit", "toy", "--draws", "5000", "--thin", "500", "--tune", "0", "--cores", str(cores), "--out", "run"]
    process = subprocess.Popen(
        [sys.executable, "-m", "tests.toy", *words],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stderr=subprocess.PIPE,
        start_new_session=True,
    )
    try:
        state = tmp_path / "run/checkpoint/state.json"
        wait_until(lambda: state.exists() and min(drawn for _, drawn in saved_chains(tmp_path / "run")) >= 10)
        status, _, errors = cli(*words, "--force")
        assert status == 2 and "Another run is using" in errors

        workers = psutil.Process(process.pid).children()
        assert len(workers) == (0 if cores == 1 else cores)
        send = os.killpg if number == signal.SIGINT else os.kill  # A terminal signals the whole group.
        send(process.pid, number)
        errors = process.communicate(timeout=300)[1].decode()
    finally:
        process.kill()

    wait_until(lambda: not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in workers))
    assert "Traceback" not in errors
    if number != signal.SIGKILL:
        assert process.returncode in (1, 128 + signal.SIGTERM) and "--resume" in errors
    if number == signal.SIGINT:
        assert process.returncode == 1 and 10 <= zoo.load("run").idata.posterior.sizes["draw"] < 5000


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


def test_a_full_disk_damages_nothing_and_loses_no_posterior(cli, monkeypatch, tmp_path):
    words = ["fit", "toy", *SHORT_FLAGS, "--no-report", "--out", "run"]
    cli(*words)
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    fsync = os.fsync

    def fsync_on_a_full_disk(descriptor):
        if re.search(r"/run/(\.posterior|checkpoint/\.draws)", os.readlink(f"/proc/self/fd/{descriptor}")):
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fsync_on_a_full_disk)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    status, _, errors = cli(*words, "--force", "--noise", "gaussian")
    assert status == 1 and "No space left" in errors and "cannot write a checkpoint" in errors
    assert all(path.read_bytes() == content for path, content in before.items())
    (spare,) = tmp_path.glob("zoo-run-*")
    assert zoo.load(spare).model.options["noise"] == "gaussian"


def test_a_failing_report_loses_no_posterior(cli, monkeypatch):
    monkeypatch.setattr(Toy, "sections", lambda *_: 1 / 0)
    status, _, errors = cli("fit", "toy", *SHORT_FLAGS, "--out", "run")
    assert status == 1 and "The report failed" in errors
    assert zoo.load("run").idata.posterior.sizes["draw"] == SHORT["draws"]


def test_by_fits_each_value_as_where_would_and_survives_a_failure(cli):
    data = toy_data(n_units=6).assign(part=np.repeat(["a/b", "..", "empty"], 16))
    data.assign(y=data["y"].mask(data["part"] == "empty")).to_csv("data.csv", index=False)
    words = ["fit", "toy", "--data", "data.csv", "--by", "part", "--out", "run", "--no-report"]
    status, out, _ = cli(*words, "--draws", 40, "--tune", 20, "--thin", 1, "--chains", 2, "--seed", 1)

    fits = pd.read_csv("run/fits.csv", index_col="part")
    assert status == 1 and "part empty: FAILED" in out and "nothing to fit" in fits.at["empty", "detail"]
    alone = zoo.fit("toy", "data.csv", where={"part": ".."}, **SHORT)
    assert_same_draws(zoo.load(Path("run") / fits.at["..", "folder"]), alone)
    combined = pd.read_csv("run/summary.csv", index_col=["part", "quantity"])
    np.testing.assert_allclose(combined.loc["..", "mean"], alone.summary()["mean"])
    assert set(zoo.fit("toy", "data.csv", by="part", out="run", resume=True)) == {"..", "a/b"}


def test_origins_roll_back_one_period_at_a_time(tmp_path):
    pooled = zoo.backtest("toy", toy_data(), origins=2, out=tmp_path, no_report=True, **SHORT | {"cores": 2})
    by_origin = pd.read_csv(tmp_path / "origins.csv", index_col="origin")
    for origin in (2013, 2014):
        alone = zoo.backtest("toy", toy_data(), to=origin + 1, **SHORT)
        np.testing.assert_allclose(by_origin.loc[[origin], ["n", "mse", "crps"]], alone[["n", "mse", "crps"]])
    assert pooled["mse"].item() == pytest.approx(np.average(by_origin["mse"], weights=by_origin["n"]))


def test_a_users_own_files_in_the_folder_are_left_alone(tmp_path):
    (tmp_path / "checkpoint").mkdir()
    paths = [tmp_path / "checkpoint/weights.npz", tmp_path / ".notes.tmp"]
    for path in paths:
        path.write_text("mine")
    zoo.fit("toy", out=tmp_path, **SHORT)
    assert [path.read_text() for path in paths] == ["mine", "mine"]


def test_an_extension_killed_before_its_first_checkpoint_starts_from_the_saved_run(monkeypatch, tmp_path):
    zoo.fit("toy", out=tmp_path, **SHORT)
    fit_until_killed(when(lambda order: order.draws == 60), "toy", out=tmp_path, resume=True, draws=60, cores=1)
    (tmp_path / "checkpoint/state.json").unlink()

    whole = zoo.fit("toy", **SHORT | {"draws": 60})
    monkeypatch.setattr(Stepper, "begin", lambda *_: pytest.fail("it began again"))
    assert_same_draws(zoo.fit("toy", out=tmp_path, resume=True), whole)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_replacement_leaves_the_earlier_run_and_a_termination_is_passed_on(number, monkeypatch, tmp_path):
    first = zoo.fit("toy", out=tmp_path, **SHORT)
    advance = Stepper.advance
    heard = []

    def signal_and_advance(stepper, order):
        signal.raise_signal(number)
        return advance(stepper, order)

    earlier_handler = signal.signal(signal.SIGTERM, lambda *_: heard.append(saved_chains(tmp_path)))
    with monkeypatch.context() as patch:
        patch.setattr(Stepper, "advance", signal_and_advance)
        zoo.fit("toy", out=tmp_path, force=True, **SHORT | {"seed": 2})
    signal.signal(signal.SIGTERM, earlier_handler)

    assert len(heard) == (1 if number == signal.SIGTERM else 0)
    assert_same_draws(zoo.load(tmp_path), first)
    assert_same_draws(zoo.fit("toy", out=tmp_path, resume=True), zoo.fit("toy", **SHORT | {"seed": 2}))


def test_by_resumes_only_its_own_whole_fits(tmp_path):
    data = toy_data().rename(columns={"part": "mean"})
    keywords = SHORT | {"by": "mean", "out": tmp_path}
    zoo.fit("toy", data, **keywords)
    with pytest.raises(zoo.InputError, match="fits of a --by command"):
        zoo.fit("toy", out=tmp_path, resume=True)
    with pytest.raises(zoo.InputError, match="already exists"):
        zoo.fit("toy", data, resume=True, **keywords | {"out": tmp_path / "a"})

    fit_until_killed(while_writing(storage.POSTERIOR, 1), "toy", data=data, force=True, **keywords | {"seed": 2})
    alone = zoo.fit("toy", data, where="mean=b", **SHORT | {"seed": 2})
    assert_same_draws(zoo.fit("toy", data, by="mean", out=tmp_path, resume=True, cores=1)["b"], alone)

    (tmp_path / "b/posterior.nc").write_bytes(b"")
    fits = zoo.fit("toy", data, by="mean", out=tmp_path, resume=True, cores=1)
    assert_same_draws(fits["b"], alone)
    assert list(fits.summary()["mean_value"].unique()) == ["a", "b"]
