"""Clusters of unequal sizes whose intercepts have two humps, or one under `--components 1`, and any `--slopes`."""

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.formulas.design import Design, formula_columns
from zoo.models.binary.data.slopes import about_slopes, read_slopes
from zoo.models.binary.numerics.link import link_of, probabilities
from zoo.models.simulation import Simulation
from zoo.models.spec import Options
from zoo.numerics.jit import Array

BETA, HUMP, HUMP_SD = {"Intercept": -0.3, "treated": 0.8, "dose": -0.5}, 2.0, 0.6
SLOPE_SD, CORRELATION = 1.0, -0.4  # per SD of the term, and with the intercept


def simulate(options: Options, rng: np.random.Generator, tiny: bool = False, clusters: int = 300) -> Simulation:
    """The tiny one has a cluster of one, clusters that are alike and, with several components, binomial rows."""
    sizes = np.array([1, 2, 2, 3, 4, 2]) if tiny else rng.integers(6, 19, clusters)
    unit, sd = np.repeat(np.arange(len(sizes)), sizes), np.hypot(HUMP, HUMP_SD)
    level = rng.choice([-HUMP, HUMP], len(sizes)) + HUMP_SD * rng.standard_normal(len(sizes))
    if options["components"] == 1:
        level = sd * rng.standard_normal(len(sizes))
    dose = np.array([0, 0, 1, 0, 1, 0, 1, 3, 0, 1, 1, 2, 0, 1]) if tiny else rng.standard_normal(len(unit)).round(1)
    treated = 1 * (unit > 2) if tiny else unit % 2
    eta = BETA["Intercept"] + BETA["treated"] * treated + BETA["dose"] * dose + level[unit]
    data = pd.DataFrame({"id": [f"C{i + 1:03}" for i in unit], "treated": treated, "dose": dose})
    truth = {f"beta[{name}]": value for name, value in BETA.items()} | {"sd_unit": float(sd)}
    if options["slopes"]:
        eta = eta + _slopes(options["slopes"], data, unit, level / sd, truth, rng)
    data["y"] = rng.binomial(1, probabilities(link_of(options["link"]), eta).clip(0, 1))
    if tiny:
        data["y"] = [1, 0, 1, 0, 1, 0, 0, 1, 1, 1, 0, 0, 1, 0]
        data = data.assign(trials=1 + 2 * (unit == 3) + (unit == 4)) if options["components"] > 1 else data
    terms = "treated + dose" if options["slopes"] in ("", "dose") else f"treated + dose + {options['slopes']}"
    return Simulation(data, truth, {"covariates": terms})


def _slopes(
    formula: str, data: pd.DataFrame, unit: Array, score: Array, truth: dict[str, float], rng: np.random.Generator
) -> Array:
    """What the slopes add to each row's predictor. A column that `data` lacks is made up, and `truth` gains theirs."""
    with about_slopes():
        names = formula_columns(formula)
        if taken := sorted({"id", "y", "trials", "simulated"} & set(names)):
            raise InputError(f"The simulated data have another use for {listing(taken)}. Try --slopes dose.")
        for name in names:
            data[name] = data[name] if name in data else rng.integers(1, 6, len(data))
        frame = data[names].astype(float)
        design = Design.learn(formula, frame, "simulated row {}".format)
    slopes = read_slopes(formula, design, frame, unit, np.ones(len(unit)))
    noise = rng.standard_normal((len(score), len(slopes.names)))
    sd = (SLOPE_SD / slopes.scale).round(3)
    for name, own in zip(slopes.names, sd, strict=True):
        truth |= {f"sd_slope[{name}]": float(own), f"corr_slope[{name}]": CORRELATION}
    each = sd * (CORRELATION * score[:, None] + np.sqrt(1 - CORRELATION**2) * noise)
    return (each[unit] * slopes.terms(design.matrix(frame, str))).sum(axis=1)
