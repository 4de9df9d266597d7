"""A panel shaped like the dissertation's, with known parameters."""

import numpy as np
import pandas as pd

from zoo.models.simulation import Simulation
from zoo.models.spec import Options

INTERCEPT, EFFECT, SD = -9.5, 0.2, {"unit": 0.7, "time": 0.25, "cell": 0.3}
RHO, YEARS_TO_FULL = 0.8, 5


def simulate(options: Options, rng: np.random.Generator, tiny: bool = False) -> Simulation:
    """The tiny one is unbalanced, repeats cells, and has a second covariate and small counts."""
    n, periods, taxed = (4, 3, 2) if tiny else (219, 23, 15)
    cells = np.array([0, 1, 1, 2, 3, 5, 7, 8, 8, 9, 10, 11]) if tiny else np.arange(n * periods)
    (unit, time), names = np.divmod(cells, periods), np.array([f"M{i + 1:03}" for i in range(n)])
    start = rng.integers(1, periods, n)
    if tiny and options["event_study"]:  # two cohorts, of unequal lengths
        start[:2] = 1, 2
    tax = (unit < taxed) & (time >= start[unit])
    months = np.where(rng.random(len(cells)) < 0.85, 12, rng.integers(tiny, 12, len(cells)))
    population = np.round(np.exp(rng.normal(9.3, 0.9, n) + 0.8 * (np.arange(n) < taxed))[unit] * 1.003**time)
    effects = {"unit": SD["unit"] * rng.standard_normal(n), "time": SD["time"] * rng.standard_normal(periods)}
    effects = {kind: values - values.mean() for kind, values in effects.items()}
    log_rate = INTERCEPT + EFFECT * tax + effects["unit"][unit] + effects["time"][time]
    truth = {"intercept": INTERCEPT, "beta[tax]": EFFECT, "sd_unit": SD["unit"], "sd_time": SD["time"]}
    if options["errors"] == "persistent" or options["event_study"]:
        truth["sd_time"] = float(effects["time"].std(ddof=1))
    if options["errors"] == "independent":
        log_rate += SD["cell"] * rng.standard_normal(len(cells))
        truth["sd_cell"] = SD["cell"]
    elif options["errors"] == "persistent":
        root = np.linalg.cholesky(RHO ** np.abs(np.subtract.outer(*[np.arange(periods)] * 2)))
        log_rate += SD["cell"] * (rng.standard_normal((n, periods)) @ root.T)[unit, time]
        truth |= {"sd_cell": SD["cell"], "rho_cell": RHO}
    if options["event_study"]:
        since, path = (time - start[unit])[tax], EFFECT * np.minimum(np.arange(1, periods + 1) / YEARS_TO_FULL, 1)
        log_rate[tax] += path[since] - EFFECT
        truth |= {"beta[tax]": float(path[since].mean())} | {
            f"event_effect[{k}]": float(path[k]) for k in np.unique(since)
        }
    for kind, labels in (("unit", names), ("time", 1972 + np.arange(periods))):
        truth |= {f"{kind}_effect[{label}]": float(value) for label, value in zip(labels, effects[kind], strict=True)}
    data = pd.DataFrame(
        {"municipality": names[unit], "year": 1972 + time, "months": months, "population": population.astype(int)}
    )
    data = data.assign(tax=tax.astype(int), permits=rng.poisson(months * population * np.exp(log_rate)))
    settings = {"response": "permits", "exposure": "months*population", "covariates": "tax"}
    if tiny:
        data = data.assign(population=rng.uniform(0.1, 0.4, len(cells)), other=rng.standard_normal(len(cells)))
        data, settings = (
            data.assign(permits=rng.poisson(months * data["population"])),
            settings | {"covariates": "tax + other"},
        )
    return Simulation(data, truth, settings)
