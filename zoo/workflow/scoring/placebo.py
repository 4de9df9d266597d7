"""Placebo trials: how often a model finds the effect of a policy that never was."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.models.spec import whole_number
from zoo.workflow.folder.folds import BacktestFolder
from zoo.workflow.inputs.request import Request
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import Sampling

if TYPE_CHECKING:
    from zoo.models.base import Model

TRIALS, SCORES = PLACEBO_FILES = ("placebo.csv", "placebo_scores.csv")


@dataclass(frozen=True)
class Placebos:
    request: Request
    count: int

    @classmethod
    def checked(cls, request: Request, count: int, holdout: int, origins: int, resume: bool) -> "Placebos":
        if not request.spec.placebo:
            raise InputError(f"{request.spec.name} estimates no policy's effect, so it takes no --placebo.")
        if (holdout, origins) != (1, 1):
            raise InputError("--placebo fits every period, so it takes no --holdout or --origins.")
        if resume:
            raise InputError("--placebo keeps no checkpoints, so it takes no --resume.")
        return cls(request, whole_number(count, "placebo", 1))

    def run(
        self, how: Sampling, outputs: BacktestFolder | None, build: Callable[[Request], "Model"], talk: bool
    ) -> tuple[pd.DataFrame, str]:
        """One row for each method, and a warning if some trials did not converge."""
        if outputs is not None:
            outputs.reserve(list(PLACEBO_FILES))
        trials = self.request.spec.load("placebo")(build(self.request))
        shared = self.request, trials, how.alone()
        rows = run_tasks(_trial, shared, range(1, self.count + 1), how.cores, "Trials" * talk, how.scheduler)
        each = pd.DataFrame(rows).assign(**({"simulated": "yes"} if self.request.dataset.simulated else {}))
        scores = pd.DataFrame([_scores(each, "model", ""), _scores(each, "fixed_effects", "fixed_effects_")])
        scores = scores.assign(**each.filter(["simulated"]).iloc[0])
        doubt = ""
        if unconverged := (each["converged"] == "no").sum():
            scores, doubt = scores.assign(converged="no"), f"{unconverged} of {self.count} trials did not converge."
        spread = 1.645 * np.sqrt(0.1 * 0.9 / self.count)
        scores.attrs["notes"] = [
            *trials.notes,
            "A false positive is a 90% interval that excludes zero. With honest intervals their share in "
            f"{self.count:,} trials is usually {max(0.1 - spread, 0):.0%} to {0.1 + spread:.0%}.",
        ]
        if outputs is not None:
            outputs.write_csv(TRIALS, each)
            outputs.write_csv(SCORES, scores)
        return scores, doubt


def _trial(shared: tuple[Request, Any, Sampling], number: int) -> dict[str, Any]:
    from zoo.workflow.run import fit

    request, trials, how = shared
    dataset, options, row = trials.draw(np.random.default_rng([how.seed, 2, number]))
    run = fit(replace(request, dataset=dataset, options=options).build(), how, progress=False, checked=False)
    for method, own in trials.estimates(run.model, run.draws).items():
        found = (
            "" if np.isnan(own["effect_lower"]) else "yes" if own["effect_lower"] * own["effect_upper"] > 0 else "no"
        )
        prefix = "" if method == "model" else f"{method}_"
        row |= {prefix + name: value for name, value in (own | {"false_positive": found}).items()}
    return {"trial": number} | row | {"converged": "yes" if run.verdict.converged else "no"}


def _scores(each: pd.DataFrame, method: str, prefix: str) -> dict[str, Any]:
    own = each[each[f"{prefix}false_positive"] != ""]
    return {
        "method": method,
        "n": len(own),
        "false_positives": (own[f"{prefix}false_positive"] == "yes").mean(),
        "rmse": np.sqrt((own[f"{prefix}effect"] ** 2).mean()),
        "width": (own[f"{prefix}effect_upper"] - own[f"{prefix}effect_lower"]).mean(),
    }
