"""Panels with a known truth, and with or without a fault."""

import numpy as np
import pandas as pd

BRIEF = {"draws": 200, "tune": 50, "chains": 2, "cores": 1, "seed": 1}


def staggered(
    rng, units=40, periods=12, size=300, sd=0.0, rho=0.0, path=lambda since: -0.1, drift=0.0, treated=0.75, gap=0.0
):
    """Three cohorts adopt a law. Their units may `drift` from the others, or lie a `gap` above them."""
    unit, time = np.divmod(np.arange(units * periods), periods)
    adopts = unit < treated * units
    since = time - (1 + unit % 3) * periods // 4
    law = adopts & (since >= 0)
    root = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(np.arange(periods), np.arange(periods))))
    errors = sd * (rng.standard_normal((units, periods)) @ root.T).ravel()
    effect = law * path(since)
    levels = rng.normal(0, 0.4, units)[unit] + rng.normal(0, 0.05, periods)[time] + adopts * (gap + drift * time)
    mean = size * np.exp(levels + errors + effect)
    columns = {"unit": [f"u{i:02}" for i in unit], "year": 2000 + time, "law": law.astype(int)}
    return pd.DataFrame(columns | {"count": rng.poisson(mean), "mean": mean, "effect": effect})


def in_states(rng, states=16, counties=4, periods=8, sd=0.1):
    """Half of the states adopt a law that has no effect. A state's counties share a persistent shock."""
    unit, time = np.divmod(np.arange(states * counties * periods), periods)
    state = unit // counties
    root = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(np.arange(periods), np.arange(periods))))
    shocks = sd * rng.standard_normal((states, periods)) @ root.T
    mean = 200 * np.exp(rng.normal(0, 0.3, states * counties)[unit] + shocks[state, time])
    first = np.where(state % 2, 2002 + state % 3, 0)
    columns = {"state": [f"s{i:02}" for i in state], "unit": unit, "year": 2000 + time, "first": first}
    return pd.DataFrame(columns | {"law": 1 * ((first > 0) & (2000 + time >= first)), "count": rng.poisson(mean)})
