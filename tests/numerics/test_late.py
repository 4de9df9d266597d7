"""Kernels that are compiled when they are first called, by this process or by a helper."""

import os
import subprocess
import sys

import pytest

from tests.helpers import ROOT

KERNELS = """
import numpy as np
from zoo.numerics.jit import inner, kernel

@inner
def halves(x: float) -> tuple[float, int]:
    if x > 100:
        raise ValueError("too large")
    return x / 2, 2

@inner
def ones(count: int) -> np.ndarray:
    return np.ones(count)

@inner
def rare(x: float) -> float:
    return 7

@inner
def broken(x: float) -> float:
    return x.nothing

@kernel
def entry(x):
    if x < 0:
        return rare(x) if x < -1 else broken(x)
    half, count = halves(x=x)
    return half + ones(count).sum()
"""


@pytest.fixture
def run(tmp_path):
    """What a program prints, and then the kernels that are in the cache."""
    (tmp_path / "kernels.py").write_text(KERNELS)

    def run(program):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-c", f"from kernels import entry\n{program}"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, text=True, capture_output=True, timeout=300)
        kept = {file.name.split(".")[1].split("-")[0] for file in tmp_path.rglob("kernels.*.nbc")}
        return (done.stdout or done.stderr).strip(), kept

    return run


@pytest.mark.slow
def test_only_what_runs_is_compiled_and_a_cached_caller_finds_the_rest(run):
    assert run("print(entry(3.0))") == ("3.5", {"entry", "halves", "ones"})
    found = run("print(entry(-2.0), entry(3.0), len(entry.stats.cache_hits))")
    assert found == ("7.0 3.5 1", {"entry", "halves", "ones", "rare"})
    assert run("entry(101.0)")[0].endswith("ValueError: too large")
    assert "Unknown attribute 'nothing'" in run("entry(-0.5)")[0]


@pytest.mark.slow
def test_a_helper_compiles_what_is_foreseen_and_ends_with_the_work(run):
    program = """
import multiprocessing, pathlib, time
from zoo.numerics import late
from zoo.workflow.sampling.compiling import with_helpers
import kernels
with with_helpers(2), late.unforeseen([kernels.broken]):
    value = entry(3.0)
    while not list(pathlib.Path().rglob("kernels.rare*.nbc")) and multiprocessing.active_children():
        time.sleep(0.05)
print(value, multiprocessing.active_children())
"""
    assert run(program) == ("3.5 []", {"entry", "halves", "ones", "rare"})
