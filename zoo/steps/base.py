"""The adapter between PyMC's step protocol and plain functions of natural values."""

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

DIVERGENCES = "divergences_"


@dataclass_state
class StepState(StepMethodState):
    tune: bool
    adaptation: dict[str, Any]


class Step(BlockedStep):
    """A step that reads and writes untransformed values, by variable name.

    A subclass implements `probe`, and `update` too unless the probe is itself the transition.
    All that it learns while tuning goes in `adaptation`,
    which `setup_chain` resets and `sampling_state` saves.

    Parameters
    ----------
    vars
        The free variables that the step changes, or their names. They may be untransformed, positive,
        between two constant bounds, or weights that add up to 1. The step's functions see every
        free variable of those kinds.
    name
        What the step is called in sampler statistics and checks. By default, its variables' names.
    model
        By default, the model of the enclosing `with` block.
    """

    _state_class = StepState
    updates_simplex = True  # False in a step that moves elements on the unconstrained scale
    guards: tuple[Callable[[], None], ...] = ()  # each raises, as a chain starts, if the step no longer suits its model

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # BlockedStep.__new__ guesses at the arguments, and keeps them and the model for pickling.
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __init__(self, vars: Any, *, name: str | None = None, model: pm.Model | None = None) -> None:
        model = pm.modelcontext(model)
        listed = vars if isinstance(vars, list | tuple) else [vars]
        self.names: list[str] = [var if isinstance(var, str) else var.name for var in listed]
        self.transforms = transforms_of(model)
        for var in self.names:
            if var not in self.transforms:
                raise ValueError(
                    f"{type(self).__name__} cannot update '{var}': it must be a free variable of the model "
                    "that is untransformed, positive, between two constant bounds, or a simplex."
                )
            if isinstance(self.transforms[var], Simplex) and not self.updates_simplex:
                raise ValueError(f"{type(self).__name__} cannot update '{var}', whose elements add up to 1.")
        self.vars = [model.rvs_to_values[model[var]] for var in self.names]
        self.name = name or "_".join(self.names)
        self.rng = np.random.default_rng()
        self.tune = True
        self.adaptation = self.initial_adaptation()
        self.stats: dict[str, float] = {}
        self.declare_stats([])

    def declare_stats(self, names: Sequence[str]) -> None:
        """Name the numbers that `update` leaves in `self.stats`."""
        self.stats = dict.fromkeys(names, np.nan)
        self.stats_dtypes_shapes: dict[str, Any] = {name: (np.float64, []) for name in names}
        self.stats_dtypes = [dict.fromkeys(names, np.float64)]

    def initial_adaptation(self) -> dict[str, Any]:
        """What `adaptation` holds as a chain starts."""
        return {}

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        for guard in self.guards:
            guard()
        super().setup_chain(rng, tune, draws)
        self.tune = tune > 0
        self.adaptation = self.initial_adaptation()

    def update(self, values: Values) -> Values:
        """One transition: the new values of the variables that changed. `values` is left as it is."""
        return self.probe(values)[0]

    @abstractmethod
    def probe(self, values: Values) -> tuple[Values, float]:
        """Values the step could move to, and the change in the log density that it works with.

        For a correct step this is the change in the model's logp without Jacobians.
        """

    def draws(self, values: Values, count: int, thin: int) -> tuple[Values, Values, Values]:
        """`count` draws, each `thin` transitions on. Returns the last values, and all the values and statistics."""
        points, stats = [], []
        for _ in range(count):
            values = values | self._advance(values, thin)
            points.append(values)
            stats.append(dict(self.stats))
        drawn, recorded = (
            {name: np.array([row[name] for row in rows]) for name in rows[0]} for rows in (points, stats)
        )
        return values, drawn, recorded

    def _advance(self, values: Values, sweeps: int) -> Values:
        for _ in range(sweeps):
            values = values | self.update(values)
        return values

    def step(self, point: Values) -> tuple[Values, list[dict[str, float]]]:
        values = {name: t.backward(point[t.key]) for name, t in self.transforms.items()}
        moved = dict(point)  # the trace reads values by position, so the order of keys must stay
        for name, value in self.update(values).items():
            transform = self.transforms[name]
            moved[transform.key] = np.asarray(transform.forward(value), dtype=point[transform.key].dtype)
        return moved, [dict(self.stats)]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {', '.join(self.names)}>"
