"""Simulated data with known parameters, in the layout that `fit` reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zoo.io.write import claim, write_csv
from zoo.models.simulation import Simulation
from zoo.models.spec import ModelSpec, Options
from zoo.workflow.inputs import Request, gather


def simulate(spec: ModelSpec, options: Mapping[str, Any], seed: int | None, tiny: bool = False) -> Simulation:
    return spec.load("simulate")(spec.check_options(options), np.random.default_rng(seed), tiny)


def as_request(spec: ModelSpec, simulation: Simulation, options: Options, **settings: Any) -> Request:
    data = simulation.data.assign(simulated="yes")
    return gather(spec, data, simulation.settings | simulation.files | options | settings)


def write(simulation: Simulation, folder: Path, force: bool) -> dict[str, Any]:
    """Write `data.csv`, `truth.csv` and any other input. Returns the settings with which to fit them."""
    truth = pd.DataFrame({"quantity": list(simulation.truth), "value": list(simulation.truth.values())})
    tables = {"data": simulation.data.assign(simulated="yes"), "truth": truth} | simulation.files
    claim(folder, tuple(f"{name}.csv" for name in tables), force)
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    return {name: folder / f"{name}.csv" for name in tables if name != "truth"} | simulation.settings
