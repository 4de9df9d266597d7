"""Whole commands, as a user waits for them, beside an earlier release's."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from scripts.benchmark import memory
from zoo.models import MODELS

HERE = Path(__file__).resolve().parents[2]
REGIONS = {"Florida": "FL", "Florida, Georgia and Alabama": "FL,GA,AL"}


class Timing(NamedTuple):
    seconds: float
    gigabytes: float
    converged: bool


def timed(checkout: Path, *words: str, **environment: str) -> Timing:
    """Of Python with these arguments, and the package in `checkout`."""
    environment, began = {**os.environ, **environment, "PYTHONPATH": str(checkout)}, time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *words],
        cwd=checkout,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    with memory.peak(process.pid) as gigabytes:
        out, errors = process.communicate()
    if process.returncode:
        raise RuntimeError(errors)
    return Timing(time.perf_counter() - began, gigabytes(), out.startswith("Converged"))


def _model(checkout: Path, model: str, data: Path) -> dict[str, Timing]:
    """The cold run has empty caches: Numba's, PyTensor's and Matplotlib's."""
    with tempfile.TemporaryDirectory() as scratch:
        caches = {"NUMBA_CACHE_DIR": scratch, "MPLCONFIGDIR": scratch, "PYTENSOR_FLAGS": f"base_compiledir={scratch}"}

        def fit(*flags: str) -> Timing:
            words = "-m", "zoo", "fit", model, "--seed", "1", "--out", f"{scratch}/run", "--force"
            return timed(checkout, *words, *flags, **caches)

        found = {"cold": fit(), "warm": fit()}
        if model.startswith("hiv"):
            counts = "--data", str(data.absolute() / "hiv" / "hiv_county_2013_2023.csv"), "--likelihood", "poisson"
            fit(*counts, "--where", "state=DE", "--draws", "10", "--tune", "0")  # compiles
            found |= {region: fit(*counts, "--where", f"state={states}") for region, states in REGIONS.items()}
    return found


def _median(*words: str) -> float:
    return statistics.median(timed(HERE, *words).seconds for _ in range(5))


def run(data: Path, release: Path | None) -> dict[str, Any]:
    checkouts = {"now": HERE} | ({"release": release.absolute()} if release else {})
    quick = {word: _median("-m", "zoo", word) for word in ("--help", "list")}
    models = {model: {name: _model(own, model, data) for name, own in checkouts.items()} for model in MODELS}
    return {"quick": quick, "unit": _median("-c", "import pymc, arviz"), "models": models}
