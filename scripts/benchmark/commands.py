"""Whole commands, as a user waits for them, beside an earlier release's."""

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

HERE = Path(__file__).resolve().parents[2]
REGIONS = {"Florida": "FL", "Florida, Georgia and Alabama": "FL,GA,AL"}
ROWS, WARMING_ROWS, WARMING = 100_000, 3000, ("--draws", "10", "--tune", "0")

AREA_MODELS = ("hiv-svar", "hiv-mixed")
WEEKS = (50, 500)

# Beside an earlier release, both must fit the same example.
EXAMPLE_FLAGS = dict.fromkeys(AREA_MODELS, ("--example", "florida"))
NOT_IN_RELEASE = ("glmm",)


class Timing(NamedTuple):
    seconds: float
    gigabytes: float
    converged: bool
    stopped: bool = False


class Release(NamedTuple):
    """On large data it is stopped at `ratio` times our time, or after `seconds`, whichever comes first."""

    checkout: Path
    ratio: float = math.inf
    seconds: float = math.inf


class Setting(NamedTuple):
    data: Path
    scratch: Path
    release: Release | None

    @property
    def checkouts(self) -> list[Path]:
        return [HERE, *([self.release.checkout] if self.release else [])]


type Row = tuple[str, str, list[Timing]]  # the model, the work, and our timing before the release's


def _kill(pid: int) -> None:
    """With its workers. It is halted first, or it might replace them."""
    (root := psutil.Process(pid)).suspend()
    for process in (*root.children(recursive=True), root):
        with suppress(psutil.NoSuchProcess):
            process.kill()


def timed(checkout: Path, *words: str, most: float = math.inf, **environment: str) -> Timing:
    """Of Python with these arguments, and the package in `checkout`. It is stopped after `most` seconds."""
    environment, began = {**os.environ, **environment, "PYTHONPATH": str(checkout)}, time.perf_counter()
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([sys.executable, *words], cwd=checkout, env=environment, **pipes) as process,
        memory.peak(process.pid) as gigabytes,
    ):
        try:
            out, errors = process.communicate(timeout=most if math.isfinite(most) else None)
        except subprocess.TimeoutExpired:
            _kill(process.pid)
            return Timing(most, gigabytes(), converged=False, stopped=True)
    if process.returncode:
        raise RuntimeError(errors)
    return Timing(time.perf_counter() - began, gigabytes(), bool(re.search("^Converged", out, re.MULTILINE)))


def _fit(checkout: Path, model: str, *flags: str, **how: Any) -> Timing:
    with tempfile.TemporaryDirectory() as out:
        return timed(checkout, "-m", "zoo", "fit", model, "--seed", "1", "--out", f"{out}/run", *flags, **how)


def _warm(setting: Setting, model: str, *flags: str) -> None:
    """A tiny fit, which leaves the compiled code in the usual caches."""
    for checkout in setting.checkouts:
        _fit(checkout, model, *flags, *WARMING)


def _large(setting: Setting, model: str, *flags: str) -> list[Timing]:
    ours = _fit(HERE, model, *flags)
    print(model, ours, flush=True)
    if not (release := setting.release):
        return [ours]
    return [ours, _fit(release.checkout, model, *flags, most=min(release.ratio * ours.seconds, release.seconds))]


def _counts(setting: Setting, model: str) -> list[str]:
    """The flags of a fit at the Poisson level, which is warmed on the way."""
    flags = ["--data", str(setting.data / "hiv" / "hiv_county_2013_2023.csv"), "--likelihood", "poisson"]
    _warm(setting, model, *flags, "--where", "state=DE")
    return flags


def _cold_and_warm(checkout: Path, model: str, *flags: str) -> list[Timing]:
    """The cold run has empty caches: Numba's, PyTensor's and Matplotlib's."""
    with tempfile.TemporaryDirectory() as scratch:
        caches = {"NUMBA_CACHE_DIR": scratch, "MPLCONFIGDIR": scratch, "PYTENSOR_FLAGS": f"base_compiledir={scratch}"}
        return [_fit(checkout, model, *flags, **caches) for _ in range(2)]


def examples(setting: Setting) -> Iterator[Row]:
    for model in MODELS:
        checkouts = [HERE] if model in NOT_IN_RELEASE else setting.checkouts
        flags = EXAMPLE_FLAGS.get(model, ()) if setting.release else ()
        pairs = [_cold_and_warm(checkout, model, *flags) for checkout in checkouts]
        yield from ((model, f"Example, {state}", [own[k] for own in pairs]) for k, state in enumerate(("cold", "warm")))


def states(setting: Setting) -> Iterator[Row]:
    for model in AREA_MODELS:
        flags = _counts(setting, model)
        for region, codes in REGIONS.items():
            timings = [_fit(checkout, model, *flags, "--where", f"state={codes}") for checkout in setting.checkouts]
            yield model, f"Poisson level: {region}", timings


def nation(model: str, setting: Setting) -> Iterator[Row]:
    flags = ["--data", str(setting.data / "hiv" / "hiv_county_2013_2023.csv"), "--robust"]
    _warm(setting, model, *flags, "--where", "state=DE,RI")
    yield model, "US counties, `--robust`", _large(setting, model, *flags)


def weekly(setting: Setting) -> Iterator[Row]:
    folder = setting.data / "flusight"
    flags = ["--data", str(folder / "admissions_final.csv"), "--data", str(folder / "locations.csv"), "--robust"]
    for model in AREA_MODELS:
        _warm(setting, model, *flags, "--where", "location=01,13")
        yield model, "Weekly influenza, `--robust`", _large(setting, model, *flags)


def periods(setting: Setting) -> Iterator[Row]:
    def flags(weeks: int) -> tuple[str, ...]:
        file = setting.scratch / f"{weeks}.csv"
        weekly_counts(weeks).to_csv(file, index=False)
        return "--data", str(file), "--unit", "state", "--covariates", "x", "--robust"

    for model in (*AREA_MODELS, "poisson-panel"):
        _warm(setting, model, *flags(WEEKS[0]))
        for weeks in WEEKS:
            yield model, f"50 states, {weeks} weeks, `--robust`", _large(setting, model, *flags(weeks))


def outbreak(setting: Setting) -> Iterator[Row]:
    model = "covid-richards"
    flags = ["--data", str(setting.data / "outbreaks" / "mpox15.csv"), "--robust"]
    _warm(setting, model, *flags)
    yield model, "Mpox in 15 countries, `--robust`", _large(setting, model, *flags)


def rows(setting: Setting) -> Iterator[Row]:
    def flags(size: int) -> tuple[str, ...]:
        binary_rows(size).to_csv(file := setting.scratch / f"{size}.csv", index=False)
        return "--data", str(file), "--covariates", "x + treated"

    _warm(setting, model := "binary-mixture", *flags(WARMING_ROWS))
    yield model, f"{ROWS:,} rows in {ROWS // 10:,} clusters", _large(setting, model, *flags(ROWS))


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


def _median(*words: str) -> float:
    return statistics.median(timed(HERE, *words).seconds for _ in range(3))


def run(part: str, data: Path, release: Release | None) -> dict[str, Any]:
    quick = {word: _median("-m", "zoo", word) for word in ("--help", "list") if part == "examples"}
    unit, found = _median("-c", "import pymc, arviz"), []
    with tempfile.TemporaryDirectory() as scratch:
        for row in PARTS[part](Setting(data.absolute(), Path(scratch), release)):
            print(*row, flush=True)
            found.append(row)
    return {"quick": quick, "unit": unit, "rows": found}
