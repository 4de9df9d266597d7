"""How the cost grows with the data: each task at one size and at ten times that, in one run.

    python scripts/scaling.py

It prints processor time, the best of three.
"""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", zoo.DataWarning)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        tasks: dict[str, Callable[[int], Callable[[], Any]]] = {
            "Reading a CSV of 25,000 rows": partial(reading, Path(scratch)),
            "Ten `hiv-mixed` sweeps of 2,890 cells": mixed,
            "Ten `binary-mixture` sweeps of 10,000 rows": binary,
        }
        print("| Task | Seconds | At ten times the size | Ratio |\n|---|---|---|---|")
        for label, task in tasks.items():
            small, large = seconds(task(1)), seconds(task(10))
            print(f"| {label} | {small:.3f} | {large:.2f} | {large / small:.1f} |", flush=True)
