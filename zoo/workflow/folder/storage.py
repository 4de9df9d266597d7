"""Saving and loading a run. `posterior.nc` alone rebuilds the fit; docs/runs.md has its layout.

PyMC and xarray are imported only where a file is really read or written, so that errors in a command come at once.
"""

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
from zoo.models.level import DEFAULT_LEVEL
from zoo.models.migration import SavedInput
from zoo.workflow.folder import migrations
from zoo.workflow.folder.checkpoint import Checkpoint
from zoo.workflow.folder.migrations import FORMAT
from zoo.workflow.inputs.request import Request
from zoo.workflow.process import one_thread_at_a_time
from zoo.workflow.sampling.progress import stage
from zoo.workflow.sampling.settings import Sampling, available_cores, recordable
from zoo.workflow.sampling.state import LEAST_ROUNDED_SIZE, Progress

if TYPE_CHECKING:
    import xarray as xr

    from zoo.models.base import Model
    from zoo.workflow.run import Run

POSTERIOR = "posterior.nc"
SUMMARY = "summary.csv"
CHECKS = "checks.csv"
RESULTS = "results.csv"
REPORT = "report.html"
AREAS = "areas.geojson"

# The files of a folder that has a run for each value of a column.
STRATA = "by.json"
FITS = "fits.csv"

# The groups of `posterior.nc` that are not ArviZ's.
_OWN_GROUPS = ["input", "summary", "chains"]

# Allowances for a file's size beyond its arrays: for each cell of the input table, and for HDF5's own structures.
_BYTES_PER_CELL = 60
_OVERHEAD_BYTES = 500_000


def record(model: "Model | Request", sampling: Sampling) -> dict[str, Any]:
    """Describe what was asked for, with its data, in types that JSON has. `request_of` is the inverse."""
    dataset = model.dataset
    table = dataset.table
    small_fields = [field.name for field in fields(dataset) if field.name not in ("table", "edges")]
    return {
        "model": model.spec.name,  # A checkpoint is recognised by this first key.
        "run_format": FORMAT,
        "options": model.options,
        "priors": model.priors,
        "sampling": sampling.record(),
        "data": {name: getattr(dataset, name) for name in small_fields},
        "table": {column: table.text(column).tolist() for column in table.columns},
        "codings": {column: asdict(coding) for column, coding in table.codings.items()},
        "edges": dataset.edges,
    }


def request_of(record: dict[str, Any], name: str) -> tuple[Request, Sampling]:
    """Rebuild what was asked for from a record of any format. Messages call the record's table `name`."""
    if migrations.version_of(record) > FORMAT:
        raise InputError(f"The run has format {record['run_format']}, from a newer pymc-zoo. Upgrade to open it.")
    spec = lookup(record["model"])

    text = pd.DataFrame(record["table"], dtype=object)
    table = Table.of_text(name, text, [f"row {row}" for row in range(len(text))])
    table = replace(table, codings={column: Coding(**coding) for column, coding in record.get("codings", {}).items()})
    edges = [(first, second) for first, second in record["edges"]]
    dataset = Dataset(table, edges=edges, **migrations.dataset_fields(record))

    saved = SavedInput(dataset, spec.check_options(record["options"]), spec.check_priors(record["priors"]))
    saved = migrations.migrate(spec, saved, record)
    sampling = Sampling(cores=available_cores(), **recordable(record["sampling"]))
    return Request(spec, saved.dataset, saved.options, saved.priors), sampling


@one_thread_at_a_time()
def write_posterior(run: "Run", path: Path) -> None:
    """Write a run as one netCDF file.

    Raises
    ------
    OSError
        If the disk is full or the file cannot be written.
    """
    import xarray as xr

    from zoo.workflow.scoring.groups import POINTWISE

    table = run.model.dataset.table
    settings = record(run.model, run.sampling) | {"versions": run.versions}
    edges = np.array(settings.pop("edges"), dtype=str).reshape(-1, 2)
    del settings["table"]

    tree = run.idata.copy()
    tree.attrs = {"zoo_format": FORMAT, "zoo_settings": json.dumps(settings), "zoo_checks": json.dumps(run.checks.made)}
    if run.left_out:
        tree = tree.drop_nodes(POINTWISE, errors="ignore")
        tree.attrs["zoo_left_out"] = run.left_out
    tree["posterior"] = _packed(tree["posterior"].to_dataset())
    tree["input"] = xr.Dataset(
        {"table": (("row", "column"), table.frame.to_numpy(dtype=object)), "edges": (("edge", "end"), edges)},
        coords={"column": table.columns},
    )
    tree["summary"] = _summary_to_dataset(run.summary)
    if run.progress is not None:
        tree["chains"] = xr.Dataset({"json": ("byte", np.frombuffer(json.dumps(run.progress).encode(), np.uint8))})

    # HDF5 copes badly with a full disk.
    require_room(path, tree.nbytes + _BYTES_PER_CELL * table.frame.size + _OVERHEAD_BYTES)
    try:
        tree.to_netcdf(path, engine="h5netcdf")
    except RuntimeError as error:
        raise OSError(str(error)) from error


def _packed(posterior: "xr.Dataset") -> "xr.Dataset":
    """Give each large variable single precision, if that loses nothing.

    By the CF conventions, a reader unpacks a variable to the type of its `scale_factor`, and so gets doubles back.
    """
    packed = {}
    for name, variable in posterior.data_vars.items():
        if variable.dtype != np.float64 or variable[0, 0].size < LEAST_ROUNDED_SIZE:
            continue
        with np.errstate(over="ignore"):
            singles = variable.values.astype(np.float32)
        if np.array_equal(singles, variable.values):
            attributes = {"scale_factor": np.float64(1.0)}
            encoding = {"_FillValue": None}  # With a fill value, xarray would ignore the type of the scale factor.
            packed[name] = variable.dims, singles, attributes, encoding
    return posterior.assign(packed)


