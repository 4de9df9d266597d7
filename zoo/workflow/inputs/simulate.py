"""Simulated data with known parameters, in the layout that `fit` reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zoo.io.write import csv_text
from zoo.models.simulation import Simulation
from zoo.models.spec import ModelSpec, Options
from zoo.workflow.folder.outputs import Outputs
from zoo.workflow.inputs.request import Request, gather


def simulate(spec: ModelSpec, options: Mapping[str, Any], seed: int | None, tiny: bool = False) -> Simulation:
    return spec.load("simulate")(spec.check_options(options), np.random.default_rng(seed), tiny)


def as_request(spec: ModelSpec, simulation: Simulation, options: Options, **settings: Any) -> Request:
    data = simulation.data.assign(simulated="yes")
    return gather(spec, data, simulation.settings | simulation.files | options | settings)


def write(simulation: Simulation, folder: Path, force: bool) -> dict[str, Any]:
    """Write `data.csv`, `truth.csv` and any other input. Returns the settings with which to fit them."""
    truth = pd.DataFrame({"quantity": list(simulation.truth), "value": list(simulation.truth.values())})
    tables = {"data": simulation.data.assign(simulated="yes"), "truth": truth} | simulation.files
    headers = {f"{name}.csv": csv_text(table[:0]).rstrip() for name, table in simulation.files.items()}
    outputs = Outputs(folder, "simulate", headers=headers)
    outputs.claim([f"{name}.csv" for name in tables], force)
    for name, table in tables.items():
        outputs.write_csv(f"{name}.csv", table)
    return {name: folder / f"{name}.csv" for name in tables if name != "truth"} | simulation.settings
