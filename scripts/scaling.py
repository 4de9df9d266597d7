"""How the cost grows with the data: each task at one size and at ten times that, in one run.

    python scripts/scaling.py

It prints processor time, the best of three. To measure instead the time and peak memory of reading a large CSV file:

    python scripts/scaling.py --read 1000000

Each file is read once, in a new process: first to the checked table, and then on to the model's arrays. Both figures
count from the start of the process, so they include Python's imports.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal
from threadpoolctl import threadpool_limits

import zoo
from zoo.io.read import read_tables
from zoo.io.reading import Reading
from zoo.steps.compound import Sweeps


def area_panel(side: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Simulate counts on a square lattice over ten periods. Return the table and the lattice's edges."""
    rng = np.random.default_rng(1)
    grid = np.arange(side * side).reshape(side, side)
    edges = np.concatenate([np.stack([rows[:-1].ravel(), rows[1:].ravel()], axis=1) for rows in (grid, grid.T)])
    level = rng.normal(3, 0.5, (side * side, 1)) + 0.1 * rng.standard_normal((side * side, 10)).cumsum(axis=1)
    area, year = np.divmod(np.arange(level.size), 10)
    columns = {"cases": rng.poisson(np.exp(level.ravel())), "population": 100_000, "x": rng.normal(size=level.size)}
    return pd.DataFrame({"area": area, "year": year} | columns), edges


def weekly_counts(weeks: int) -> pd.DataFrame:
    """Simulate counts in the 50 states, which share a yearly wave and depart from it persistently."""
    rng = np.random.default_rng(1)
    states = pd.read_csv(Path(__file__).parents[1] / "data" / "us_states.csv").query("fips < 60 and postal != 'DC'")
    departures = signal.lfilter([1.0], [1.0, -0.9], rng.normal(0, 0.15, (len(states), weeks)))
    shared_drift = signal.lfilter([1.0], [1.0, -0.9], rng.normal(0, 0.1, weeks))
    wave = 1.5 * np.cos(2 * np.pi * np.arange(weeks) / 52) + shared_drift

    state, week = np.divmod(np.arange(departures.size), weeks)
    data = pd.DataFrame({"state": states["postal"].to_numpy()[state], "date": np.datetime64("2015-01-03") + 7 * week})
    data["population"] = rng.lognormal(15, 1, len(states)).round()[state]
    data["x"] = rng.normal(size=len(data))
    log_rate = rng.normal(0, 0.4, len(states))[state] + wave[week] + departures.ravel() + 0.05 * data["x"]
    data["cases"] = rng.poisson(data["population"] / 100_000 * np.exp(log_rate))
    return data


