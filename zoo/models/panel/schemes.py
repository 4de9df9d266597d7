"""The two schemes of `poisson-panel`, as lists of steps."""

from functools import partial

import numpy as np

from zoo.models.panel import conditionals, moves
from zoo.models.panel.counts import Counts
from zoo.models.panel.state import Data, State, refresh
from zoo.models.spec import Priors
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compiled import Program

KINDS = ("coefficient", "unit", "time")
MEANS = [f"{kind}_mean" for kind in KINDS]


def scheme(counts: Counts, priors: Priors, overdispersion: bool, paper: bool) -> list[Step]:
    unit, time = counts.unit.astype(np.uint32), counts.time.astype(np.uint32)
    weight = (counts.y + counts.rough.mean) / 2 if overdispersion else counts.rough.mean
    data = Data(
        y=counts.y,
        log_exposure=np.log(counts.exposure),
        x=counts.x,
        columns=np.ascontiguousarray(counts.x.T),
        unit=unit,
        time=time,
        weight=weight,
        products=moves.products(counts.x, unit, time, len(counts.units), len(counts.times), weight),
        lines=np.eye(counts.x.shape[1]) if paper else _lines(counts),
        gibbs=not paper,
        mean_variance=priors["mean_variance"],
        precision_shape=priors["precision_shape"],
        precision_rate=priors["precision_rate"],
    )
    step = Program(moves.__name__, data, partial(_state, data)).step
    exact = partial(step, counts="evaluations")
    cell, cell_precision = (["cell_effect"], ["cell_precision"]) if overdispersion else ([], [])
    steps: list[Step] = [
        step(conditionals.means, *MEANS),
        step(conditionals.precisions, *(f"{kind}_precision" for kind in KINDS), *cell_precision),
        *([exact(conditionals.coefficients, "coefficient", "coefficient_mean")] if len(data.lines) else []),
        exact(conditionals.units, "unit_level"),
        exact(conditionals.periods, "time_level"),
        *([exact(conditionals.cells, *cell)] if overdispersion else []),
    ]
    if paper:
        return steps
    terms = ["coefficient", "unit_level", "time_level"]
    return [
        *steps,
        step(moves.ridges, *terms, *MEANS),
        step(moves.block, *terms, "coefficient_mean", *cell, scales=1.0),
        *([step(moves.stretch_cells, *cell, *cell_precision, scales=0.1)] if overdispersion else []),
    ]


def _lines(counts: Counts) -> np.ndarray:
    """Where the posterior is far from normal, and the joint move could stall: along a separation, or else for a
    covariate with a few extreme values."""
    if len(counts.separating):
        return np.ascontiguousarray(counts.separating)
    return np.eye(counts.x.shape[1])[np.abs(counts.x).max(axis=0) > 8]


def _state(data: Data, values: Values) -> State:
    given = {"cell_effect": (), "cell_precision": 1.0} | values
    variables = {name: np.array(given[name], dtype=float, ndmin=1) for name in State._fields[:-2]}
    state = State(**variables, log_mean=np.empty(len(data.y)), mean=np.empty(len(data.y)))
    refresh(data, state)
    return state
