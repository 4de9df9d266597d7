"""Bringing runs of earlier formats up to date."""

from zoo.models.migration import SavedInput


def migrate(saved: SavedInput, version: int) -> SavedInput:
    """Return the input of a run that was begun in an earlier format, with that format's conventions made explicit."""
    if version < 4:
        saved = saved.without_variables("garp_shared", "variance_shared")
    if version < 5 and saved.dataset.covariates:
        # The stored means set only the columns of --group to each group's value, and predictions must do the same.
        saved = saved.with_convention("group_columns", "named")
    if version < 5:
        # Every group had the same reference, and means and contrasts were summarised by their draws' quantiles.
        saved = saved.with_convention("references", "one").without_variables("difference")
    return saved
