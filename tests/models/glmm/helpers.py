"""A table with every kind of column, and quick ways to build and to sample a model of it."""

import warnings

import numpy as np
import pandas as pd

import zoo
from zoo.steps.compound import Sweeps
from zoo.workflow.sampling.chains import deriver


def lattice(side):
    """The neighbours of side * side areas, called a0, a1 and so on."""
    grid = np.arange(side * side).reshape(side, side)
    pairs = [*zip(grid[:, :-1].flat, grid[:, 1:].flat, strict=True), *zip(grid[:-1].flat, grid[1:].flat, strict=True)]
    return pd.DataFrame([(f"a{a}", f"a{b}") for a, b in pairs], columns=["from", "to"])


def table(seed=0, side=3, periods=8):
    """One row for each area and year. y is noise, and so are the counts."""
    rng = np.random.default_rng(seed)
    area, year = np.divmod(np.arange(side * side * periods), periods)
    n = len(area)
    return pd.DataFrame(
        {
            "area": [f"a{code}" for code in area],
            "year": 2000 + year,
            "item": [f"i{code}" for code in rng.integers(max(6, n // 25), size=n)],
            "arm": rng.choice(["new", "old", "other"], n),
            "x": rng.uniform(1, 3, n),
            "size": rng.normal(size=side * side)[area],
            "n": rng.integers(20, 40, n),
            "y": rng.normal(size=n),
            "count": rng.poisson(4, n),
        }
    )


def build(formula, frame=None, **keywords):
    with warnings.catch_warnings(action="ignore", category=zoo.DataWarning):
        return zoo.build("glmm", table() if frame is None else frame, formula=formula, **keywords)


def with_derived(model, draws):
    return draws | deriver(model.pymc, model.reported)(draws)


def short_chain(model, seed=0):
    """100 draws of the free variables."""
    rng = np.random.default_rng(seed)
    sweeps = Sweeps(model.steps(), model=model.pymc)
    sweeps.setup_chain(rng, 1, 1)
    values = sweeps.draws(model.start(rng), 1, 60)[0]
    sweeps.stop_tuning()
    return sweeps.draws(values, 100, 1)[1]
