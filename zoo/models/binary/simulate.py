"""Clusters of unequal sizes whose intercepts have two humps, or one under `--components 1`."""

import numpy as np
import pandas as pd

from zoo.models.binary.numerics.link import link_of, probabilities
from zoo.models.simulation import Simulation
from zoo.models.spec import Options

BETA, HUMP, HUMP_SD = {"Intercept": -0.3, "treated": 0.8, "dose": -0.5}, 2.0, 0.6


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
    y = rng.binomial(1, probabilities(link_of(options["link"]), eta).clip(0, 1))
    data = pd.DataFrame({"id": [f"C{i + 1:03}" for i in unit], "treated": treated, "dose": dose, "y": y})
    if tiny:
        data["y"] = [1, 0, 1, 0, 1, 0, 0, 1, 1, 1, 0, 0, 1, 0]
        data = data.assign(trials=1 + 2 * (unit == 3) + (unit == 4)) if options["components"] > 1 else data
    truth = {f"beta[{name}]": value for name, value in BETA.items()} | {"sd_unit": float(sd)}
    return Simulation(data, truth, {"covariates": "treated + dose"})
