"""The data of `hiv-mixed`, which may also have a single period or uneven times."""

import numpy as np

from zoo.errors import InputError
from zoo.io.tables.dataset import Dataset
from zoo.io.times.periods import read_times
from zoo.models.hiv import data
from zoo.models.hiv.mixed.spec import needs_graph
from zoo.models.spec import Options, as_flags

_TEMPORAL_OPTIONS = ("trend", "season", "waves", "shocks", "new_year", "lag")


def prepare(dataset: Dataset, options: Options) -> data.Panel:
    """Check the data and arrange them by area and period."""
    return data.prepare(dataset, options, any_times=True)


def adapt(dataset: Dataset, options: Options, given: Options) -> tuple[Options, str | None]:
    """Turn the model into a disease map if the data have one period.

    Returns
    -------
    options : dict
        The options that the data force: a likelihood of counts, and no temporal terms.
    preset : str or None
        The preset of priors that goes with them.

    Raises
    ------
    InputError
        If the user has `given` an option that needs several periods.
    """
    column = dataset.roles.get("time")
    if column is not None and np.ptp(read_times(dataset.table, column).values) > 0:
        return {}, None

    impossible = {name: given[name] for name in _TEMPORAL_OPTIONS if given.get(name)}
    if given.get("likelihood") == "gaussian":
        impossible["likelihood"] = "gaussian"
    if impossible:
        cause = "these data have one period" if column else "these data have no column of times: name it with --time"
        raise InputError(f"{as_flags(impossible)} needs data of two or more periods, and {cause}.")

    map_options = {
        "effects": "space" if needs_graph(options) else "none",
        "likelihood": given.get("likelihood", "poisson"),
    }
    cause = "The data have one period" if column else "No time column was found (name one with --time)"
    without_trend = " and no trend" if options["trend"] else ""
    dataset.notes.append(f"{cause}, so the model is a disease map, with {as_flags(map_options)}{without_trend}.")
    return map_options | {"trend": False, "season": 0}, "map"
