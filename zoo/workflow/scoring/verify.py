"""The two checks that tie a scheme to the density and the random draws of the model's own `pm.Model`."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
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
from scipy import stats

from zoo.models.base import Model
from zoo.models.spec import ModelSpec, Options, assignments
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compound import Sweeps
from zoo.workflow.inputs.simulate import as_request, simulate
from zoo.workflow.sampling.executor import run_tasks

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
    prior = {"preset": "moderate"} | assignments(options.get("prior"), "--prior", "NAME=VALUE")
    return as_request(spec, simulate(spec, options, 0, tiny=True), options, prior=prior).build()


class _Graphs:
    """The functions that draw each variable given the earlier ones, and the one that gives their log densities."""

    def __init__(self, rvs: tuple[Any, ...]) -> None:
        self._rvs = rvs
        self._values = values = [rv.type(name=rv.name) for rv in rvs]
        self._batches = batches = [pt.tensor(rv.name, dtype=rv.dtype, shape=(None, *rv.type.shape)) for rv in rvs]
        size = pt.lscalar("size")
        self.draws: dict[str, Callable[..., np.ndarray]] = {}
        self.generators: dict[str, list[Any]] = {}
        for k, rv in enumerate(rvs):
            if isinstance(rv.owner.op, RandomVariable):
                parents = dict(zip(rvs[:k], batches[:k], strict=True))
                parameters = vectorize_graph(rv.owner.op.dist_params(rv.owner), parents)
                many = change_dist_size(rv, (size,), expand=True).owner
                draws = many.op.make_node(*many.inputs[:2], *parameters).default_output()
                self.draws[rv.name], updates = _compile([size, *batches[:k]], draws)
            else:  # built of others, as a mixture is: one point at a time
                one, updates = _compile(values[:k], clone_replace(rv, dict(zip(rvs[:k], values[:k], strict=True))))
                self.draws[rv.name] = partial(_in_turn, one)
            self.generators[rv.name] = list(updates)

    @cached_property
    def factors(self) -> Callable[..., np.ndarray]:
        factors = conditional_logp(dict(zip(self._rvs, self._values, strict=True)))
        stacked = pt.stack([factors[value].sum() for value in self._values])
        return _compile(self._batches, vectorize_graph(stacked, dict(zip(self._values, self._batches, strict=True))))[0]


_graphs_of = lru_cache(maxsize=1)(_Graphs)  # they take seconds to build, and a model meets several checks in a row


def _compile(inputs: list[Any], output: Any) -> Any:
    """The function, and its generators' updates. It runs on whole batches, so rewriting its graph would not pay."""
    mode = Mode("py", RewriteDatabaseQuery(include=["minimum_compile", "merge"]))
    return compile_graph(inputs, output, mode=mode, on_unused_input="ignore", return_updates=True)


class Joint:
    """The `pm.Model`'s own draws and densities, for many points at once. Nothing of the steps enters.

    A batch maps each variable's name to its natural values, with one point on each row.
    A new `Joint` of the same model seeds this one's draws too.
    """

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self._graphs = _graphs_of((*model.pymc.free_RVs, model.pymc[model.observed]))
        self._draws = self._graphs.draws
        self.names = list(self._draws)
        for generators in self._graphs.generators.values():
            reseed_rngs(generators, int(rng.integers(2**31)))

    def forward(self, size: int) -> Values:
        """Parameters and data from the prior."""
        batch: Values = {}
        for name, draw in self._draws.items():
            batch[name] = draw(size, *batch.values())
        return batch

    def data(self, batch: Values) -> np.ndarray:
        """New data for each point."""
        *parameters, observed = self.names
        return self._draws[observed](len(batch[observed]), *(batch[name] for name in parameters))

    def factors(self, batch: Values) -> np.ndarray:
        """Each variable's log density given its parents, without Jacobians, as (point, variable)."""
        return self._graphs.factors(*(batch[name] for name in self.names))


def _in_turn(draw: Callable[..., np.ndarray], size: int, *parents: np.ndarray) -> np.ndarray:
    return np.array([draw(*(values[row] for values in parents)) for row in range(size)])


def each_point(model: Model, batch: Values) -> Iterator[Values]:
    """Each point in turn, with the model's data set to that point's."""
    for row, data in enumerate(batch[model.observed]):
        model.response[...] = data
        yield {name: values[row] for name, values in batch.items()}


