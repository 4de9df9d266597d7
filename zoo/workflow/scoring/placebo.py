"""Placebo trials: how often a model finds the effect of a policy that never was."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted
from zoo.models.level import DEFAULT_LEVEL, at_level
from zoo.models.spec import whole_number
from zoo.workflow.folder.folds import BacktestFolder
from zoo.workflow.inputs.request import Request
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import Sampling

if TYPE_CHECKING:
    from zoo.models.base import Model

TRIALS = "placebo.csv"
SCORES = "placebo_scores.csv"
PLACEBO_FILES = (TRIALS, SCORES)

_METHODS = ("model", "fixed_effects")

# Nine in ten normal values lie within this many SDs of their mean.
_Z_90 = 1.645


@dataclass(frozen=True)
class Placebos:
    """`count` trials of made-up policies on the untreated rows of a request."""

    request: Request
    count: int

    @classmethod
    def checked(cls, request: Request, count: int, holdout: int, origins: int, resume: bool) -> Self:
        """Raise `InputError` if the model has no policy, or a flag of ordinary backtests was given."""
        if not request.spec.placebo:
            raise InputError(f"{request.spec.name} estimates no policy's effect, so it takes no --placebo.")
        if holdout != 1 or origins != 1:
            raise InputError("--placebo fits every period, so it takes no --holdout or --origins.")
        if resume:
            raise InputError("--placebo keeps no checkpoints, so it takes no --resume.")
        return cls(request, whole_number(count, "placebo", 1))

    def run(
        self, sampling: Sampling, folder: BacktestFolder | None, build: Callable[[Request], "Model"], talk: bool
    ) -> tuple[pd.DataFrame, str]:
        """Fit the trials side by side, and write their tables in `folder` if there is one.

        Returns
        -------
        scores : pd.DataFrame
            A row for each method, with notes in `attrs`.
        warning : str
            How many trials did not converge, or "" if all did.
        """
        if folder is not None:
            folder.reserve(list(PLACEBO_FILES))

        design = self.request.spec.load("placebo")(build(self.request))
        rows = run_tasks(
            _fit_trial,
            shared=(self.request, design, sampling.alone()),
            items=range(1, self.count + 1),
            cores=sampling.cores,
            label="Fitting the placebo trials" if talk else "",
            scheduler=sampling.scheduler,
        )
        trials = pd.DataFrame(rows)
        scores = pd.DataFrame([_score_method(trials, method) for method in _METHODS])

        if self.request.dataset.simulated:
            trials["simulated"] = "yes"
            scores["simulated"] = "yes"

        warning = ""
        n_unconverged = (trials["converged"] == "no").sum()
        if n_unconverged:
            scores["converged"] = "no"
            warning = f"{n_unconverged} of {self.count} trials did not converge."

        scores.attrs["notes"] = [*design.notes, self._describe_expected_rate(sampling.level)]
        if folder is not None:
            folder.write_csv(TRIALS, trials)
            folder.write_csv(SCORES, scores)
        return scores, warning

    def _describe_expected_rate(self, level: float) -> str:
        nominal_rate = 1 - level  # the share of honest intervals that exclude the truth
        margin = _Z_90 * np.sqrt(nominal_rate * (1 - nominal_rate) / self.count)
        usual_range = f"{max(nominal_rate - margin, 0):.0%} to {nominal_rate + margin:.0%}"
        return (
            f"A false positive is a {100 * level:g}% interval that excludes zero. If the intervals are well "
            f"calibrated, the share of false positives in {counted(self.count, 'trial')} is usually {usual_range}."
        )


def _column(method: str, name: str) -> str:
    return name if method == "model" else f"{method}_{name}"


def _fit_trial(shared: tuple[Request, Any, Sampling], number: int) -> dict[str, Any]:
    from zoo.workflow.run import fit

    request, design, sampling = shared
    dataset, options, description = design.draw(np.random.default_rng([sampling.seed, 2, number]))
    model = replace(request, dataset=dataset, options=options).build()
    run = fit(model, sampling, progress=False, checked=False)

    row = {"trial": number} | description
    with at_level(run.level):
        estimates = design.estimates(model, run.draws)
    for method, estimate in estimates.items():
        for name, value in estimate.items():
            row[_column(method, name)] = value
        row[_column(method, "false_positive")] = _excludes_zero(estimate["effect_lower"], estimate["effect_upper"])
    row["converged"] = "yes" if run.verdict.converged else "no"
    if run.level != DEFAULT_LEVEL:
        row["interval_level"] = run.level
    return row


def _excludes_zero(lower: float, upper: float) -> str:
    if np.isnan(lower):
        return ""
    return "yes" if lower > 0 or upper < 0 else "no"


def _score_method(trials: pd.DataFrame, method: str) -> dict[str, Any]:
    false_positive = _column(method, "false_positive")
    estimated = trials[trials[false_positive] != ""]
    widths = estimated[_column(method, "effect_upper")] - estimated[_column(method, "effect_lower")]
    return {
        "method": method,
        "n": len(estimated),
        "false_positives": (estimated[false_positive] == "yes").mean(),
        "rmse": np.sqrt((estimated[_column(method, "effect")] ** 2).mean()),
        "width": widths.mean(),
    }
