"""A run's stored draws as the tree that ArviZ reads."""

import numpy as np
import pymc as pm
import xarray as xr

from zoo.models.base import Model
from zoo.workflow.sampling.state import Columns, Progress


def to_datatree(model: Model, progress: Progress, columns: Columns) -> xr.DataTree:
    """Label draws with the model's coordinates.

    Parameters
    ----------
    model : Model
    progress : Progress
        The source of the posterior's attributes.
    columns : dict of ndarray, shape (chain, draw, ...)
        The draws, which are not copied.

    Returns
    -------
    xr.DataTree
        The groups `posterior` and `observed_data`, and `sample_stats` if the steps have statistics.
    """
    arrays_by_group: dict[str, dict[str, np.ndarray]] = {}
    for key, values in columns.items():
        group, _, name = key.partition("/")
        if key == "sample_stats/diverging":
            values = values > 0  # ArviZ expects a flag, and thinning adds up counts.
        arrays_by_group.setdefault(group, {})[name] = values

    n_chains, n_draws = next(iter(columns.values())).shape[:2]
    sample_coords = {"chain": np.arange(n_chains), "draw": np.arange(n_draws)}
    groups = {group: _to_dataset(model.pymc, arrays, sample_coords) for group, arrays in arrays_by_group.items()}
    groups["observed_data"] = _to_dataset(model.pymc, {model.observed: model.observed_data}, {})

    groups["posterior"].attrs = {
        "inference_library": "pymc",
        "inference_library_version": pm.__version__,
        "sampling_time": progress.seconds,
        "tuning_steps": progress.discarded,
        "thin": progress.thin,
    }
    return xr.DataTree.from_dict(groups)


def _to_dataset(model: pm.Model, arrays: dict[str, np.ndarray], leading_coords: dict[str, np.ndarray]) -> xr.Dataset:
    variables = {}
    coords = dict(leading_coords)
    for name, values in arrays.items():
        dims = model.named_vars_to_dims.get(name, ())
        variables[name] = (*leading_coords, *dims), values
        for dim in dims:
            coords[dim] = np.array(model.coords[dim])
    return xr.Dataset(variables, coords)
