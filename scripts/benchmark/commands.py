"""The wall time and memory of whole `zoo fit` commands, optionally beside those of an earlier release."""

import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from scripts.benchmark import memory
from scripts.scaling import binary_rows, weekly_counts
from zoo.models import MODELS

THIS_CHECKOUT = Path(__file__).resolve().parents[2]

AREA_MODELS = ("hiv-svar", "hiv-mixed")
REGIONS = {"Florida": "FL", "Florida, Georgia and Alabama": "FL,GA,AL"}
WEEKS = (50, 500)
ROWS = 100_000

# A fit that only fills the caches has these flags, and this many rows if its data are simulated.
WARMING_FLAGS = ("--draws", "10", "--tune", "0")
WARMING_ROWS = 3000

# Beside an earlier release, both must fit the same example.
EXAMPLE_FLAGS = dict.fromkeys(AREA_MODELS, ("--example", "florida"))
NOT_IN_RELEASE = ("glmm",)


class Timing(NamedTuple):
    """The cost of one command. The JSON files hold these fields as a list, so their order is fixed."""

    seconds: float
    gigabytes: float
    converged: bool
    stopped: bool = False  # whether it was stopped at its time limit


class Release(NamedTuple):
    """An earlier release. Its large fits are stopped at `ratio` times our time, or after `seconds` if that is less."""

    checkout: Path
    ratio: float = math.inf
    seconds: float = math.inf


class Setting(NamedTuple):
    """The folder of real data, a folder for simulated data, and any release to compare with."""

    data: Path
    scratch: Path
    release: Release | None

    @property
    def checkouts(self) -> list[Path]:
        if self.release is None:
            return [THIS_CHECKOUT]
        return [THIS_CHECKOUT, self.release.checkout]


class Row(NamedTuple):
    """One command. Our timing comes first, and is followed by any timing of the release."""

    model: str
    title: str
    timings: list[Timing]


def _kill(pid: int) -> None:
    """Kill a process and its workers. The process is suspended first, so that it cannot replace the workers."""
    root = psutil.Process(pid)
    root.suspend()
    for process in (*root.children(recursive=True), root):
        with suppress(psutil.NoSuchProcess):
            process.kill()


def timed(checkout: Path, *arguments: str, time_limit: float = math.inf, **variables: str) -> Timing:
    """Time Python with these arguments and environment variables, using the package in `checkout`."""
    command = [sys.executable, *arguments]
    environment = {**os.environ, **variables, "PYTHONPATH": str(checkout)}
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}

    began = time.perf_counter()
    with (
        subprocess.Popen(command, cwd=checkout, env=environment, **pipes) as process,
        memory.peak(process.pid) as peak_gigabytes,
    ):
        try:
            output, errors = process.communicate(timeout=time_limit if math.isfinite(time_limit) else None)
        except subprocess.TimeoutExpired:
            _kill(process.pid)
            return Timing(time_limit, peak_gigabytes(), converged=False, stopped=True)
    seconds = time.perf_counter() - began

    if process.returncode:
        raise RuntimeError(errors)
    return Timing(seconds, peak_gigabytes(), converged=bool(re.search("^Converged", output, re.MULTILINE)))


def _fit(checkout: Path, model: str, *flags: str, **keywords: Any) -> Timing:
    """Time `zoo fit` with a new output folder. The keywords are those of `timed`."""
    with tempfile.TemporaryDirectory() as out:
        return timed(checkout, "-m", "zoo", "fit", model, "--seed", "1", "--out", f"{out}/run", *flags, **keywords)


def _warm_caches(setting: Setting, model: str, *flags: str) -> None:
    """Make a tiny fit, which leaves the compiled code in the usual caches."""
    for checkout in setting.checkouts:
        _fit(checkout, model, *flags, *WARMING_FLAGS)


def _large_fit(setting: Setting, model: str, *flags: str) -> list[Timing]:
    """Time our fit, and then that of any release, within the release's time limit."""
    ours = _fit(THIS_CHECKOUT, model, *flags)
    print(model, ours, flush=True)

    release = setting.release
    if release is None:
        return [ours]
    time_limit = min(release.ratio * ours.seconds, release.seconds)
    return [ours, _fit(release.checkout, model, *flags, time_limit=time_limit)]


def _cold_and_warm(checkout: Path, model: str, *flags: str) -> tuple[Timing, Timing]:
    """Time a fit twice. At first the caches of Numba, PyTensor and Matplotlib are empty."""
    with tempfile.TemporaryDirectory() as scratch:
        caches = {"NUMBA_CACHE_DIR": scratch, "MPLCONFIGDIR": scratch, "PYTENSOR_FLAGS": f"base_compiledir={scratch}"}
        cold = _fit(checkout, model, *flags, **caches)
        warm = _fit(checkout, model, *flags, **caches)
    return cold, warm


