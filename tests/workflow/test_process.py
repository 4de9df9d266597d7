"""A fit leaves the state of its process alone, and needs no home folder."""

import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytensor
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import zoo
from tests.helpers import ROOT, SHORT, assert_same_draws
from tests.toy import Toy
from zoo.io.lock import FolderBusyError, locked


def process_state():
    config = pytensor.config
    threads = [library["num_threads"] for library in threadpool_info()]
    return config.mode, config.traceback__limit, config.cxx, list(warnings.filters), threads


def test_fits_in_threads_leave_the_libraries_settings_alone(toy, monkeypatch):
    alone = zoo.fit("toy", **SHORT)
    define = Toy.define
    inside = []
    overlaps = []

    def define_as_pytensor_compiles(model, pymc_model):
        """Change a global setting for a while, and let other threads run meanwhile."""
        with pytensor.config.change_flags(traceback__limit=99):
            overlaps.extend(inside)
            inside.append(model)
            time.sleep(0.05)
            define(model, pymc_model)
            inside.remove(model)

    monkeypatch.setattr(Toy, "define", define_as_pytensor_compiles)
    with threadpool_limits(2), ThreadPoolExecutor(3) as threads:
        before = process_state()
        fits = list(threads.map(lambda _: zoo.fit("toy", **SHORT), range(3)))
        assert process_state() == before

    assert not overlaps
    for fit in fits:
        assert_same_draws(fit, alone)


def test_a_folder_is_held_against_other_threads_and_is_left_as_it_was(tmp_path):
    folder = tmp_path / "new" / "run"

    def take():
        with locked(folder):
            pass

    with locked(folder), ThreadPoolExecutor(1) as threads, pytest.raises(FolderBusyError):
        threads.submit(take).result()
    take()
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="PyTensor does not use the home folder there")
def test_a_home_that_cannot_be_written_does_not_stop_a_fit(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    settings = ("XDG_", "PYTENSOR", "MPLCONFIGDIR")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(settings)}
    # Not even root can make a folder within a file.
    environment |= {"HOME": str(tmp_path / "file" / "home"), "TMPDIR": str(tmp_path / "tmp"), "PYTHONPATH": str(ROOT)}

    words = ["fit", "hiv-svar", "--draws", "20", "--tune", "10", "--chains", "2", "--cores", "1", "--out", "run"]
    done = subprocess.run([sys.executable, "-m", "zoo", *words], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert (tmp_path / "run" / "report.html").exists()
    assert not list((tmp_path / "tmp").glob("zoo-*"))
