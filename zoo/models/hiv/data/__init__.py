"""From a table of counts to the arrays that both area models use. `prepare` is the place to start."""

from zoo.models.hiv.data.panel import Panel
from zoo.models.hiv.data.preparation import prepare

__all__ = ["Panel", "prepare"]
