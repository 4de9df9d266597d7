"""The headline quantities of a fit, as the rows of one tidy table."""

from typing import Any, NamedTuple, Self

import numpy as np

from zoo.models.content import quantiles

# The name under which `Model.answer` finds the table, and that of its CSV file.
RESULTS = "results"


class Result(NamedTuple):
    """One row of the table. A model lists what a user came for first, and keeps the rows of a quantity together."""

    quantity: str  # what is estimated, in words, such as "Rate ratio"
    term: str  # for which place, covariate or comparison
    estimate: float
    lower: float
    upper: float

    @classmethod
    def of_bounds(cls, quantity: str, term: object, bounds: Any) -> Self:
        """Make a row from a median and the two ends of its interval, which may be in either order."""
        median, first, second = map(float, bounds)
        lower, upper = (second, first) if first > second else (first, second)
        return cls(quantity, str(term), median, lower, upper)

    @classmethod
    def of_draws(cls, quantity: str, term: object, draws: np.ndarray) -> Self:
        """Make a row from one quantity's draws."""
        return cls.of_bounds(quantity, term, quantiles(draws))
