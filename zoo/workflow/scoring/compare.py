"""Leave-one-out comparison of fits to the same observations."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import arviz as az
import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.models.base import HasCriteria
from zoo.workflow.run import Run
from zoo.workflow.sampling.diagnostics import few
from zoo.workflow.scoring.loo import leave_one_out


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame  # ArviZ's, best first, with `converged`, `high_k` and the model's own criteria
    unconverged: list[str]  # each such run's verdict
    cautions: list[str]
    conclusion: str
    simulated: bool
    estimates: pd.DataFrame  # the mean and SD in each run of the few quantities that all of them have


@dataclass(frozen=True)
class _Observations:
    scale: str
    labels: list[str]
    values: np.ndarray

    @classmethod
    def of(cls, run: Run) -> "_Observations":
        model, order = run.model, np.argsort(run.model.observations, kind="stable")
        return cls(model.observed_label, sorted(model.observations), model.response[order])

    def mismatch(self, other: "_Observations") -> str | None:
        if self.scale != other.scale:
            return (
                f"their densities are of different things ('{self.scale}' and '{other.scale}'). "
                "Compare their forecasts with `zoo backtest`."
            )
        if self.labels != other.labels:
            odd = sorted(set(self.labels) ^ set(other.labels))
            return (
                f"they were fitted to different observations ({len(self.labels):,} and {len(other.labels):,}; only one "
                f"has {listing(odd, 4)}). Fit both to the same rows; a lag or a missing covariate leaves some out."
            )
        if self.values.shape != other.values.shape:
            return "their observations have different shapes."
        if not np.allclose(self.values, other.values, rtol=1e-10, atol=0, equal_nan=True):
            return "the values of their observations differ. Fit both to the same data."
        return None


def compare(runs: Mapping[str, Callable[[], Run]], progress: bool = False) -> Comparison:
    """Each run is fetched when its turn comes, so that only one is in memory at a time."""
    if len(runs) < 2:
        raise InputError("A comparison needs at least two different runs.")
    first: tuple[str, _Observations] | None = None
    scores, criteria, verdicts, simulated = {}, {}, {}, False
    summaries = {}
    for name, fetch in runs.items():
        run = fetch()
        if obstacle := run.model.loo_obstacle():
            raise InputError(f"{name} cannot be compared: {obstacle}. Compare forecasts with `zoo backtest` instead.")
        first = first or (name, _Observations.of(run))
        if reason := first[1].mismatch(_Observations.of(run)):
            raise InputError(f"{first[0]} and {name} cannot be compared: {reason}")
        scores[name] = leave_one_out(run.model, run.idata, run.sampling.cores, progress)
        criteria[name] = run.model.criteria(run.draws) if isinstance(run.model, HasCriteria) else {}
        verdicts[name], simulated = run.verdict, simulated or run.model.dataset.simulated
        summaries[name] = few(run.summary).rename(index=run.model.readable)
        del run

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table = az.compare({name: _by_label(loo.elpd) for name, loo in scores.items()}, round_to="none")
    table = table.join(pd.DataFrame(criteria.values(), list(criteria))).rename_axis("run")
    table["high_k"] = [scores[name].unreliable for name in table.index]
    table["converged"] = [verdicts[name].converged for name in table.index]
    cautions = [
        f"{name} has {counted(loo.unreliable, 'observation')} of {loo.elpd.n_data_points:,} with Pareto k above "
        f"{loo.elpd.good_k:.2f}. Its score is unreliable there, and probably too good."
        for name, loo in scores.items()
        if loo.unreliable
    ]
    cautions += [str(warning.message) for warning in caught if warning.category is UserWarning]
    unconverged = [f"{name}: {verdict}" for name, verdict in verdicts.items() if not verdict.converged]
    conclusion = "There is no conclusion until every run has converged." if unconverged else _conclusion(table)
    return Comparison(table, unconverged, cautions, conclusion, simulated, _estimates(summaries))


def _estimates(summaries: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """So that two sets of priors, say, can be compared by what they conclude too."""
    both = pd.concat({name: own[["mean", "sd"]] for name, own in summaries.items()}, axis=1, join="inner")
    return both.set_axis([f"{statistic} {name}" for name, statistic in both.columns], axis=1).reset_index()


def _by_label(elpd: Any) -> Any:
    """Two fits may hold the same observations in different orders."""
    order = np.argsort(elpd.elpd_i[elpd.elpd_i.dims[0]].values, kind="stable")
    return replace(elpd, elpd_i=elpd.elpd_i[order], pareto_k=elpd.pareto_k[order])


def _conclusion(table: pd.DataFrame) -> str:
    best, others = table.index[0], table.iloc[1:]
    close = others.index[others["elpd_diff"].abs() < np.maximum(4, 2 * others["dse"])]
    if len(close):
        return f"{best} scores best, but not clearly (by 4, and by two standard errors) better than {listing(close)}."
    return f"{best} predicts left-out observations clearly best."