def _batch(points: Sequence[Values]) -> Values:
    return {name: np.array([point[name] for point in points]) for name in points[0]}


def check_conditionals(
    model: Model, steps: Sequence[Step], rng: np.random.Generator, points: int = 100
) -> list[Result]:
    """Each step's own log density must change by what the model's does (Grosse and Duvenaud 2014)."""
    joint, results = Joint(model, rng), []
    before = joint.forward(points)
    for step in steps:
        step.setup_chain(rng, 0, points)
        probes = [(values, *step.probe(values)) for values in each_point(model, before)]
        after = _batch([values | moved for values, moved, _ in probes])
        actual = (joint.factors(after) - joint.factors(before)).sum(axis=1)
        error = np.abs([claimed for *_, claimed in probes] - actual) / np.maximum(1.0, np.abs(actual))
        # A step that never moves would pass without showing anything.
        results.append(Result("conditional", step.name, error.max() if actual.any() else np.inf, RELATIVE_TOLERANCE))
    return results


def check_joint(
    model: Model, steps: Sequence[Step], rng: np.random.Generator, chains: int = 600, length: int = 9
) -> Result:
    """Alternating new data with a sweep must leave the prior as it is (Geweke 2004).

    Each short chain starts from an exact prior draw, so the chains are independent and their standard
    errors need no estimate of autocorrelation. The quantities are every parameter and each variable's
    log density given its parents, which sees dependence; the first two moments of their ranks are compared.
    """
    joint, sweep = Joint(model, rng), Sweeps(steps, model=model.pymc)

    def quantities(batch: Values) -> np.ndarray:
        return np.column_stack(
            [*(batch[name].reshape(len(batch[name]), -1) for name in joint.names[:-1]), joint.factors(batch)]
        )

    def advanced(batch: Values) -> Values:
        return _batch([values | sweep.update(values) for values in each_point(model, batch)])

    sweep.setup_chain(rng, 200, chains * length)
    advanced(joint.forward(200))  # so that it is the tuned proposals that are checked
    sweep.stop_tuning()
    batch, seen = joint.forward(chains), []
    for _ in range(length):
        batch = advanced(batch)
        seen.append(quantities(batch))
        try:
            batch[model.observed] = joint.data(batch)
        except OverflowError:  # the sweeps have run far outside a prior that is tame
            return Result("joint", "overflow", np.inf, 0.0)
    swept, direct = np.stack(seen[length // 3 :], axis=1), quantities(joint.forward(8 * chains))

    pooled = np.concatenate([direct, swept.reshape(-1, direct.shape[1])])
    ranks = stats.rankdata(pooled, axis=0) / len(pooled) - 0.5
    moments = np.hstack([ranks, ranks**2])
    a, b = moments[: len(direct)], moments[len(direct) :].reshape(chains, swept.shape[1], -1).mean(axis=1)
    error = np.sqrt(a.var(axis=0, ddof=1) / len(a) + b.var(axis=0, ddof=1) / len(b))
    z = np.abs(a.mean(axis=0) - b.mean(axis=0)) / np.maximum(error, 1e-12)
    labels = [name for name in joint.names[:-1] for _ in range(batch[name][0].size)]
    labels += [f"logp({name})" for name in joint.names]
    limit = stats.t.isf(FALSE_ALARM / (2 * len(z)), chains - 1)
    return Result("joint", labels[int(np.argmax(z)) % len(labels)], float(z.max()), float(limit))


def verify(
    spec: ModelSpec, cases: Sequence[Options], seed: int, cores: int, progress: bool
) -> list[tuple[Options, str, list[Result]]]:
    """Both checks for each case and each of the model's own samplers."""
    work = [(case, sampler) for case in cases for sampler in spec.samplers_for(case) if sampler != "nuts"]
    results = run_tasks(_verify_case, (spec, seed), work, cores, "Checking" * progress)
    return [(*item, result) for item, result in zip(work, results, strict=True)]


def _verify_case(shared: tuple[ModelSpec, int], item: tuple[Options, str]) -> list[Result]:
    model, rng = tiny_model(shared[0], item[0]), np.random.default_rng(shared[1])
    steps = model.steps(item[1])
    return [*check_conditionals(model, steps, rng), check_joint(model, steps, rng)]
