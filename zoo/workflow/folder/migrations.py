"""Bringing the record of a saved run, checkpoint or backtest up to today's format.

A record is migrated when it is opened, and is saved in today's format if the run is resumed. What all families share
is done here. The rest is done by the function that the family's spec names as `migrate`.
"""

import re
from dataclasses import replace
from typing import Any

from zoo.models.migration import SavedInput
from zoo.models.spec import ModelSpec, flag

FORMAT = 5


def version_of(record: dict[str, Any]) -> int:
    """Give the format whose rules a record follows.

    Formats 2 to 4 kept the rules under which a run was begun, and stored their number as ``edition``.
    """
    if "run_format" in record:
        return int(record["run_format"])
    return int(record["data"].get("edition", 1))


def dataset_fields(record: dict[str, Any]) -> dict[str, Any]:
    """Give the stored fields that a `Dataset` still has."""
    return {name: value for name, value in record["data"].items() if name != "edition"}


def migrate(spec: ModelSpec, saved: SavedInput, record: dict[str, Any]) -> SavedInput:
    """Make explicit in `saved` whatever the format of its `record` left implicit."""
    version = version_of(record)
    if version >= FORMAT:
        return saved

    dataset = replace(saved.dataset, inferred_options=_chosen_by_robust(spec, record))
    if version < 4:
        dataset = replace(dataset, id_order="text")
    saved = replace(saved, dataset=dataset)

    if spec.migrate:
        saved = spec.load("migrate")(saved, version)
    return saved


def _chosen_by_robust(spec: ModelSpec, record: dict[str, Any]) -> list[str]:
    """Find the options that --robust chose, which formats 2 to 4 recorded only in their first note."""
    notes = record["data"]["notes"]
    if not notes or not notes[0].startswith("--robust"):
        return []

    expansion = notes[0].partition(". ")[0]
    flags = re.findall(r"--[a-z-]+", expansion.replace("--no-", "--"))
    # An option that did not exist then stays off, even if --robust turns it on today.
    return [
        option.name for option in spec.options if flag(option.name) in flags or option.name not in record["options"]
    ]
