"""The run folder. `posterior.nc` alone rebuilds the fit; its layout is in docs/runs.md."""

import json
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.io.tables.coding import Coding
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table
from zoo.io.write import begins, require_room
from zoo.models import lookup
from zoo.models.migration import SavedInput
from zoo.workflow.folder import migrations
from zoo.workflow.folder.migrations import FORMAT
from zoo.workflow.inputs.request import Request
from zoo.workflow.sampling.settings import Sampling, available_cores, recordable
from zoo.workflow.sampling.state import Progress

if TYPE_CHECKING:
    import xarray as xr

    from zoo.models.base import Model
    from zoo.workflow.run import Run

POSTERIOR, SUMMARY, CHECKS, REPORT = "posterior.nc", "summary.csv", "checks.csv", "report.html"
AREAS = "areas.geojson"
STRATA, FITS = "by.json", "fits.csv"  # of a folder that has a run for each value of a column
_OWN_GROUPS = ["input", "summary", "chains"]


def record(model: "Model", how: Sampling) -> dict[str, Any]:
    """What was asked for, for JSON."""
    dataset = model.dataset
    return {
        "model": model.spec.name,
        "run_format": FORMAT,
        "options": model.options,
        "priors": model.priors,
        "sampling": how.record(),
        "data": {f.name: getattr(dataset, f.name) for f in fields(dataset) if f.name not in ("table", "edges")},
        "table": {column: dataset.table.text(column).tolist() for column in dataset.table.columns},
        "codings": {column: asdict(coding) for column, coding in dataset.table.codings.items()},
        "edges": dataset.edges,
    }


def request_of(record: dict[str, Any], name: str) -> tuple[Request, Sampling]:
    if migrations.version_of(record) > FORMAT:
        raise InputError(f"The run has format {record['run_format']}, from a newer pymc-zoo. Upgrade to open it.")
    spec, text = lookup(record["model"]), pd.DataFrame(record["table"], dtype=object)
    table = Table.of_text(name, text, [f"row {row}" for row in range(len(text))])
    table = replace(table, codings={column: Coding(**own) for column, own in record.get("codings", {}).items()})
    dataset = Dataset(table, edges=[(a, b) for a, b in record["edges"]], **migrations.dataset_fields(record))
    saved = SavedInput(dataset, spec.check_options(record["options"]), spec.check_priors(record["priors"]))
    saved = migrations.migrate(spec, saved, record)
    request = Request(spec, saved.dataset, saved.options, saved.priors)
    return request, Sampling(cores=available_cores(), **recordable(record["sampling"]))


def write_posterior(run: "Run", path: Path) -> None:
    import xarray as xr

    from zoo.workflow.sampling.diagnostics import INTERVAL

    settings = record(run.model, run.sampling)
    table, edges = run.model.dataset.table, np.array(settings.pop("edges"), dtype=str).reshape(-1, 2)
    del settings["table"]
    tree = run.idata.copy()
    tree.attrs = {"zoo_format": FORMAT, "zoo_settings": json.dumps(settings | {"versions": run.versions})}
    tree.attrs["zoo_checks"] = json.dumps(run.checks.made)
    tree["input"] = xr.Dataset(
        {"table": (("row", "column"), table.frame.to_numpy(dtype=object)), "edges": (("edge", "end"), edges)},
        {"column": table.columns},
    )
    statistics = run.summary.drop(columns=INTERVAL)  # readers of this format take `summary` to have one interval
    tree["summary"] = xr.Dataset(
        {
            "summary": (("quantity", "statistic"), statistics.to_numpy(dtype=float)),
            "interval": (("quantity", "bound"), run.summary[INTERVAL].to_numpy(dtype=float)),
        },
        {"quantity": list(statistics.index), "statistic": list(statistics.columns), "bound": INTERVAL},
    )
    if run.progress is not None:
        tree["chains"] = xr.Dataset({"json": ("byte", np.frombuffer(json.dumps(run.progress).encode(), np.uint8))})
    require_room(path, tree.nbytes + 60 * table.frame.size + 500_000)  # HDF5 copes badly with a full disk
    try:
        tree.to_netcdf(path, engine="h5netcdf")
    except RuntimeError as error:
        raise OSError(str(error)) from error


