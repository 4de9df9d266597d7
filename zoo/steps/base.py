"""The adapter between PyMC's protocol for step methods and plain functions of the variables' natural values."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state

from zoo.steps.transforms import Simplex, transforms_of

type Values = dict[str, Any]
type LogDensity = Callable[[Values], float]

# A sampler statistic whose name begins with this counts the divergences of an HMC move since the previous draw.
DIVERGENCES = "divergences_"


@dataclass_state
class StepState(StepMethodState):
    """What PyMC saves of a `Step`, beside its random generator."""

    tune: bool
    adaptation: dict[str, Any]


class Step(BlockedStep):
    """A step that reads and writes untransformed values, by variable name.

    A subclass implements `probe`, and also `update` unless the probe is itself the transition. Whatever the step learns
    while tuning goes in `adaptation`, which `setup_chain` resets and `sampling_state` saves.

    Parameters
    ----------
    vars : variable, str or list
        The free variables that the step changes, or their names. They may be untransformed, positive, between two
        constant bounds, or weights that add up to 1. The step's functions see every free variable of those kinds.
    name : str, optional
        What the step is called in sampler statistics and checks. By default, its variables' names.
    model : pymc.Model, optional
        By default, the model of the enclosing `with` block.

    Raises
    ------
    ValueError
        If a variable is not of one of those kinds.

    Examples
    --------
    >>> class PriorDraw(Step):
    ...     def probe(self, values):
    ...         x = self.rng.standard_normal()
    ...         return {"x": x}, 0.5 * (values["x"] ** 2 - x**2)
    """

    _state_class = StepState

    # False in a step that moves elements one at a time or on the unconstrained scale.
    updates_simplex = True

    # Each guard is called as a chain starts, and raises if the step no longer suits its model.
    guards: tuple[Callable[[], None], ...] = ()

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # BlockedStep.__new__ guesses at the arguments, and keeps them and the model for pickling.
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __init__(self, vars: Any, *, name: str | None = None, model: pm.Model | None = None) -> None:
        model = pm.modelcontext(model)
        variables = vars if isinstance(vars, list | tuple) else [vars]
        self.names: list[str] = [var if isinstance(var, str) else var.name for var in variables]
        self.transforms = transforms_of(model)
        for variable_name in self.names:
            self._require_supported(variable_name)

        self.vars = [model.rvs_to_values[model[variable_name]] for variable_name in self.names]
        self.name = name or "_".join(self.names)
        self.rng = np.random.default_rng()
        self.tune = True
        self.adaptation = self.initial_adaptation()
        self.stats: dict[str, float] = {}
        self.declare_stats([])

    def _require_supported(self, name: str) -> None:
        if name not in self.transforms:
            raise ValueError(
                f"{type(self).__name__} cannot update '{name}': it must be a free variable of the model "
                "that is untransformed, positive, between two constant bounds, or a simplex."
            )
        if isinstance(self.transforms[name], Simplex) and not self.updates_simplex:
            raise ValueError(f"{type(self).__name__} cannot update '{name}', whose elements add up to 1.")

    def declare_stats(self, names: Sequence[str]) -> None:
        """Name the sampler statistics that `update` leaves in `self.stats`."""
        self.stats = dict.fromkeys(names, np.nan)
        self.stats_dtypes_shapes: dict[str, Any] = {name: (np.float64, []) for name in names}
        self.stats_dtypes = [dict.fromkeys(names, np.float64)]

    def initial_adaptation(self) -> dict[str, Any]:
        """Return what `adaptation` holds as a chain starts."""
        return {}

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a chain. PyMC may use one step for several chains in turn, so all that was learnt is forgotten."""
        for guard in self.guards:
            guard()
        super().setup_chain(rng, tune, draws)
        self.tune = tune > 0
        self.adaptation = self.initial_adaptation()

    def update(self, values: Values) -> Values:
        """Make one transition.

        Parameters
        ----------
        values : dict
            Every free variable's natural value, by name. It is left as it is.

        Returns
        -------
        dict
            The new values of the variables that changed.
        """
        return self.probe(values)[0]

    @abstractmethod
    def probe(self, values: Values) -> tuple[Values, float]:
        """Return values that the step could move to, and the change in the log density that the step works with.

        For a correct step, this is the change in the model's logp without Jacobians. `zoo verify` compares the two.
        """

    def draws(self, values: Values, count: int, thin: int) -> tuple[Values, Values, Values]:
        """Make `count` draws, each `thin` transitions after the one before.

        Returns
        -------
        last : dict
            The values at the last draw.
        drawn : dict
            The draws by variable, each with a first axis of length `count`.
        stats : dict
            The sampler statistics at each draw.
        """
        points = []
        stats = []
        for _ in range(count):
            values = values | self._advance(values, thin)
            points.append(values)
            stats.append(dict(self.stats))
        return values, _stacked(points), _stacked(stats)

    def _advance(self, values: Values, transitions: int) -> Values:
        """Make several transitions. The statistics are those of the last, except that divergences add up."""
        divergences = {name: 0.0 for name in self.stats if name.startswith(DIVERGENCES)}
        for _ in range(transitions):
            values = values | self.update(values)
            for name in divergences:
                divergences[name] += self.stats[name]
        self.stats |= divergences
        return values

    def values_at(self, point: Values) -> Values:
        """Return the natural values that the step sees at one of PyMC's points."""
        return {name: transform.backward(point[transform.key]) for name, transform in self.transforms.items()}

    def step(self, point: Values) -> tuple[Values, list[dict[str, float]]]:
        """Make one transition from one of PyMC's points, which holds transformed values."""
        values = self.values_at(point)

        # PyMC's trace reads the values by position, so the order of the keys must stay as it is.
        new_point = dict(point)
        for name, value in self.update(values).items():
            transform = self.transforms[name]
            new_point[transform.key] = np.asarray(transform.forward(value), dtype=point[transform.key].dtype)
        return new_point, [dict(self.stats)]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {', '.join(self.names)}>"


def _stacked(rows: list[Values]) -> Values:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
