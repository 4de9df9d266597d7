"""Bringing runs of earlier formats up to date."""

from zoo.models.migration import SavedInput


def migrate(saved: SavedInput, version: int) -> SavedInput:
    """Mark the indicators of shared values as absent from runs that did not store them."""
    if version < 4:
        saved = saved.without_variables("garp_shared", "variance_shared")
    return saved
