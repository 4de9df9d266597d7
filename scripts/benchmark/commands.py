"""Whole commands, as a user waits for them."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

from scripts.benchmark import memory
from zoo.models import MODELS


def timed(*words: str, **environment: str) -> tuple[float, float, str]:
    """A command's wall seconds, its peak memory, and its output."""
    command, began = [sys.executable, "-m", "zoo", *words], time.perf_counter()
    process = subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    with memory.peak(process.pid) as gigabytes:
        out, errors = process.communicate()
    if process.returncode:
        raise RuntimeError(errors)
    return time.perf_counter() - began, gigabytes(), out


def _example(model: str) -> dict[str, Any]:
    """The cold run has empty caches: Numba's, PyTensor's and Matplotlib's."""
    with tempfile.TemporaryDirectory() as scratch:
        caches = {"NUMBA_CACHE_DIR": scratch, "MPLCONFIGDIR": scratch, "PYTENSOR_FLAGS": f"base_compiledir={scratch}"}
        cold, warm = (timed("fit", model, "--seed", "1", "--out", f"{scratch}/{k}", **caches) for k in range(2))
    return {"cold": cold[0], "warm": warm[0], "memory": warm[1], "converged": warm[2].startswith("Converged")}


def run() -> dict[str, Any]:
    quick = {word: statistics.median(timed(word)[0] for _ in range(5)) for word in ("--help", "list")}
    return {"quick": quick, "examples": {model: _example(model) for model in MODELS}}
