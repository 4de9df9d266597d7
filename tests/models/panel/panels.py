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
