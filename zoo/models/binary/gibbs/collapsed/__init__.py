"""The joint update of all the parameters. `zoo.models.binary.gibbs.collapsed.move` describes it."""

from zoo.models.binary.gibbs.collapsed.move import update_collapsed

__all__ = ["update_collapsed"]
