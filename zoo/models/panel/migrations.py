"""Bringing runs of earlier formats up to date."""

from zoo.io.formulas.design import holds_labels
from zoo.io.tables.spelling import as_text
from zoo.models.migration import SavedInput
from zoo.models.panel.data import prepare
from zoo.models.panel.data.table import FITTED_ROWS_DATE_ADOPTION


def migrate(saved: SavedInput, version: int) -> SavedInput:
    """Keep an event study's rows and dates of adoption, and state the untreated value that format 1 guessed."""
    if version < 5 and saved.options["event_study"]:
        saved = saved.with_convention(FITTED_ROWS_DATE_ADOPTION, "the first fitted row that is treated")
    if version < 2 and not saved.options["without"]:
        saved = _with_guessed_untreated_value(saved)
    return saved


def _with_guessed_untreated_value(saved: SavedInput) -> SavedInput:
    """Format 1 took the commonest label of the first period. Among numeric codes, it took zero or the least."""
    data = prepare(saved.dataset, saved.options)
    if data.policy is None:
        return saved

    values = data.columns[data.policy.column]
    lowest = values.min()
    if isinstance(lowest, str):
        untreated = values[data.time == 0].mode().iloc[0]
    elif holds_labels(data.columns, data.policy.column, saved.dataset.covariates):
        untreated = 0.0 if (values == 0).any() else lowest
    else:
        return saved

    if untreated == data.policy.without:
        return saved
    return saved.with_option("without", as_text(untreated)).with_warning(
        f"It is a guess that {data.policy.column} = {as_text(untreated)} means no policy. "
        "Name the untreated value with --without."
    )
