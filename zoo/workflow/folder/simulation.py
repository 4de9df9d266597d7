"""The files of `zoo simulate`."""

from pathlib import Path
from typing import Any

import pandas as pd

from zoo.io.write import csv_text
from zoo.models.simulation import Simulation
from zoo.workflow.folder.outputs import Outputs


def write_simulation(simulation: Simulation, folder: Path, force: bool) -> dict[str, Any]:
    """Write `data.csv`, `truth.csv` and any other input, and return the keywords with which to fit them."""
    truth = pd.DataFrame({"quantity": list(simulation.truth), "value": list(simulation.truth.values())})
    tables = {"data": simulation.data.assign(simulated="yes"), "truth": truth} | simulation.files
    headers = {f"{name}.csv": csv_text(table.head(0)).rstrip() for name, table in simulation.files.items()}

    outputs = Outputs(folder, "simulate", headers=headers)
    outputs.claim([f"{name}.csv" for name in tables], force)
    for name, table in tables.items():
        outputs.write_csv(f"{name}.csv", table)

    inputs = {name: folder / f"{name}.csv" for name in tables if name != "truth"}
    return inputs | simulation.settings
