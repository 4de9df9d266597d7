"""Checks of whether a formula suits the data. Each remedy names the term or the flag to add."""

from zoo.models.glmm.checks.all_checks import checks

__all__ = ["checks"]
