"""The run folder. `posterior.nc` alone rebuilds the fit; its layout is in docs/runs.md."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.dataset import Dataset
from zoo.io.table import Table
from zoo.io.write import claim, replacing, write_csv
from zoo.models import MODELS, lookup
from zoo.models.spec import ModelSpec
from zoo.workflow.inputs import Request
from zoo.workflow.settings import Sampling, available_cores

if TYPE_CHECKING:
    from zoo.workflow.run import Run

FORMAT = 1
POSTERIOR, SUMMARY, REPORT = "posterior.nc", "summary.csv", "report.html"


def run_files(spec: ModelSpec) -> tuple[str, ...]:
    return POSTERIOR, SUMMARY, REPORT, *(f"{name}.csv" for name in spec.tables)


def save(run: "Run", folder: Path, force: bool) -> None:
    import xarray as xr

    claim(folder, run_files(run.model.spec), force)
    replaced = (folder / POSTERIOR).exists()
    model, dataset = run.model, run.model.dataset
    settings = {
        "model": model.spec.name,
        "options": model.options,
        "priors": model.priors,
        "sampling": {name: value for name, value in asdict(run.sampling).items() if name != "cores"},
        "data": {f.name: getattr(dataset, f.name) for f in fields(dataset) if f.name not in ("table", "edges")},
        "versions": run.versions,
    }
    tree = run.idata.copy()
    tree.attrs = {"zoo_format": FORMAT, "zoo_settings": json.dumps(settings)}
    tree["input"] = xr.Dataset(
        {
            "table": (("row", "column"), dataset.table.frame.to_numpy(dtype=object)),
            "edges": (("edge", "end"), np.array(dataset.edges, dtype=str).reshape(-1, 2)),
        },
        {"column": dataset.table.columns},
    )
    tree["summary"] = xr.Dataset(
        {"summary": (("quantity", "statistic"), run.summary.to_numpy(dtype=float))},
        {"quantity": list(run.summary.index), "statistic": list(run.summary.columns)},
    )
    with replacing(folder / POSTERIOR) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")
    for name in {name for spec in MODELS.values() for name in run_files(spec) if replaced} - {POSTERIOR}:
        (folder / name).unlink(missing_ok=True)  # it described the run that was replaced
    for name, table in ({"summary": run.summary.reset_index()} | run.tables()).items():
        write_csv(table, folder / f"{name}.csv")


def posterior_file(path: Path) -> Path:
    """The file of a run, given its folder or the file itself."""
    file = path / POSTERIOR if path.is_dir() else path
    if not file.is_file():
        raise InputError(f"There is no saved run at {path}: give the folder that holds its {POSTERIOR}.")
    return file


def load(path: Path) -> "Run":
    file = posterior_file(path)
    import xarray as xr

    from zoo.workflow.run import Run

    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{file} is damaged or is not a netCDF file ({error}). Restore it, or fit again.") from None
    if "zoo_format" not in tree.attrs:
        raise InputError(f"{file} was not saved by zoo. Open it with ArviZ instead.")
    if tree.attrs["zoo_format"] > FORMAT:
        raise InputError(f"{file} has format {tree.attrs['zoo_format']}, from a newer pymc-zoo. Upgrade to open it.")
    try:
        settings = json.loads(tree.attrs["zoo_settings"])
        text = tree["input"]["table"].to_pandas().astype(object).rename_axis(index=None, columns=None)
        table = Table.of_text(file.name, text, [f"row {row}" for row in range(len(text))])
        edges = [(a, b) for a, b in tree["input"]["edges"].values.tolist()]
        spec = lookup(settings["model"])
        options, priors = spec.check_options(settings["options"]), spec.check_priors(settings["priors"])
        request = Request(spec, Dataset(table, edges=edges, **settings["data"]), options, priors)
        sampling = Sampling(cores=available_cores(), **settings["sampling"])
        summary: pd.DataFrame = tree["summary"].to_dataset()["summary"].to_pandas().rename_axis(columns=None)
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"{file} is damaged: part of it cannot be read ({error}). Restore it, or fit again.") from None
    model = request.build()
    stored = tree["observed_data"][model.observed].values
    if stored.shape != model.response.shape or not np.allclose(stored, model.response, rtol=1e-10, equal_nan=True):
        raise InputError(f"{file} is inconsistent: its input does not give the data that were fitted. Fit again.")
    idata = tree.drop_nodes(["input", "summary"])
    idata.attrs = {}
    return Run(model, sampling, idata, summary, settings["versions"])