def _summary_to_dataset(summary: pd.DataFrame) -> "xr.Dataset":
    import xarray as xr

    from zoo.workflow.sampling.diagnostics import INTERVAL

    statistics = summary.drop(columns=INTERVAL)  # Readers of the file take `summary` to have one interval.
    return xr.Dataset(
        {
            "summary": (("quantity", "statistic"), statistics.to_numpy(dtype=float)),
            "interval": (("quantity", "bound"), summary[INTERVAL].to_numpy(dtype=float)),
        },
        coords={"quantity": list(statistics.index), "statistic": list(statistics.columns), "bound": INTERVAL},
    )


def _read_summary(tree: "xr.DataTree") -> pd.DataFrame:
    from zoo.workflow.sampling.diagnostics import with_interval_at

    statistics = pd.DataFrame(tree["summary"]["summary"].to_pandas())
    if "interval" not in tree["summary"]:
        return with_interval_at(DEFAULT_LEVEL, statistics, tree["posterior"]).rename_axis(columns=None)
    interval = pd.DataFrame(tree["summary"]["interval"].to_pandas())
    return pd.concat([statistics, interval], axis=1).rename_axis(columns=None)


def kind_of(file: Path) -> Literal["run", "damaged", "other"]:
    """Tell whether zoo saved a file, without loading the file."""
    import h5py

    try:
        with h5py.File(file, "r") as opened:
            return "run" if "zoo_format" in opened.attrs else "other"
    except (OSError, KeyError, RuntimeError):
        is_hdf5_or_empty = begins(file, rb"\x89HDF|\Z")
        return "damaged" if is_hdf5_or_empty else "other"


def posterior_file(path: Path) -> Path:
    """Find a run's file, given the run's folder or the file itself. Raise `InputError` if there is no such run."""
    file = path / POSTERIOR if path.is_dir() else path
    if file.is_file():
        return file

    if (path / STRATA).exists():
        raise InputError(f"{path} holds the runs of a --by command. Give the folder of one of those runs.")
    if Checkpoint(path).exists():
        raise InputError(f"The run in {path} is not finished. Repeat its zoo fit command, with --resume.")
    raise InputError(f"There is no saved run at {path}: give the folder that holds its {POSTERIOR}.")


@one_thread_at_a_time()
@stage("Opening the saved run")
def load(path: Path) -> "Run":
    """Open a saved run of any format, given its folder or its file.

    Raises
    ------
    InputError
        If there is no run, or the file is damaged, inconsistent or of a newer format.
    """
    file = posterior_file(path)
    try:
        return _rebuild_run(_read_tree(file), file)
    except (KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{file} is damaged: part of it cannot be read ({error}). Restore it, or fit again.") from None


def _read_tree(file: Path) -> "xr.DataTree":
    import xarray as xr

    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{file} is damaged or is not a netCDF file ({error}). Restore it, or fit again.") from None

    if "zoo_format" not in tree.attrs:
        raise InputError(f"{file} was not saved by zoo. Open it with ArviZ instead.")
    if tree.attrs["zoo_format"] > FORMAT:
        raise InputError(f"{file} has format {tree.attrs['zoo_format']}, from a newer pymc-zoo. Upgrade to open it.")
    return tree


def _rebuild_run(tree: "xr.DataTree", file: Path) -> "Run":
    from zoo.models.base import Check
    from zoo.workflow.run import Run

    settings = json.loads(tree.attrs["zoo_settings"])
    settings["table"] = tree["input"]["table"].to_pandas().astype(object).rename_axis(index=None, columns=None)
    settings["edges"] = tree["input"]["edges"].values.tolist()
    request, sampling = request_of(settings, file.name)
    model = request.build()

    for name in model.stored:
        if name not in tree["posterior"]:
            raise KeyError(name)
    observed = tree["observed_data"][model.observed].values
    if observed.shape != model.response.shape or not np.allclose(observed, model.response, rtol=1e-10, equal_nan=True):
        raise InputError(f"{file} is inconsistent: its input does not give the data that were fitted. Fit again.")

    progress = None
    if "chains" in tree.children:
        progress = json.loads(tree["chains"]["json"].values.tobytes())
    checks = None
    if "zoo_checks" in tree.attrs:
        checks = [Check(*values) for values in json.loads(tree.attrs["zoo_checks"])]

    idata = tree.drop_nodes(_OWN_GROUPS, errors="ignore")
    idata.attrs = {}
    return Run(
        model=model,
        sampling=sampling,
        idata=idata,
        summary=_read_summary(tree),
        versions=settings["versions"],
        progress=progress,
        saved_checks=checks,
    )


def reopen(folder: Path) -> tuple[Request, Sampling, Progress]:
    """Load a finished run in the form from which it can be extended."""
    run = load(folder)
    if run.progress is None:
        raise InputError(f"The run in {folder} was saved without its chains' last state, so it cannot be resumed.")

    progress = Progress.from_record(run.progress)
    for group in ("posterior", "sample_stats"):
        if group in run.idata.children:
            for name, variable in run.idata[group].data_vars.items():
                progress.columns[f"{group}/{name}"] = variable.values
    return Request.of(run.model), run.sampling, progress
