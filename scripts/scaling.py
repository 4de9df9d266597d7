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
    """A square lattice over ten periods, and its edges."""
    rng, grid = np.random.default_rng(1), np.arange(side * side).reshape(side, side)
    edges = np.concatenate([np.stack([g[:-1].ravel(), g[1:].ravel()], axis=1) for g in (grid, grid.T)])
    level = rng.normal(3, 0.5, (side * side, 1)) + 0.1 * rng.standard_normal((side * side, 10)).cumsum(axis=1)
    area, year = np.divmod(np.arange(level.size), 10)
    columns = {"cases": rng.poisson(np.exp(level.ravel())), "population": 100_000, "x": rng.normal(size=level.size)}
    return pd.DataFrame({"area": area, "year": year} | columns), edges


def weekly_counts(weeks: int) -> pd.DataFrame:
    """The 50 states, with a yearly wave that they share and a persistent departure of each state's own."""
    rng = np.random.default_rng(1)
    states = pd.read_csv(Path(__file__).parents[1] / "data" / "us_states.csv").query("fips < 60 and postal != 'DC'")
    departures = signal.lfilter([1.0], [1.0, -0.9], rng.normal(0, 0.15, (len(states), weeks)))
    wave = 1.5 * np.cos(2 * np.pi * np.arange(weeks) / 52) + signal.lfilter(
        [1.0], [1.0, -0.9], rng.normal(0, 0.1, weeks)
    )

    state, week = np.divmod(np.arange(departures.size), weeks)
    data = pd.DataFrame({"state": states["postal"].to_numpy()[state], "date": np.datetime64("2015-01-03") + 7 * week})
    data["population"] = rng.lognormal(15, 1, len(states)).round()[state]
    data["x"] = rng.normal(size=len(data))
    log_rate = rng.normal(0, 0.4, len(states))[state] + wave[week] + departures.ravel() + 0.05 * data["x"]
    data["cases"] = rng.poisson(data["population"] / 100_000 * np.exp(log_rate))
    return data


def binary_rows(size: int) -> pd.DataFrame:
    """Clusters of ten, with a continuous covariate, so that no two are alike."""
    rng, cluster = np.random.default_rng(1), np.arange(size) // 10
    x, treated = rng.normal(size=size), cluster % 2
    latent = 0.5 * x + treated + rng.normal(0, 1.5, size // 10)[cluster] + rng.logistic(size=size)
    return pd.DataFrame({"id": cluster, "x": x, "treated": treated, "y": 1 * (latent > 0)})


def sweeps(name: str, data: pd.DataFrame, **settings: Any) -> Callable[[], Any]:
    model, rng = zoo.build(name, data, **settings), np.random.default_rng(1)
    step = Sweeps(model.steps(), model=model.pymc)
    step.setup_chain(rng, 1, 1)
    return partial(step.draws, step.draws(model.start(rng), 1, 10)[0], 1, 10)


def mixed(times: int) -> Callable[[], Any]:
    data, edges = area_panel(round(17 * times**0.5))
    return sweeps("hiv-mixed", data, adjacency=edges, covariates="x")


def binary(times: int) -> Callable[[], Any]:
    return sweeps("binary-mixture", binary_rows(10_000 * times), covariates="x + treated")


def reading(folder: Path, times: int) -> Callable[[], Any]:
    area_panel(round(50 * times**0.5))[0].to_csv(file := folder / f"{times}.csv", index=False)
    return partial(read_tables, file, Reading(times=("year",)), [])


def seconds(work: Callable[[], Any]) -> float:
    found = []
    for _ in range(3):
        began = time.process_time()
        work()
        found.append(time.process_time() - began)
    return min(found)


def print_growth(folder: Path) -> None:
    tasks: dict[str, Callable[[int], Callable[[], Any]]] = {
        "Reading a CSV of 25,000 rows": partial(reading, folder),
        "Ten `hiv-mixed` sweeps of 2,890 cells": mixed,
        "Ten `binary-mixture` sweeps of 10,000 rows": binary,
    }
    print("| Task | Seconds | At ten times the size | Ratio |\n|---|---|---|---|")
    for label, task in tasks.items():
        small, large = seconds(task(1)), seconds(task(10))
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
