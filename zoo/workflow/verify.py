"""The two checks that tie a scheme to the density and the random draws of the model's own `pm.Model`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pymc.logprob.basic import conditional_logp
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import find_rng_nodes, reseed_rngs
from pytensor.graph.replace import graph_replace
from scipy import stats

from zoo.models.base import Model
from zoo.models.spec import ModelSpec, Options
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compound import Sweeps
from zoo.workflow.executor import Advance, run_tasks
from zoo.workflow.simulate import as_request, simulate

RELATIVE_TOLERANCE = 1e-8
FALSE_ALARM = 1e-4  # the chance that one joint-distribution check fails a correct sampler


class Result(NamedTuple):
    check: str
    subject: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.limit)


def tiny_model(spec: ModelSpec, options: Options) -> Model:
    """The model on its small, awkward simulated data, under proper and tame priors."""
    return as_request(
        spec, simulate(spec, options, 0, tiny=True), options, prior={"preset": "moderate"}
    ).build()


class Joint:
    """The `pm.Model` as three plain functions of natural values. Nothing of the steps enters."""

    def __init__(self, model: Model) -> None:
        self.observed = model.observed
        self.rvs = [*model.pymc.free_RVs, model.pymc[model.observed]]
        self.names = [rv.name for rv in self.rvs]
        values = [rv.type(name=rv.name) for rv in self.rvs]
        factors = conditional_logp(dict(zip(self.rvs, values, strict=True)))
        data = graph_replace(self.rvs[-1], dict(zip(self.rvs[:-1], values[:-1], strict=True)), strict=False)
        self._factors = self._compile(values, [factors[value].sum() for value in values])
        self._forward, self._data = self._compile([], self.rvs), self._compile(values[:-1], [data])

    @staticmethod
    def _compile(inputs: list[Any], outputs: list[Any]) -> Callable[..., Any]:
        return compile_graph(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")

    def seed(self, rng: np.random.Generator) -> None:
        reseed_rngs(find_rng_nodes(self.rvs), int(rng.integers(2**31)))

    def forward(self) -> Values:
        """Parameters and data from the prior."""
        return {
            name: value if value.ndim else value[()]
            for name, value in zip(self.names, self._forward(), strict=True)
        }

    def data(self, values: Values) -> np.ndarray:
        return self._data(*(values[name] for name in self.names[:-1]))[0]

    def factors(self, values: Values) -> np.ndarray:
        """Each variable's log density given its parents, without Jacobians."""
        return np.array(self._factors(*(values[name] for name in self.names)))


def check_conditionals(
    model: Model, steps: Sequence[Step], rng: np.random.Generator, points: int = 25
) -> list[Result]:
    """Each step's own log density must change by what the model's does (Grosse and Duvenaud 2014)."""
    joint, results = Joint(model), []
    joint.seed(rng)
    for step in steps:
        step.setup_chain(rng, 0, points)
        errors: list[float] = []
        for _ in range(20 * points):  # a step may reject, and so show nothing
            values = joint.forward()
            model.response[...] = values[model.observed]
            moved, claimed = step.probe(values)
            if any(not np.array_equal(moved[name], values[name]) for name in moved):
                actual = (joint.factors(values | moved) - joint.factors(values)).sum()
                errors.append(abs(claimed - actual) / max(1.0, abs(actual)))
            if len(errors) == points:
                break
        results.append(
            Result("conditional", step.name, np.max(errors) if errors else np.inf, RELATIVE_TOLERANCE)
        )
    return results


def check_joint(
    model: Model, steps: Sequence[Step], rng: np.random.Generator, chains: int = 500, length: int = 12
) -> Result:
    """Alternating new data with a sweep must leave the prior as it is (Geweke 2004).

    Each short chain starts from an exact prior draw, so the chains are independent and their standard
    errors need no estimate of autocorrelation. The quantities are every parameter and each variable's
    log density given its parents, which sees dependence; the first two moments of their ranks are compared.
    """
    joint, sweep = Joint(model), Sweeps(steps, model=model.pymc)
    joint.seed(rng)

    def quantities(values: Values) -> np.ndarray:
        return np.concatenate([*(np.ravel(values[name]) for name in joint.names[:-1]), joint.factors(values)])

    def chain() -> list[Values]:
        path = [joint.forward()]
        for _ in range(length):
            model.response[...] = data = joint.data(path[-1])
            path.append(path[-1] | sweep.update(path[-1]) | {model.observed: data})
        return path[length // 3 :: length // 3]

    sweep.setup_chain(rng, 20 * length, chains * length)
    for _ in range(20):  # so that it is the tuned proposals that are checked
        chain()
    sweep.stop_tuning()
    swept = np.array([[quantities(values) for values in chain()] for _ in range(chains)])
    direct = np.array([quantities(joint.forward()) for _ in range(4 * chains)])

    pooled = np.concatenate([direct, swept.reshape(-1, direct.shape[1])])
    ranks = stats.rankdata(pooled, axis=0) / len(pooled) - 0.5
    moments = np.hstack([ranks, ranks**2])
    a, b = moments[: len(direct)], moments[len(direct) :].reshape(chains, swept.shape[1], -1).mean(axis=1)
    error = np.sqrt(a.var(axis=0, ddof=1) / len(a) + b.var(axis=0, ddof=1) / len(b))
    z = np.abs(a.mean(axis=0) - b.mean(axis=0)) / np.maximum(error, 1e-12)
    example = joint.forward()
    labels = [name for name in joint.names[:-1] for _ in range(np.size(example[name]))]
    labels += [f"logp({name})" for name in joint.names]
    limit = stats.t.isf(FALSE_ALARM / (2 * len(z)), chains - 1)
    return Result("joint", labels[int(np.argmax(z)) % len(labels)], float(z.max()), float(limit))


def verify(
    spec: ModelSpec, cases: Sequence[Options], seed: int, cores: int, progress: bool
) -> list[tuple[Options, str, list[Result]]]:
    """Both checks for each case and each of the model's own samplers."""
    work = [(case, sampler) for case in cases for sampler in spec.samplers if sampler != "nuts"]
    results = run_tasks(_verify_case, (spec, seed), work, cores, ["Checking"] if progress else None)
    return [(*item, result) for item, result in zip(work, results, strict=True)]


def _verify_case(shared: tuple[ModelSpec, int], item: tuple[Options, str], advance: Advance) -> list[Result]:
    model, rng = tiny_model(shared[0], item[0]), np.random.default_rng(shared[1])
    steps = model.steps(item[1])
    return [*check_conditionals(model, steps, rng), check_joint(model, steps, rng)]
