"""Stack, join and filter tables. Each operation says in its `notes` what it left out."""

from zoo.io.tables.combine.filtering import between, where
from zoo.io.tables.combine.joining import join
from zoo.io.tables.combine.keys import refuse_strata, with_joined_ids
from zoo.io.tables.combine.overlap import without_overlap
from zoo.io.tables.combine.stacking import stack

__all__ = ["between", "join", "refuse_strata", "stack", "where", "with_joined_ids", "without_overlap"]
