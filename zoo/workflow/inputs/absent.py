"""Applying ``--absent`` to fresh input, for the models that declare it. `zoo.io.tables.absent` has the rules."""

from collections.abc import Mapping

from zoo.errors import InputError
from zoo.io.formulas.design import formula_columns
from zoo.io.tables import absent
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table
from zoo.models.spec import Options


def add_zero_rows(table: Table, unfiltered: Table, roles: Mapping[str, str], by: str | None, notes: list[str]) -> Table:
    """Add the rows of --absent zero. This comes after --where has picked strata, and before times and joins apply.

    Parameters
    ----------
    table, unfiltered : Table
        The rows after and before --where.
    roles : mapping
        The columns of the unit and the response, and of any time, strata and status.
    by : str, optional
        The column of --by. If it splits the rows of a unit and period, each of its values is completed separately.
    notes : list of str
    """
    if table.footer:
        raise InputError(
            "A CDC WONDER export says which rows it hides, and not all of those rows are zeros. The hidden rows are "
            "restored automatically, without --absent zero, so remove that flag."
        )

    strata = _strata_columns(table, roles)
    keys = [roles[role] for role in ("unit", "time") if role in roles]
    by_column = table.find(by) if by else None
    if by_column and table.frame.duplicated([*keys, *strata]).any():
        strata.append(by_column)
    return absent.with_zero_rows(table, roles, strata, unfiltered, notes)


def review_absent_rows(dataset: Dataset, options: Options) -> list[str]:
    """Return warnings about the absent or the added rows. Refuse added rows that lack an exposure or a covariate."""
    if "absent" not in options or dataset.table.footer:
        return []

    table = dataset.table
    roles = dataset.roles
    strata = _strata_columns(table, roles)
    if options["absent"] == "missing":
        return absent.review_gaps(table, roles, strata)

    needed = [table.require(name, "--covariates") for name in formula_columns(dataset.covariates)]
    if "exposure" in roles:
        needed = [*table.factors(roles["exposure"]), *needed]
    return absent.review_zero_rows(table, roles, strata, needed)


def _strata_columns(table: Table, roles: Mapping[str, str]) -> list[str]:
    return table.factors(roles["strata"]) if "strata" in roles else []
