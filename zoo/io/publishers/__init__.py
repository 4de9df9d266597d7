"""The layouts and rules of publishers: AIDSVu, AtlasPlus, CDC WONDER, Eurostat, the World Bank and others.

Each publisher has a module that recognises its tables by their column names. The functions exported here apply
those modules' rules at the successive stages of reading:

1. `interpreted`, to each file, turns the publisher's codes into plain values.
2. `stacked`, to make one table of the files.
3. `reviewed`, once `--where`, `--from` and `--to` have chosen the rows.
4. `ready_to_join` and `join_keys`, for each file of `--join`.
5. `without_overlaps`, to the rows of one fit, so that no event counts twice.
"""

from zoo.io.publishers.atlasplus import is_atlasplus
from zoo.io.publishers.joins import join_keys, ready_to_join
from zoo.io.publishers.layouts import columns, interpreted, reviewed, stacked
from zoo.io.publishers.overlaps import without_overlaps

__all__ = [
    "columns",
    "interpreted",
    "is_atlasplus",
    "join_keys",
    "ready_to_join",
    "reviewed",
    "stacked",
    "without_overlaps",
]
