"""Bringing runs of earlier formats up to date."""

from dataclasses import replace

from zoo.models.migration import SavedInput
from zoo.models.richards.data.preparation import EARLIER_DRIFT


def migrate(saved: SavedInput, version: int) -> SavedInput:
    """Mark the milestones as absent from runs that did not store them, and keep a run's own drift model."""
    if version < 3:
        saved = saved.without_variables("flat_time", "final_size")
    if version < 5 and saved.options["errors"] == "drift":
        saved = saved.with_convention(EARLIER_DRIFT, "format 4")
        saved = replace(saved, priors=saved.priors | {"early_volatility": 4.0})
    return saved
