"""The two checks that tie a scheme of steps to the density and the random draws of the model's own `pm.Model`.

1. Conditional against joint: Grosse and Duvenaud (2014), "Testing MCMC code".
2. The joint distribution test: Geweke (2004), "Getting it right".
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from zoo.models.base import Model
from zoo.models.spec import ModelSpec, Options, assignments
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compound import Sweeps
from zoo.workflow.inputs.simulate import as_request, simulate
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.scoring.joint import Joint

# Two computations of one change in log density differ only by rounding.
RELATIVE_TOLERANCE = 1e-8

# The chance that one joint distribution test fails a correct sampler.
FALSE_ALARM = 1e-4

# The steps are tuned for this many sweeps first, so that the tuned proposals are what is checked.
_TUNING_SWEEPS = 200

# Forward draws are cheap, so the test takes this many for each chain.
_FORWARD_DRAWS_PER_CHAIN = 8


class Result(NamedTuple):
    """The outcome of one check."""

    check: str  # "conditional" or "joint"
    subject: str  # the step, or the quantity that disagrees most
    value: float  # the relative error, or the z score
    limit: float

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.limit)


def tiny_model(spec: ModelSpec, options: Options) -> Model:
    """Build a model on its small, awkward simulated data, under proper and tame priors."""
    prior = {"preset": "moderate"} | assignments(options.get("prior"), "--prior", "NAME=VALUE")
    simulation = simulate(spec, options, seed=0, tiny=True)
    return as_request(spec, simulation, options, prior=prior).build()


def each_point(model: Model, batch: Values) -> Iterator[Values]:
    """Yield each point of a batch in turn, with the model's response set to that point's data."""
    for row, data in enumerate(batch[model.observed]):
        model.response[...] = data
        yield {name: values[row] for name, values in batch.items()}


def _stack(points: Sequence[Values]) -> Values:
    return {name: np.array([point[name] for point in points]) for name in points[0]}


def check_conditionals(
    model: Model, steps: Sequence[Step], rng: np.random.Generator, points: int = 100
) -> list[Result]:
    """Check that each step's own log density changes by as much as the model's does.

    Parameters
    ----------
    model : Model
        Its response is overwritten with simulated data.
    steps : sequence of Step
    rng : np.random.Generator
    points : int
        How many draws from the prior each step is probed at.

    Returns
    -------
    list of Result
        Each step's largest relative error.
    """
    joint = Joint(model, rng)
    before = joint.forward(points)
    factors_before = joint.factors(before)

    results = []
    for step in steps:
        step.setup_chain(rng, 0, points)
        moved_points = []
        claimed_changes = []
        for values in each_point(model, before):
            moved, change = step.probe(values)
            moved_points.append(values | moved)
            claimed_changes.append(change)

        actual_changes = (joint.factors(_stack(moved_points)) - factors_before).sum(axis=1)
        errors = np.abs(claimed_changes - actual_changes) / np.maximum(1.0, np.abs(actual_changes))
        # A step that never moves would pass without showing anything.
        error = errors.max() if actual_changes.any() else np.inf
        results.append(Result("conditional", step.name, error, RELATIVE_TOLERANCE))
    return results


def check_joint(
    model: Model, steps: Sequence[Step], rng: np.random.Generator, chains: int = 600, length: int = 9
) -> Result:
    """Check that alternating a sweep with new data leaves the prior as it is.

    Each short chain starts from an exact prior draw, so the chains are independent and their standard errors need no
    estimate of autocorrelation. The quantities that are compared with forward draws are every parameter, and each
    variable's log density given its parents, which sees dependence.

    Parameters
    ----------
    model : Model
        Its response is overwritten with simulated data.
    steps : sequence of Step
    rng : np.random.Generator
    chains, length : int
        The number of chains, and the sweeps of each. The first third of the sweeps are not compared.

    Returns
    -------
    Result
        The largest z score, against a limit with Bonferroni's correction.
    """
    joint = Joint(model, rng)
    sweep = Sweeps(steps, model=model.pymc)

    def swept(batch: Values) -> Values:
        return _stack([values | sweep.update(values) for values in each_point(model, batch)])

    sweep.setup_chain(rng, _TUNING_SWEEPS, chains * length)
    swept(joint.forward(_TUNING_SWEEPS))
    sweep.stop_tuning()

    batch = joint.forward(chains)
    history = []
    for _ in range(length):
        batch = swept(batch)
        history.append(_test_quantities(joint, batch))
        try:
            batch[model.observed] = joint.data(batch)
        except OverflowError:  # The sweeps have run far outside a prior that is tame.
            return Result("joint", "overflow", np.inf, 0.0)

    by_chain = np.stack(history[length // 3 :], axis=1)
    forward = _test_quantities(joint, joint.forward(_FORWARD_DRAWS_PER_CHAIN * chains))
    z = _rank_moment_z_scores(forward, by_chain)

    _, worst = np.unravel_index(np.argmax(z), z.shape)
    limit = stats.t.isf(FALSE_ALARM / (2 * z.size), chains - 1)
    return Result("joint", _quantity_labels(joint, batch)[worst], float(z.max()), float(limit))


def _test_quantities(joint: Joint, batch: Values) -> np.ndarray:
    """Give every parameter and every factor of the log density, with shape (point, quantity)."""
    parameters = [batch[name].reshape(len(batch[name]), -1) for name in joint.names[:-1]]
    return np.column_stack([*parameters, joint.factors(batch)])


def _quantity_labels(joint: Joint, batch: Values) -> list[str]:
    labels = []
    for name in joint.names[:-1]:
        labels += [name] * batch[name][0].size
    return labels + [f"logp({name})" for name in joint.names]


def _rank_moment_z_scores(forward: np.ndarray, by_chain: np.ndarray) -> np.ndarray:
    """Compare the first two moments of pooled ranks, which exist however heavy a quantity's tails are.

    `forward` has shape (draw, quantity) and `by_chain` (chain, sweep, quantity). The result is (moment, quantity).
    """
    n_chains, n_sweeps, n_quantities = by_chain.shape
    pooled = np.concatenate([forward, by_chain.reshape(-1, n_quantities)])
    ranks = stats.rankdata(pooled, axis=0) / len(pooled) - 0.5
    moments = np.stack([ranks, ranks**2], axis=1)

    forward_moments = moments[: len(forward)]
    chain_moments = moments[len(forward) :].reshape(n_chains, n_sweeps, 2, n_quantities).mean(axis=1)

    difference = forward_moments.mean(axis=0) - chain_moments.mean(axis=0)
    variance = forward_moments.var(axis=0, ddof=1) / len(forward) + chain_moments.var(axis=0, ddof=1) / n_chains
    return np.abs(difference) / np.maximum(np.sqrt(variance), 1e-12)


def verify(
    spec: ModelSpec, cases: Sequence[Options], seed: int, cores: int, progress: bool
) -> list[tuple[Options, str, list[Result]]]:
    """Run both checks for each case of options, with each of the model's own samplers.

    Returns
    -------
    list of tuple
        Each case and sampler, with the result for each step and then the result of the joint distribution test.
    """
    work = [(case, sampler) for case in cases for sampler in spec.samplers_for(case) if sampler != "nuts"]
    results = run_tasks(_verify_case, (spec, seed), work, cores, label="Checking the samplers" if progress else "")
    return [(case, sampler, result) for (case, sampler), result in zip(work, results, strict=True)]


def _verify_case(shared: tuple[ModelSpec, int], item: tuple[Options, str]) -> list[Result]:
    spec, seed = shared
    case, sampler = item
    model = tiny_model(spec, case)
    steps = model.steps(sampler)
    rng = np.random.default_rng(seed)
    return [*check_conditionals(model, steps, rng), check_joint(model, steps, rng)]
