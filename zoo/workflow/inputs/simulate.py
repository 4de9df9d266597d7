"""Simulated data with known parameters, in the layout that `zoo fit` reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from zoo.models.simulation import Simulation
from zoo.models.spec import ModelSpec, Options
from zoo.workflow.inputs.request import Request, gather


def simulate(spec: ModelSpec, options: Mapping[str, Any], seed: int | None, tiny: bool = False) -> Simulation:
    """Simulate data from a model. `tiny` data are small and awkward, for the correctness checks."""
    return spec.load("simulate")(spec.check_options(options), np.random.default_rng(seed), tiny)


def as_request(spec: ModelSpec, simulation: Simulation, options: Options, **keywords: Any) -> Request:
    """Make the request that fits simulated data, with any further keywords of `zoo.build`."""
    data = simulation.data.assign(simulated="yes")
    return gather(spec, data, simulation.settings | simulation.files | options | keywords)
