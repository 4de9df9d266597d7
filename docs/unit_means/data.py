"""The checks of the data, and simulated data. There is no PyMC here, so that an error comes at once."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.tables.dataset import Dataset
from zoo.models.simulation import Simulation
from zoo.models.spec import Options


class Measurements(NamedTuple):
    units: list[str]
    unit: np.ndarray
    y: np.ndarray
    notes: list[str]
    warnings: list[str]


def prepare(dataset: Dataset, options: Options) -> Measurements:
    table = dataset.table
    response = dataset.roles["response"]
    notes: list[str] = []
    if dataset.covariates != "1":
        raise InputError("unit-means takes no --covariates.")
    y = table.numbers(response)
    usable = table.usable(response, {"no measurement": np.isnan(y)}, notes)
    units, unit = np.unique(table.ids(dataset.roles["unit"])[usable], return_inverse=True)
    if len(units) < 2 or np.ptp(y[usable]) == 0:
        raise InputError("unit-means needs two or more units, and measurements that differ.")
    return Measurements(units=list(units), unit=unit, y=y[usable], notes=notes, warnings=[])


def simulate(options: Options, rng: np.random.Generator, tiny: bool) -> Simulation:
    unit = np.array([0, 1, 1, 2, 2, 2, 2]) if tiny else np.repeat(np.arange(40), 5)
    unit_means = rng.normal(10.0, 2.0, unit.max() + 1)
    y = rng.normal(unit_means[unit], 1.0)
    return Simulation(pd.DataFrame({"unit": unit, "y": y}), {"sd_unit": 2.0, "sd_noise": 1.0}, {})