def examples(setting: Setting) -> Iterator[Row]:
    """Time each model on its bundled example."""
    for model in MODELS:
        checkouts = [THIS_CHECKOUT] if model in NOT_IN_RELEASE else setting.checkouts
        flags = EXAMPLE_FLAGS.get(model, ()) if setting.release else ()
        pairs = [_cold_and_warm(checkout, model, *flags) for checkout in checkouts]
        yield Row(model, "Example, cold", [cold for cold, _ in pairs])
        yield Row(model, "Example, warm", [warm for _, warm in pairs])


def states(setting: Setting) -> Iterator[Row]:
    """Time the area models with the Poisson likelihood, on the HIV diagnoses of a few states."""
    flags = ["--data", str(setting.data / "hiv" / "hiv_county_2013_2023.csv"), "--likelihood", "poisson"]
    for model in AREA_MODELS:
        _warm_caches(setting, model, *flags, "--where", "state=DE")
        for region, codes in REGIONS.items():
            timings = [_fit(checkout, model, *flags, "--where", f"state={codes}") for checkout in setting.checkouts]
            yield Row(model, f"Poisson level: {region}", timings)


def nation(model: str, setting: Setting) -> Iterator[Row]:
    """Time an area model on the HIV diagnoses of every US county."""
    flags = ["--data", str(setting.data / "hiv" / "hiv_county_2013_2023.csv"), "--robust"]
    _warm_caches(setting, model, *flags, "--where", "state=DE,RI")
    yield Row(model, "US counties, `--robust`", _large_fit(setting, model, *flags))


def weekly(setting: Setting) -> Iterator[Row]:
    """Time the area models on weekly influenza admissions."""
    folder = setting.data / "flusight"
    flags = ["--data", str(folder / "admissions_final.csv"), "--data", str(folder / "locations.csv"), "--robust"]
    for model in AREA_MODELS:
        _warm_caches(setting, model, *flags, "--where", "location=01,13")
        yield Row(model, "Weekly influenza, `--robust`", _large_fit(setting, model, *flags))


def periods(setting: Setting) -> Iterator[Row]:
    """Time the models of counts on simulated series of two lengths."""

    def simulated_flags(weeks: int) -> tuple[str, ...]:
        file = setting.scratch / f"{weeks}.csv"
        weekly_counts(weeks).to_csv(file, index=False)
        return "--data", str(file), "--unit", "state", "--covariates", "x", "--robust"

    for model in (*AREA_MODELS, "poisson-panel"):
        _warm_caches(setting, model, *simulated_flags(min(WEEKS)))
        for weeks in WEEKS:
            timings = _large_fit(setting, model, *simulated_flags(weeks))
            yield Row(model, f"50 states, {weeks} weeks, `--robust`", timings)


def outbreak(setting: Setting) -> Iterator[Row]:
    """Time `covid-richards` on the cases of mpox."""
    model = "covid-richards"
    flags = ["--data", str(setting.data / "outbreaks" / "mpox15.csv"), "--robust"]
    _warm_caches(setting, model, *flags)
    yield Row(model, "Mpox in 15 countries, `--robust`", _large_fit(setting, model, *flags))


def rows(setting: Setting) -> Iterator[Row]:
    """Time `binary-mixture` on many simulated rows."""

    def simulated_flags(n_rows: int) -> tuple[str, ...]:
        file = setting.scratch / f"{n_rows}.csv"
        binary_rows(n_rows).to_csv(file, index=False)
        return "--data", str(file), "--covariates", "x + treated"

    model = "binary-mixture"
    _warm_caches(setting, model, *simulated_flags(WARMING_ROWS))
    yield Row(model, f"{ROWS:,} rows in {ROWS // 10:,} clusters", _large_fit(setting, model, *simulated_flags(ROWS)))


PARTS: dict[str, Callable[[Setting], Iterator[Row]]] = {
    "examples": examples,
    "states": states,
    "nation-svar": partial(nation, "hiv-svar"),
    "nation-mixed": partial(nation, "hiv-mixed"),
    "weekly": weekly,
    "periods": periods,
    "outbreak": outbreak,
    "rows": rows,
}


def _median_seconds(*arguments: str) -> float:
    return statistics.median(timed(THIS_CHECKOUT, *arguments).seconds for _ in range(3))


def run(part: str, data: Path, release: Release | None) -> dict[str, Any]:
    """Run one part.

    Returns
    -------
    dict
        "rows" has the timings of the fits. "unit" is U, the time to import PyMC and ArviZ, which shows how fast the
        machine was. "quick" has the times of commands that fit nothing, which are measured with the examples.
    """
    quick_commands = {}
    if part == "examples":
        quick_commands = {command: _median_seconds("-m", "zoo", command) for command in ("--help", "list")}
    import_seconds = _median_seconds("-c", "import pymc, arviz")

    timed_rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for row in PARTS[part](Setting(data.absolute(), Path(scratch), release)):
            print(*row, flush=True)
            timed_rows.append(row)
    return {"quick": quick_commands, "unit": import_seconds, "rows": timed_rows}
