"""Analysis datasets of clinical trials in CDISC's Analysis Data Model (ADaM).

In ADaM's Basic Data Structure, the variable DTYPE is empty on an observed record. On a record that was derived from
others it names the method, such as LOCF (last observation carried forward).
"""

from collections.abc import Collection

import numpy as np

from zoo.errors import counted, listing
from zoo.io.tables.table import Table

_STANDARD_VARIABLES = ("USUBJID", "AVAL", "AVISIT", "AVISITN", "PARAMCD", "CHG")


def without_derived_records(table: Table, chosen: Collection[str], notes: list[str], warnings: list[str]) -> Table:
    """Leave out the records that have a DTYPE, unless no others are there or DTYPE is `chosen` in `--where`."""
    column = table.find("DTYPE")
    if column is None or not any(map(table.find, _STANDARD_VARIABLES)):
        return table

    is_derived = ~table.missing(column)
    if not is_derived.any():
        return table

    methods = listing(dict.fromkeys(table.text(column)[is_derived]))
    description = f"{counted(int(is_derived.sum()), 'row')} with a {column} ({methods})"
    if column in chosen or is_derived.all():
        warnings.append(
            f"The fit takes {description} as observed, although ADaM marks them as derived. If their values are "
            "imputed, the estimates are biased and the intervals too narrow."
        )
        return table

    notes.append(
        f"Left out {description}, which ADaM marks as derived and not observed. To fit them, list the values in "
        f'--where "{column}=...".'
    )
    return table.take(np.flatnonzero(~is_derived))
