"""Adaptive rejection sampling as a step."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from zoo.numerics.rejection import adaptive_rejection, new_hull
from zoo.steps.base import Step, Values
from zoo.steps.slices import ElementFunction, Index, element_function

# The first two points lie this many conditional SDs from the current value, so that they usually bracket the mode.
BRACKET_SDS = 1.5

# Round the mode itself, the hull is tightest with points about one SD away.
MODE_BRACKET_SDS = 1.1


class AdaptiveRejectionStep(Step):
    """Exact draws of each element in turn, by adaptive rejection sampling (Gilks and Wild 1992).

    The mean number of evaluations for a draw is the sampler statistic `evaluations_<name>`.

    Parameters
    ----------
    var : variable or str
    log_density : callable
        `log_density(values)` returns the log density, without Jacobians, and its gradient for the variable. The log
        density must be concave in each element, on the variable's natural scale.
    spread : float
        A guess at the conditional SD, which tuning improves.
    elementwise : bool
        Use this if the variable's elements are independent given the other variables. `log_density(values)` is then
        called once in an update, and returns a function `f(x, index)`: the log density of the element `index` at x,
        and its derivative.
    locate : callable, optional
        `locate(values)` returns a guess at each element's conditional mode and at its SD. The hull then starts round
        that mode, rather than round the current value with `spread`. A good guess saves evaluations, and a poor one
        does no other harm, provided that the density there is not zero.
    **kwargs
        Passed to `Step`.

    Raises
    ------
    ValueError
        While sampling, if the density turns out not to be log-concave.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pm.Gamma("x", 3, 2)
    ...     step = AdaptiveRejectionStep(x, lambda v: (2 * np.log(v["x"]) - 2 * v["x"], 2 / v["x"] - 2))
    """

    updates_simplex = False

    def __init__(
        self,
        var: Any,
        log_density: Callable[[Values], Any],
        *,
        spread: float = 1.0,
        elementwise: bool = False,
        locate: Callable[[Values], tuple[Any, Any]] | None = None,
        **kwargs: Any,
    ) -> None:
        self.log_density = log_density
        self.spread = spread
        self.elementwise = elementwise
        self.locate = locate
        super().__init__([var], **kwargs)
        self.declare_stats([f"evaluations_{self.name}"])

    def initial_adaptation(self) -> dict[str, Any]:
        return {"variance": self.spread**2}

    def _conditional(self, values: Values, current: np.ndarray) -> ElementFunction:
        """The log density of one element and its derivative, with the other elements as `current` has them."""
        if self.elementwise:
            return self.log_density(values)
        joint = element_function(self.log_density, values, self.names[0], current)

        def conditional(x: float, index: Index) -> tuple[float, float]:
            logp, grad = joint(x, index)
            return float(logp), float(np.asarray(grad)[index])

        return conditional

    def _brackets(self, values: Values) -> Sequence[np.ndarray]:
        """The centre of each element's first two points, and their distance from that centre."""
        if self.locate is None:
            return np.broadcast_arrays(values[self.names[0]], BRACKET_SDS * np.sqrt(self.adaptation["variance"]))
        modes, sds = self.locate(values)
        return np.broadcast_arrays(modes, MODE_BRACKET_SDS * np.asarray(sds))

    def update(self, values: Values) -> Values:
        name = self.names[0]
        transform = self.transforms[name]
        lower = -np.inf if transform.lower is None else transform.lower
        upper = np.inf if transform.upper is None else transform.upper

        current = np.array(values[name], dtype=float)
        draw = adaptive_rejection(self._conditional(values, current))
        hull = new_hull()

        total_evaluations = 0
        with np.errstate(all="ignore"):
            for turn, index in enumerate(np.ndindex(current.shape)):
                # Unless the elements are independent, each draw changes the conditionals of the others.
                if turn == 0 or not self.elementwise:
                    guesses, spreads = self._brackets(values | {name: current.copy()[()]})
                guess = float(guesses[index])
                current[index], evaluations = draw(guess, float(spreads[index]), lower, upper, index, hull, self.rng)
                total_evaluations += evaluations
        self.stats[f"evaluations_{self.name}"] = total_evaluations / current.size

        if self.tune:
            # Half the squared difference between two independent draws estimates their variance.
            estimate = 0.5 * (current - values[name]) ** 2
            self.adaptation["variance"] = 0.9 * self.adaptation["variance"] + 0.1 * estimate
        return {name: current[()]}

    def probe(self, values: Values) -> tuple[Values, float]:
        moved = self.update(values)
        if not self.elementwise:
            return moved, self.log_density(values | moved)[0] - self.log_density(values)[0]

        conditional = self.log_density(values)
        old = np.asarray(values[self.names[0]])
        new = np.asarray(moved[self.names[0]])
        change = 0.0
        for index in np.ndindex(old.shape):
            change += conditional(new[index], index)[0] - conditional(old[index], index)[0]
        return moved, change