def binary_rows(size: int) -> pd.DataFrame:
    """Simulate binary outcomes in clusters of ten. A continuous covariate makes every cluster distinct."""
    rng = np.random.default_rng(1)
    cluster = np.arange(size) // 10
    treated = cluster % 2
    x = rng.normal(size=size)
    latent = 0.5 * x + treated + rng.normal(0, 1.5, size // 10)[cluster] + rng.logistic(size=size)
    return pd.DataFrame({"id": cluster, "x": x, "treated": treated, "y": (latent > 0).astype(int)})


def ten_sweeps(name: str, data: pd.DataFrame, **settings: Any) -> Callable[[], Any]:
    """Build a model and warm up its sampler. Return a function that makes ten sweeps."""
    model = zoo.build(name, data, **settings)
    rng = np.random.default_rng(1)
    step = Sweeps(model.steps(), model=model.pymc)
    step.setup_chain(rng, 1, 1)
    values, _, _ = step.draws(model.start(rng), 1, 10)
    return partial(step.draws, values, 1, 10)


def mixed(multiple: int) -> Callable[[], Any]:
    data, edges = area_panel(round(17 * multiple**0.5))
    return ten_sweeps("hiv-mixed", data, adjacency=edges, covariates="x")


def binary(multiple: int) -> Callable[[], Any]:
    return ten_sweeps("binary-mixture", binary_rows(10_000 * multiple), covariates="x + treated")


def reading(folder: Path, multiple: int) -> Callable[[], Any]:
    data, _ = area_panel(round(50 * multiple**0.5))
    file = folder / f"{multiple}.csv"
    data.to_csv(file, index=False)
    return partial(read_tables, file, Reading(times=("year",)), [])


def seconds(work: Callable[[], Any]) -> float:
    """Return the CPU seconds of the best of three calls."""
    timings = []
    for _ in range(3):
        began = time.process_time()
        work()
        timings.append(time.process_time() - began)
    return min(timings)


def print_growth(folder: Path) -> None:
    tasks: dict[str, Callable[[int], Callable[[], Any]]] = {
        "Reading a CSV of 25,000 rows": partial(reading, folder),
        "Ten `hiv-mixed` sweeps of 2,890 cells": mixed,
        "Ten `binary-mixture` sweeps of 10,000 rows": binary,
    }
    print("| Task | Seconds | At ten times the size | Ratio |\n|---|---|---|---|")
    for label, task in tasks.items():
        small = seconds(task(1))
        large = seconds(task(10))
        print(f"| {label} | {small:.3f} | {large:.2f} | {large / small:.1f} |", flush=True)


def large_binary(n_rows: int) -> tuple[pd.DataFrame, dict[str, str]]:
    rng = np.random.default_rng(2)
    data = binary_rows(n_rows)
    data["visit"] = np.arange(n_rows) % 10
    data["age"] = rng.uniform(18, 90, n_rows).round(1)
    data["sex"] = rng.choice(["female", "male"], n_rows)
    return data, {"covariates": "x + treated + age + sex"}


def large_counts(n_rows: int) -> tuple[pd.DataFrame, dict[str, str]]:
    """Areas over 100 weeks, with two covariates that have every digit of a float."""
    rng = np.random.default_rng(2)
    area, week = np.divmod(np.arange(n_rows), 100)
    population = rng.integers(10_000, 500_000, area.max() + 1)[area]
    data = pd.DataFrame({"area": np.char.add("A", area.astype(str))})
    data["date"] = np.datetime64("2020-01-04") + 7 * week
    data["cases"] = rng.poisson(population / 10_000)
    data["population"] = population
    data["x"] = rng.normal(size=n_rows)
    data["z"] = rng.normal(size=n_rows)
    return data, {"covariates": "x + z"}


def large_measurements(n_rows: int) -> tuple[pd.DataFrame, dict[str, str]]:
    """Groups of 100, with a response and two covariates that have every digit of a float."""
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"school": np.arange(n_rows) // 100, "arm": rng.choice(["a", "b", "c"], n_rows)})
    for column in ("x", "z", "score"):
        data[column] = rng.normal(size=n_rows)
    return data, {"formula": "score ~ x + z + arm + (1|school)"}


# The kernel's VmHWM is used because getrusage would report the parent's peak, which a child inherits.
READ_IN_NEW_PROCESS = """
import pathlib, re, time
from zoo.models import registry
from zoo.workflow.inputs.request import gather

def cost():
    kilobytes = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
    return f"{{time.process_time():.1f}} s, {{int(kilobytes) * 1024 / 1e9:.2f}} GB"

request = gather(registry.lookup({model!r}), {file!r}, {settings!r})
to_table = cost()
request.prepared()
print(to_table, "|", cost())
"""


def print_reading(folder: Path, n_rows: int) -> None:
    """Print the cost of reading a CSV file for three models. The peak memory needs Linux."""
    simulators = {"binary-mixture": large_binary, "poisson-panel": large_counts, "glmm": large_measurements}
    print("| Model | Columns | File, MB | To the checked table | To the model's arrays |\n|---|---|---|---|---|")
    for model, simulate in simulators.items():
        data, settings = simulate(n_rows)
        file = folder / f"{model}.csv"
        data.to_csv(file, index=False)
        program = READ_IN_NEW_PROCESS.format(model=model, file=str(file), settings=settings)
        cost = subprocess.run([sys.executable, "-c", program], check=True, stdout=subprocess.PIPE, text=True).stdout
        print(f"| `{model}` | {data.shape[1]} | {file.stat().st_size / 1e6:.0f} | {cost.strip()} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--read", type=int, metavar="ROWS", help="measure the reading of files with this many rows")
    arguments = parser.parse_args()

    warnings.simplefilter("ignore", zoo.DataWarning)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        if arguments.read:
            print_reading(Path(scratch), arguments.read)
        else:
            print_growth(Path(scratch))
