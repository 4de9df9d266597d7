"""A `pm.Model`'s own random draws and log densities, for many points at once. Nothing of the model's steps enters.

A batch maps each variable's name to its untransformed values, with one point along the first axis.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.basic import conditional_logp
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import reseed_rngs
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.tensor.random.op import RandomVariable

from zoo.models.base import Model
from zoo.steps.base import Values


class _Drawer(NamedTuple):
    draw: Callable[..., np.ndarray]  # takes the size of the batch, and the batches of the earlier variables
    generators: list[Any]


def _compile(inputs: list[Any], output: Any) -> tuple[Callable[..., np.ndarray], list[Any]]:
    """Give a function and its random generators. It runs on whole batches, so rewriting its graph would not pay."""
    mode = Mode("py", RewriteDatabaseQuery(include=["minimum_compile", "merge"]))
    function, updates = compile_graph(inputs, output, mode=mode, on_unused_input="ignore", return_updates=True)
    return function, list(updates)


class _Graphs:
    """The functions that draw each variable given the earlier ones, and the function of their log densities."""

    def __init__(self, rvs: tuple[Any, ...]) -> None:
        self._rvs = rvs
        self._points = [rv.type(name=rv.name) for rv in rvs]
        self._batches = [pt.tensor(rv.name, dtype=rv.dtype, shape=(None, *rv.type.shape)) for rv in rvs]

        self.drawers: dict[str, _Drawer] = {}
        for index, rv in enumerate(rvs):
            is_elementary = isinstance(rv.owner.op, RandomVariable)
            self.drawers[rv.name] = self._batch_drawer(index) if is_elementary else self._pointwise_drawer(index)

    def _batch_drawer(self, index: int) -> _Drawer:
        rv = self._rvs[index]
        parent_batches = self._batches[:index]
        parents = dict(zip(self._rvs[:index], parent_batches, strict=True))
        parameters = vectorize_graph(rv.owner.op.dist_params(rv.owner), parents)

        size = pt.lscalar("size")
        resized = change_dist_size(rv, (size,), expand=True).owner
        rng, shape, *_ = resized.inputs
        draws = resized.op.make_node(rng, shape, *parameters).default_output()
        return _Drawer(*_compile([size, *parent_batches], draws))

    def _pointwise_drawer(self, index: int) -> _Drawer:
        """A variable that is built of others, as a mixture is, must be drawn one point at a time."""
        parent_points = self._points[:index]
        parents = dict(zip(self._rvs[:index], parent_points, strict=True))
        draw_one, generators = _compile(parent_points, clone_replace(self._rvs[index], parents))

        def draw(size: int, *parent_batches: np.ndarray) -> np.ndarray:
            return np.array([draw_one(*(batch[row] for batch in parent_batches)) for row in range(size)])

        return _Drawer(draw, generators)

    @cached_property
    def factors(self) -> Callable[..., np.ndarray]:
        logps = conditional_logp(dict(zip(self._rvs, self._points, strict=True)))
        stacked = pt.stack([logps[point].sum() for point in self._points])
        batched = vectorize_graph(stacked, dict(zip(self._points, self._batches, strict=True)))
        function, _ = _compile(self._batches, batched)
        return function


# The graphs take seconds to build, and a model meets several checks in a row.
_graphs_of = lru_cache(maxsize=1)(_Graphs)


class Joint:
    """The joint distribution of a model's parameters and data.

    Parameters
    ----------
    model : Model
    rng : np.random.Generator
        It seeds the draws. Two instances for one model share their generators, so a new one seeds the other too.

    Attributes
    ----------
    names : list of str
        The free variables in order, and then the observed variable.
    """

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self._graphs = _graphs_of((*model.pymc.free_RVs, model.pymc[model.observed]))
        self.names = list(self._graphs.drawers)
        for drawer in self._graphs.drawers.values():
            reseed_rngs(drawer.generators, int(rng.integers(2**31)))

    def forward(self, size: int) -> Values:
        """Draw a batch of parameters and data from the prior."""
        batch: Values = {}
        for name, drawer in self._graphs.drawers.items():
            batch[name] = drawer.draw(size, *batch.values())
        return batch

    def data(self, batch: Values) -> np.ndarray:
        """Draw new data for each point of a batch."""
        *parameters, observed = self.names
        return self._graphs.drawers[observed].draw(len(batch[observed]), *(batch[name] for name in parameters))

    def factors(self, batch: Values) -> np.ndarray:
        """Give each variable's log density given its parents, without Jacobians, with shape (point, variable)."""
        return self._graphs.factors(*(batch[name] for name in self.names))
