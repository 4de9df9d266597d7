"""Bringing runs of earlier formats up to date."""

from zoo.models.migration import SavedInput
from zoo.models.richards.data.preparation import BATCHES_CONVENTION


def migrate(saved: SavedInput, version: int) -> SavedInput:
    """Mark the milestones as absent from runs that did not store them, and keep the counts that a run fitted."""
    if version < 3:
        saved = saved.without_variables("flat_time", "final_size")
    if version < 5:
        saved = saved.with_convention(BATCHES_CONVENTION, "zero")
    return saved
