"""Leave-one-out comparison of fits to the same observations, by `az.compare`."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import arviz as az
import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.models.base import HasCriteria, Model
from zoo.workflow.process import one_thread_at_a_time
from zoo.workflow.run import Run
from zoo.workflow.sampling.diagnostics import Verdict, printable
from zoo.workflow.scoring.loo import Loo, TooFewDrawsError, leave_one_out

# Below this difference in elpd, models predict alike and the difference's standard error is unreliable (Sivula,
# Magnusson, Matamoros and Vehtari, "Uncertainty in Bayesian leave-one-out cross-validation based model comparison").
_SMALL_DIFFERENCE = 4


@dataclass(frozen=True)
class Comparison:
    """The result of comparing runs.

    Attributes
    ----------
    table : pd.DataFrame
        ArviZ's table, best first, with `converged`, `high_k` and any criteria of the model's own.
    unconverged : list of str
        The verdict of each run that has not converged.
    cautions : list of str
    conclusion : str
    simulated : bool
        Whether the data are simulated.
    estimates : pd.DataFrame
        Each run's mean and SD of the few quantities that all the runs have.
    """

    table: pd.DataFrame
    unconverged: list[str]
    cautions: list[str]
    conclusion: str
    simulated: bool
    estimates: pd.DataFrame


@dataclass(frozen=True)
class _Observations:
    """What a run was fitted to, in the order of the labels."""

    scale: str
    labels: list[str]
    values: np.ndarray

    @classmethod
    def of(cls, model: Model) -> Self:
        order = np.argsort(model.observations, kind="stable")
        return cls(model.observed_label, sorted(model.observations), model.response[order])

    def mismatch(self, other: Self) -> str | None:
        """Say why two runs cannot be compared, if they cannot."""
        if self.scale != other.scale:
            return (
                f"they model different things ('{self.scale}' and '{other.scale}'). "
                "Compare their forecasts with `zoo backtest`."
            )
        if self.labels != other.labels:
            unshared = listing(sorted(set(self.labels) ^ set(other.labels)), most=4)
            return (
                f"they were fitted to different observations ({len(self.labels):,} and {len(other.labels):,}; only one "
                f"has {unshared}). Fit both to the same rows. A lag or a missing covariate can leave rows out."
            )
        if self.values.shape != other.values.shape:
            return "their observations have different shapes."
        if not np.allclose(self.values, other.values, rtol=1e-10, atol=0, equal_nan=True):
            return "the values of their observations differ. Fit both to the same data."
        return None


@dataclass(frozen=True)
class _ScoredRun:
    """All that a comparison keeps of a run."""

    observations: _Observations
    loo: Loo
    criteria: dict[str, float]
    verdict: Verdict
    simulated: bool
    summary: pd.DataFrame


@one_thread_at_a_time()
def compare(runs: Mapping[str, Callable[[], Run]]) -> Comparison:
    """Compare runs by their leave-one-out scores.

    Parameters
    ----------
    runs : mapping
        A function that fetches each run, by name. Only one run is in memory at a time.

    Raises
    ------
    InputError
        Unless there are two or more runs, of the same observations, that leave-one-out can score.
    """
    if len(runs) < 2:
        raise InputError("A comparison needs at least two different runs.")

    scored: dict[str, _ScoredRun] = {}
    for name, fetch in runs.items():
        scored[name] = _score(name, fetch(), scored)

    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        table = az.compare({name: _sorted_by_label(run.loo.elpd) for name, run in scored.items()}, round_to="none")
    criteria = pd.DataFrame([run.criteria for run in scored.values()], index=list(scored))
    table = table.join(criteria).rename_axis("run")
    table["high_k"] = [scored[name].loo.unreliable for name in table.index]
    table["converged"] = [scored[name].verdict.converged for name in table.index]

    cautions = [_describe_high_k(name, run.loo) for name, run in scored.items() if run.loo.unreliable]
    cautions += [str(warning.message) for warning in caught if warning.category is UserWarning]
    return Comparison(
        table=table,
        unconverged=[f"{name}: {run.verdict}" for name, run in scored.items() if not run.verdict.converged],
        cautions=cautions,
        conclusion=_conclusion(table),
        simulated=any(run.simulated for run in scored.values()),
        estimates=_shared_estimates(scored),
    )


def _score(name: str, run: Run, earlier: dict[str, _ScoredRun]) -> _ScoredRun:
    model = run.model
    obstacle = model.loo_obstacle()
    if obstacle:
        raise InputError(f"{name} cannot be compared: {obstacle}. Compare forecasts with `zoo backtest` instead.")

    observations = _Observations.of(model)
    if earlier:
        first_name = next(iter(earlier))
        mismatch = earlier[first_name].observations.mismatch(observations)
        if mismatch:
            raise InputError(f"{first_name} and {name} cannot be compared: {mismatch}")

    try:
        loo = leave_one_out(model, run.idata, run.sampling.cores)
    except TooFewDrawsError as reason:
        raise InputError(f"{name} cannot be compared: {reason}. Fit it with more --draws.") from None

    return _ScoredRun(
        observations=observations,
        loo=loo,
        criteria=model.criteria(run.draws) if isinstance(model, HasCriteria) else {},
        verdict=run.verdict,
        simulated=model.dataset.simulated,
        summary=printable(run.summary).rename(index=model.readable),
    )


def _sorted_by_label(elpd: Any) -> Any:
    """Two fits may hold the same observations in different orders."""
    labels = elpd.elpd_i[elpd.elpd_i.dims[0]].values
    order = np.argsort(labels, kind="stable")
    return replace(elpd, elpd_i=elpd.elpd_i[order], pareto_k=elpd.pareto_k[order])


def _describe_high_k(name: str, loo: Loo) -> str:
    return (
        f"{name} has {counted(loo.unreliable, 'observation')} of {loo.elpd.n_data_points:,} with Pareto k above "
        f"{loo.elpd.good_k:.2f}. Their leave-one-out scores are unreliable, and probably too optimistic."
    )


def _conclusion(table: pd.DataFrame) -> str:
    if not table["converged"].all():
        return "There is no conclusion until every run has converged."

    best = table.index[0]
    others = table.iloc[1:]
    close = others.index[others["elpd_diff"].abs() < np.maximum(_SMALL_DIFFERENCE, 2 * others["dse"])]
    if len(close):
        return (
            f"{best} scores best, but not clearly better than {listing(close)}. A clear difference in elpd is at least "
            f"{_SMALL_DIFFERENCE}, and at least two standard errors."
        )
    return f"{best} is clearly best at predicting left-out observations."


def _shared_estimates(scored: dict[str, _ScoredRun]) -> pd.DataFrame:
    """Put the runs' estimates side by side, so that two sets of priors, say, can be compared by what they conclude."""
    estimates = pd.concat({name: run.summary[["mean", "sd"]] for name, run in scored.items()}, axis=1, join="inner")
    headings = [f"{statistic} {name}" for name, statistic in estimates.columns]
    return estimates.set_axis(headings, axis=1).reset_index()
