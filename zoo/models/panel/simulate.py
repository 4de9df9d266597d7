"""Simulates a panel like the dissertation's, of building permits under a tax, with known parameters."""

import numpy as np
import pandas as pd

from zoo.models.simulation import Simulation
from zoo.models.spec import Options

# The dissertation's panel.
UNITS = 219
PERIODS = 23
TAXED_UNITS = 15
FIRST_YEAR = 1972

# The tiny panel. Its cells are numbered by unit and then period, with gaps and repeats.
TINY_UNITS = 4
TINY_PERIODS = 3
TINY_TAXED_UNITS = 2
TINY_CELLS = (0, 1, 1, 2, 3, 5, 7, 8, 8, 9, 10, 11)

# The true parameters.
INTERCEPT = -9.5
EFFECT = 0.2
SD_UNIT = 0.7
SD_TIME = 0.25
SD_CELL = 0.3
RHO_CELL = 0.8

# In an event study, the effect grows evenly over this many years.
YEARS_TO_FULL_EFFECT = 5


def simulate(options: Options, rng: np.random.Generator, tiny: bool = False) -> Simulation:
    """Simulate a panel under these options.

    The `tiny` panel is for the correctness checks. It is unbalanced, and has small counts and a second covariate.
    It also has columns for --cluster, and for a policy that is a share.
    """
    units = TINY_UNITS if tiny else UNITS
    periods = TINY_PERIODS if tiny else PERIODS
    taxed_units = TINY_TAXED_UNITS if tiny else TAXED_UNITS
    cells = np.array(TINY_CELLS) if tiny else np.arange(units * periods)
    unit, time = np.divmod(cells, periods)
    names = np.array([f"M{i + 1:03}" for i in range(units)])

    start = rng.integers(1, periods, units)
    if tiny and options["event_study"]:
        start[:2] = 1, 2  # This makes two cohorts of unequal lengths.

    # Under anticipation, the effect begins before the table shows the tax.
    has_tax = (unit < taxed_units) & (time >= start[unit])
    start -= options["anticipation"]
    has_effect = (unit < taxed_units) & (time >= start[unit])

    # Most municipalities report all twelve months, and the taxed ones are the larger.
    is_complete = rng.random(len(cells)) < 0.85
    months = np.where(is_complete, 12, rng.integers(1 if tiny else 0, 12, len(cells)))
    log_size = rng.normal(9.3, 0.9, units)
    log_size[:taxed_units] += 0.8
    population = np.round(np.exp(log_size)[unit] * 1.003**time)

    unit_effect = _centred(SD_UNIT * rng.standard_normal(units))
    time_effect = _centred(SD_TIME * rng.standard_normal(periods))
    log_rate = INTERCEPT + np.where(has_effect, EFFECT, 0.0) + unit_effect[unit] + time_effect[time]
    truth = {"intercept": INTERCEPT, "beta[tax]": EFFECT, "sd_unit": SD_UNIT, "sd_time": SD_TIME}
    if options["errors"] == "persistent" or options["event_study"]:
        truth["sd_time"] = float(time_effect.std(ddof=1))

    if options["errors"] == "independent":
        log_rate += SD_CELL * rng.standard_normal(len(cells))
        truth["sd_cell"] = SD_CELL
    elif options["errors"] == "persistent":
        lags = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
        errors = rng.standard_normal((units, periods)) @ np.linalg.cholesky(RHO_CELL**lags).T
        log_rate += SD_CELL * errors[unit, time]
        truth |= {"sd_cell": SD_CELL, "rho_cell": RHO_CELL}

    if options["event_study"]:
        since = (time - start[unit])[has_effect]
        path = EFFECT * np.minimum(np.arange(1, since.max() + 2) / YEARS_TO_FULL_EFFECT, 1)
        log_rate[has_effect] += path[since] - EFFECT
        truth["beta[tax]"] = float(path[since].mean())
        truth |= {f"event_effect[{k - options['anticipation']}]": float(path[k]) for k in np.unique(since)}

    truth |= {f"unit_effect[{name}]": float(effect) for name, effect in zip(names, unit_effect, strict=True)}
    truth |= {f"time_effect[{FIRST_YEAR + t}]": float(effect) for t, effect in enumerate(time_effect)}

    data = pd.DataFrame(
        {
            "municipality": names[unit],
            "year": FIRST_YEAR + time,
            "months": months,
            "population": population.astype(int),
            "tax": has_tax.astype(int),
            "permits": rng.poisson(months * population * np.exp(log_rate)),
        }
    )
    settings = {"response": "permits", "exposure": "months*population", "covariates": "tax"}
    if tiny:
        data["population"] = rng.uniform(0.1, 0.4, len(cells))
        data["other"] = rng.standard_normal(len(cells))
        data["permits"] = rng.poisson(months * data["population"])
        data["county"] = np.where(unit % 2, "east", "west")
        data["share"] = has_tax * np.where(time == start[unit], 0.4, 1.0)
        settings["covariates"] = "tax + other"
    return Simulation(data, truth, settings)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean()
