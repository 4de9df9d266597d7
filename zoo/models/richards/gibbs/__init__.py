"""The `gibbs` schemes of `covid-richards`. Start with `schemes.py`, which lists their steps."""

from zoo.models.richards.gibbs.schemes import drift_scheme, independent_scheme

__all__ = ["drift_scheme", "independent_scheme"]
