"""Bringing runs of earlier formats up to date."""

from zoo.io.formulas.design import holds_labels
from zoo.io.tables.table import as_text
from zoo.models.migration import SavedInput
from zoo.models.panel.data import prepare


def migrate(saved: SavedInput, version: int) -> SavedInput:
    """State the untreated value that a run of format 1 guessed."""
    if version < 2 and not saved.options["without"]:
        saved = _with_guessed_untreated_value(saved)
    return saved


def _with_guessed_untreated_value(saved: SavedInput) -> SavedInput:
    """Format 1 took the commonest label of the first period. Among numeric codes, it took zero or the least."""
    counts = prepare(saved.dataset, saved.options)
    if counts.policy is None:
        return saved

    values = counts.columns[counts.policy.column]
    lowest = values.min()
    if isinstance(lowest, str):
        untreated = values[counts.time == 0].mode().iloc[0]
    elif holds_labels(counts.columns, counts.policy.column, saved.dataset.covariates):
        untreated = 0.0 if (values == 0).any() else lowest
    else:
        return saved

    if untreated == counts.policy.without:
        return saved
    return saved.with_option("without", as_text(untreated)).with_warning(
        f"That {counts.policy.column} = {as_text(untreated)} means no policy is a guess. "
        "Name the value that does with --without."
    )
