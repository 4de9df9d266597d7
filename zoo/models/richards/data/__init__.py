"""From a long table to each unit's series, covariates and new counts."""

from zoo.models.richards.data.preparation import Prepared, prepare, read_rows, robust_for
from zoo.models.richards.data.totals import review

__all__ = ["Prepared", "prepare", "read_rows", "review", "robust_for"]
