"""Bringing runs of earlier formats up to date."""

from zoo.models.migration import SavedInput


def migrate(saved: SavedInput, version: int) -> SavedInput:
    """Mark the milestones as absent from runs that did not store them."""
    if version < 3:
        saved = saved.without_variables("flat_time", "final_size")
    return saved
