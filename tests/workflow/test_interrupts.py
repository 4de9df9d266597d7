"""Ctrl-C and SIGTERM end a fit on one core soon and cleanly, wherever they find it, and the fit resumes."""

import ctypes
import multiprocessing
import signal
import sys
import threading

import numba
import pytest
from numba.core import event

import zoo
from tests.helpers import SHORT, SHORT_FLAGS, assert_same_draws
from tests.toy import Toy, ToyStep
from zoo.workflow.sampling import interrupts
from zoo.workflow.sampling.chains import Stepper
from zoo.workflow.sampling.rounds import Sampler

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="these tests fork, and send signals"),
    pytest.mark.usefixtures("toy"),
    pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning"),
]
FIT = ("fit", "toy", *SHORT_FLAGS, "--no-report", "--out", "run")


@ctypes.CFUNCTYPE(None)
def press_ctrl_c_in_a_callback():
    """Compiled code calls Python in this way, and an exception that is raised here is lost."""
    signal.raise_signal(signal.SIGINT)


def assert_stops_and_resumes(cli, monkeypatch):
    status, _, errors = cli(*FIT)
    assert status == 1 and "Interrupted" in errors and "Traceback" not in errors
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler and sys.getprofile() is None

    monkeypatch.undo()
    assert_same_draws(zoo.fit("toy", out="run", resume=True, cores=1), zoo.fit("toy", **SHORT))


@pytest.fixture
def patch():
    """A patcher that can be undone without leaving the folder of the `cli` fixture."""
    with pytest.MonkeyPatch.context() as patcher:
        yield patcher


def test_ctrl_c_while_the_chains_are_started(cli, patch):
    start = Toy.start

    def interrupted_start(model, rng):
        press_ctrl_c_in_a_callback()
        return start(model, rng)

    patch.setattr(Toy, "start", interrupted_start)
    assert_stops_and_resumes(cli, patch)


def test_ctrl_c_does_not_wait_for_the_compiler_to_finish(cli, patch):
    class PressCtrlC(event.Listener):
        def on_start(self, compilation):
            press_ctrl_c_in_a_callback()

        def on_end(self, compilation):
            pass

    kernel = numba.njit(lambda: 1)

    def compile_kernel(step, values):
        with event.install_listener("numba:compile", PressCtrlC()):
            kernel()

    patch.setattr(ToyStep, "update", compile_kernel)
    assert_stops_and_resumes(cli, patch)
    assert not kernel.signatures


def test_ctrl_c_does_not_wait_for_a_block_of_draws(cli, patch):
    update = ToyStep.update
    tuned_counts = []

    def interrupted_update(step, values):
        tuned_counts.append(step.adaptation["count"])
        if len(tuned_counts) == 4:
            press_ctrl_c_in_a_callback()
        return update(step, values)

    patch.setattr(ToyStep, "update", interrupted_update)
    assert_stops_and_resumes(cli, patch)
    # After one trial sweep, the first chain is abandoned in its third sweep and next starts again from nothing.
    assert tuned_counts[:5] == [0, 0, 1, 2, 0]


def test_sigterm_waits_neither_for_a_stretch_nor_for_the_summary(tmp_path):
    whole = zoo.fit("toy", **SHORT)
    advance = Stepper.advance

    def advance_once(stepper, order):
        if (tmp_path / "begun").exists():
            signal.raise_signal(signal.SIGTERM)
            threading.Event().wait()
        (tmp_path / "begun").touch()
        return advance(stepper, order)

    def child():
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        Stepper.advance = advance_once
        Sampler.summary = lambda *_: threading.Event().wait()
        interrupts.GRACE_SECONDS = 0.2
        zoo.fit("toy", out=tmp_path, **SHORT)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(300)
    process.kill()
    assert process.exitcode == 128 + signal.SIGTERM
    assert_same_draws(zoo.fit("toy", out=tmp_path, resume=True, cores=1), whole)
