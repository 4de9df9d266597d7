"""What `hiv-mixed` takes beyond the family's data: one period, or uneven ones."""

import numpy as np

from zoo.errors import InputError
from zoo.io.tables.dataset import Dataset
from zoo.io.times.periods import read_times
from zoo.models.hiv import data as family
from zoo.models.spec import Options, as_flags

_IN_TIME = ("trend", "season", "lag")


def prepare(dataset: Dataset, options: Options) -> family.Panel:
    return family.prepare(dataset, options, any_times=True)


def adapt(dataset: Dataset, options: Options, given: Options) -> tuple[Options, str | None]:
    """One period has counts, the spatial terms alone, and the priors of a map."""
    column = dataset.roles.get("time")
    if column is not None and np.ptp(read_times(dataset.table, column).values) > 0:
        return {}, None
    impossible = {name: given[name] for name in _IN_TIME if given.get(name)}
    impossible |= {"likelihood": "gaussian"} if given.get("likelihood") == "gaussian" else {}
    if impossible:
        cause = "they have one" if column else "they have no column of times: name it with --time"
        raise InputError(f"{as_flags(impossible)} needs data of two or more periods, and {cause}.")
    spatial = "space" in options["effects"] or "interaction" in options["effects"]
    found = {"effects": "space" if spatial else "none", "likelihood": given.get("likelihood", "poisson")}
    cause = "The data have one period" if column else "No column is a time (--time names one)"
    dataset.notes.append(f"{cause}, so this is a map, with {as_flags(found)}{' and no trend' * options['trend']}.")
    return found | {"trend": False, "season": 0}, "map"
