"""From a table to rows of events and trials. The checks that refuse a table are in this package."""

from zoo.models.binary.data.outcomes import Outcomes, prepare
from zoo.models.binary.data.slopes import Slopes
from zoo.models.binary.data.unused_columns import review

__all__ = ["Outcomes", "Slopes", "prepare", "review"]
