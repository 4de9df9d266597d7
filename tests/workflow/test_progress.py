"""Slow stages are shown, and `--max-time` ends them. Each test waits for an event, and none measures a time."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numba
import pytest
from numba.core import event

import zoo
from tests.helpers import SHORT, SHORT_FLAGS, assert_same_draws, wait_until
from tests.toy import Toy, ToyStep
from zoo.workflow.folder import storage
from zoo.workflow.sampling import progress, rounds, ticker, time_limit
from zoo.workflow.sampling.progress import showing_progress, stage, tell

pytestmark = pytest.mark.usefixtures("toy")


@pytest.fixture
def patch():
    """Makes every clock impatient. It can be undone without leaving the folder of the `cli` fixture."""
    with pytest.MonkeyPatch.context() as patcher:
        patcher.setattr(ticker, "TICK_SECONDS", 0.005)
        patcher.setattr(progress, "SECONDS_BEFORE_LINE", 0.0)
        patcher.setattr(progress, "SECONDS_BEFORE_BAR", 0.0)
        patcher.setattr(time_limit, "LEAST_SET_UP_SECONDS", 0.0)
        patcher.setattr(rounds, "_OVERRUN_SECONDS", 0.0)
        yield patcher


def never_finish(model, *_):
    """Stand for work that takes minutes in the project's own code, and that catches ordinary exceptions."""

    def is_never_done():
        with suppress(Exception):
            progress.is_showing_progress()
        return False

    wait_until(is_never_done)


def test_the_limit_ends_a_long_set_up_and_the_run_resumes(cli, patch):
    patch.setattr(Toy, "scheme", never_finish)
    status, _, errors = cli("fit", "toy", *SHORT_FLAGS, "--max-time", 0, "--out", "run")
    assert status == 1 and "being set up" in errors and "--max-time" in errors and "--resume" in errors
    assert sys.getprofile() is None and threading.getprofile() is None

    patch.undo()
    assert_same_draws(zoo.fit("toy", out="run", resume=True, cores=1), zoo.fit("toy", **SHORT))


@pytest.mark.parametrize("command", [zoo.fit, zoo.backtest])
def test_the_limit_ends_a_set_up_in_any_thread(command, patch):
    patch.setattr(Toy, "scheme", never_finish)
    with ThreadPoolExecutor(1) as threads, pytest.raises(TimeoutError, match="being set up"):
        threads.submit(command, "toy", max_time=0, **SHORT).result()


def test_the_limit_lets_a_compilation_finish(patch):
    kernel = numba.njit(lambda: 1)
    deadline = time.perf_counter() + 1e6

    class PassTheDeadline(event.Listener):
        def on_start(self, compilation):
            patch.setattr(time_limit.time, "perf_counter", lambda: deadline)
            for _ in range(10):
                time.sleep(ticker.TICK_SECONDS)
                progress.is_showing_progress()

        def on_end(self, compilation):
            pass

    def compile_and_go_on():
        with event.install_listener("numba:compile", PassTheDeadline()):
            kernel()
        never_finish(None)

    with pytest.raises(TimeoutError):
        time_limit.set_up_within(deadline, compile_and_go_on)
    assert kernel.signatures


def test_the_limit_does_not_wait_for_a_block_of_draws(patch):
    update = ToyStep.update
    clock = time.perf_counter

    def update_until_stuck(step, values):
        if not step.tune:
            patch.setattr(time, "perf_counter", lambda: clock() + 1e6)
            patch.setattr(ToyStep, "update", update)
            never_finish(None)
        return update(step, values)

    patch.setattr(ToyStep, "update", update_until_stuck)
    assert zoo.fit("toy", max_time=1e5, **SHORT).idata["posterior"].attrs["stopped_by"] == "time"


def test_a_log_names_each_slow_stage(cli, patch, undrawn):
    lines = []
    patch.setattr(progress, "_print", lines.append)

    def hold_until_shown(owner, name, label):
        function = getattr(owner, name)

        def held(*arguments):
            wait_until(lambda: any(line.startswith(f"... {label} (") for line in lines))
            return function(*arguments)

        patch.setattr(owner, name, held)

    hold_until_shown(Toy, "setup", "Building the model")
    hold_until_shown(Toy, "scheme", "Setting up the sampler")
    hold_until_shown(rounds.Sampler, "_record_stretch", "Sampling")
    hold_until_shown(rounds.Sampler, "summary", "Checking convergence")
    hold_until_shown(Toy, "pointwise", "Leave-one-out cross-validation")
    hold_until_shown(Toy, "checks", "Checking the fit against the data")
    hold_until_shown(storage, "write_posterior", "Saving the run")
    hold_until_shown(Toy, "sections", "Making the report")

    n_threads = threading.active_count()
    status, out, _ = cli("fit", "toy", *SHORT_FLAGS)
    assert status == 0 and "could not be made" not in out and threading.active_count() == n_threads


def test_a_fit_without_progress_is_silent(patch, capsys):
    zoo.fit("toy", progress=False, **SHORT)
    assert capsys.readouterr() == ("", "")


def test_a_terminal_gets_a_bar_that_makes_way_for_remarks(patch, capsys):
    for name, value in {"TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1", "TERM": "xterm"}.items():
        patch.setenv(name, value)
    seen = []

    def shows(text):
        seen.append(capsys.readouterr().err)
        return text in "".join(seen)

    with showing_progress(), stage("Waiting") as waiting:
        waiting.share = 0.5
        wait_until(lambda: shows("Waiting (50% done"))
        tell("A remark.")
    assert shows("\x1b[2KA remark.\n") and not shows("... Waiting")


def test_another_round_is_reported_as_routine(capsys):
    zoo.fit("toy", persistence=0.8, seed=1, cores=1)
    errors = capsys.readouterr().err
    assert "Sampling continues" in errors and "the target is" in errors and "level" not in errors
