"""How the area models read runs that were saved in earlier formats."""

from zoo.models.migration import SavedInput
from zoo.models.suppression import RANGES_CONVENTION


def migrate(saved: SavedInput, version: int) -> SavedInput:
    """Keep every suppressed count in its stated range, as runs before format 5 did. Their draws include those cells."""
    if version < 5 and saved.options["likelihood"] != "gaussian":
        return saved.with_convention(RANGES_CONVENTION, "as stated")
    return saved
