"""From a table to rows of events and trials. Every check of the input is in this package."""

from zoo.models.binary.data.outcomes import Outcomes, prepare
from zoo.models.binary.data.slopes import Slopes
from zoo.models.binary.data.unused_columns import review

__all__ = ["Outcomes", "Slopes", "prepare", "review"]
