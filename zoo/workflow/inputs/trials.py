"""The rows of a trial, for a model whose times are visits: which are outcomes, and who was enrolled."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.io.publishers import adam
from zoo.io.tables.spelling import id_key_for
from zoo.io.tables.table import Table
from zoo.workflow.inputs.roles import RoleFinder


def outcome_rows(table: Table, enrolled: Table, finder: RoleFinder, by: str | None, notes: list[str]) -> Table:
    """Leave out an ADaM table's baseline where that is no outcome, and keep a record of every enrolled subject.

    Parameters
    ----------
    table : Table
        The rows of `enrolled` that remain once the visits have been chosen.
    enrolled : Table
        The rows of the subjects whom ``--where`` keeps.
    finder : RoleFinder
        It has found the unit and the time.
    by : str, optional
        The column of ``--by``.
    notes : list of str
    """
    responses = finder.possible_responses(table)
    if not responses:  # A join will bring the response.
        return table

    response = responses[0]
    roles = finder.columns
    table = adam.without_baseline(table, roles["time"], response, finder.reading.covariates, notes)
    if "response" not in finder.settings.roles:
        notes += adam.describe_response(table, response, finder.reading.covariates)

    # A subject who has no row left is given an empty one, and so can still be counted as a dropout.
    lost = _last_rows_of_lost_subjects(table, enrolled, [roles["unit"], *table.find_all([by] if by else [])])
    if not len(lost):
        return table
    records = lost.frame.assign(**{response: "", roles["time"]: table.text(roles["time"])[0]})
    origins = {column: np.concatenate([places, lost.origins[column]]) for column, places in table.origins.items()}
    return replace(table, frame=pd.concat([table.frame, records], ignore_index=True).astype(object), origins=origins)


def _last_rows_of_lost_subjects(table: Table, enrolled: Table, keys: list[str]) -> Table:
    key_of = id_key_for(enrolled.distinct(keys[0]))
    before, after = (pd.MultiIndex.from_frame(rows.frame[keys].map(key_of)) for rows in (enrolled, table))
    has_id = enrolled.text(keys[0]) != ""
    return enrolled.take(np.flatnonzero(has_id & ~before.isin(after) & ~before.duplicated(keep="last")))