def kind_of(file: Path) -> Literal["run", "damaged", "other"]:
    """Whether zoo saved this file, without loading it."""
    import h5py

    try:
        with h5py.File(file, "r") as opened:
            return "run" if "zoo_format" in opened.attrs else "other"
    except (OSError, KeyError, RuntimeError):
        return "damaged" if begins(file, rb"\x89HDF|\Z") else "other"


def posterior_file(path: Path) -> Path:
    """The file of a run, given its folder or the file itself."""
    file = path / POSTERIOR if path.is_dir() else path
    if not file.is_file():
        if (path / STRATA).exists():
            raise InputError(f"{path} has a run in each of its folders, from --by. Give one of those.")
        if (path / "checkpoint" / "request.json").exists():
            raise InputError(f"The run in {path} is not finished. Repeat its zoo fit command, with --resume.")
        raise InputError(f"There is no saved run at {path}: give the folder that holds its {POSTERIOR}.")
    return file


def load(path: Path) -> "Run":
    file = posterior_file(path)
    import xarray as xr

    from zoo.models.base import Check
    from zoo.workflow.run import Run

    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{file} is damaged or is not a netCDF file ({error}). Restore it, or fit again.") from None
    if "zoo_format" not in tree.attrs:
        raise InputError(f"{file} was not saved by zoo. Open it with ArviZ instead.")
    try:
        if tree.attrs["zoo_format"] > FORMAT:
            raise InputError(
                f"{file} has format {tree.attrs['zoo_format']}, from a newer pymc-zoo. Upgrade to open it."
            )
        settings = json.loads(tree.attrs["zoo_settings"])
        text = tree["input"]["table"].to_pandas().astype(object).rename_axis(index=None, columns=None)
        request, how = request_of(
            settings | {"table": text, "edges": tree["input"]["edges"].values.tolist()}, file.name
        )
        summary = _summary(tree)
        progress = json.loads(tree["chains"]["json"].values.tobytes()) if "chains" in tree.children else None
        checks = [Check(*own) for own in json.loads(tree.attrs["zoo_checks"])] if "zoo_checks" in tree.attrs else None
        model = request.build()
        stored, versions = tree["observed_data"][model.observed].values, settings["versions"]
        for name in model.stored:
            tree["posterior"][name]
    except (KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{file} is damaged: part of it cannot be read ({error}). Restore it, or fit again.") from None
    if stored.shape != model.response.shape or not np.allclose(stored, model.response, rtol=1e-10, equal_nan=True):
        raise InputError(f"{file} is inconsistent: its input does not give the data that were fitted. Fit again.")
    idata = tree.drop_nodes(_OWN_GROUPS, errors="ignore")
    idata.attrs = {}
    return Run(model, how, idata, summary, versions, progress, checks)


def _summary(tree: "xr.DataTree") -> pd.DataFrame:
    from zoo.workflow.sampling.diagnostics import intervals

    saved = {name: pd.DataFrame(own.to_pandas()) for name, own in tree["summary"].to_dataset().items()}
    summary = saved["summary"]
    if "interval" not in saved:
        names = [*dict.fromkeys(label.partition("[")[0] for label in summary.index)]
        saved["interval"] = intervals(tree["posterior"], names).set_axis(summary.index)
    return pd.concat([summary, saved["interval"]], axis=1).rename_axis(columns=None)


def reopen(folder: Path) -> tuple[Request, Sampling, Progress]:
    """A finished run, ready to be extended."""
    run = load(folder)
    if run.progress is None:
        raise InputError(f"The run in {folder} was saved without its chains' last state, so it cannot go on.")
    groups = [group for group in ("posterior", "sample_stats") if group in run.idata.children]
    columns = {f"{group}/{name}": v.values for group in groups for name, v in run.idata[group].data_vars.items()}
    progress = replace(Progress.of(run.progress), columns=columns)
    return Request.of(run.model), run.sampling, progress
