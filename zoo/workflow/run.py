"""A fitted model, and what can be asked of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from zoo.errors import InputError, suggestion
from zoo.io.limits import MOST_HORIZON
from zoo.models.base import Check, Draws, Model, Question, flatten
from zoo.models.spec import whole_number
from zoo.workflow.inputs.keywords import DataSettings, ReadingKeywords
from zoo.workflow.inputs.selection import read_to_predict
from zoo.workflow.sampling.diagnostics import Verdict, judge
from zoo.workflow.sampling.rounds import Sampler, Saver
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.sampling.state import Progress
from zoo.workflow.scoring import groups
from zoo.workflow.scoring.checks import Checks, make_checks
from zoo.workflow.scoring.loo import MOST_LEFT_OUT, Loo, leave_one_out

_LIBRARIES = ("pymc", "pytensor", "arviz", "numpy", "scipy", "numba", "pandas", "formulaic")


@dataclass(frozen=True)
class Run:
    model: Model
    sampling: Sampling
    idata: xr.DataTree
    summary: pd.DataFrame
    versions: dict[str, str]
    progress: dict[str, Any] | None = None  # the chains' last state; a run that was cut short has it in a checkpoint
    saved_checks: list[Check] | None = None  # without them, they are made when they are first asked for
    scored: Loo | None = None  # and likewise

    @cached_property
    def verdict(self) -> Verdict:
        verdict = judge(self.summary, self.idata, self.sampling)
        return replace(verdict, detail=self.model.readable(verdict.detail))

    @cached_property
    def loo(self) -> Loo:
        """Of all the observations if the run keeps their log-likelihood, as when it was fitted; or else of some."""
        most = None if "log_likelihood" in self.idata.children else MOST_LEFT_OUT
        return self.scored or leave_one_out(self.model, self.idata, self.sampling.cores, most=most)

    @cached_property
    def checks(self) -> Checks:
        made = make_checks(self) if self.saved_checks is None else self.saved_checks
        return Checks([check._replace(detail=self.model.readable(check.detail)) for check in made])

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return self.model.tables(self.draws)

    @cached_property
    def answer(self) -> list[str]:
        return self.model.answer(self.draws, self._tables)

    @property
    def interrupted(self) -> bool:
        return self.idata["posterior"].attrs.get("stopped_by") == "interrupt"

    @property
    def draws(self) -> Draws:
        return flatten(self.idata["posterior"])

    def rng(self) -> np.random.Generator:
        """A stream apart from the chains', the same each time, so that a run always predicts alike."""
        return np.random.default_rng([self.sampling.seed, 1])

    def to_arviz(self, thin: int) -> xr.DataTree:
        return groups.completed(self.model, self.idata, self.sampling.seed, whole_number(thin, "thin", 1))

    def predict(
        self,
        horizon: int | None,
        data: Any,
        level: float,
        total_by: str | None = None,
        threshold: float | None = None,
        count_threshold: float | None = None,
        **conventions: Any,
    ) -> pd.DataFrame:
        question = _checked(Question(horizon, None, level, total_by, threshold, count_threshold), self.model)
        notes: list[str] = []
        known = ReadingKeywords.__annotations__
        for name in conventions.keys() - known.keys():
            raise InputError(f"predict has no setting '{name}'. {suggestion(name, known)}")
        if data is not None:
            table = read_to_predict(self.model.spec, self.model.dataset, DataSettings(data, **conventions), notes)
            question = question._replace(table=table)
        frame = self.model.predict(self.draws, question, self.rng())
        frame.attrs["notes"] = notes + frame.attrs.get("notes", [])
        return self.labelled(frame)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: self.labelled(table.copy()) for name, table in self._tables.items()}

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`frame` with a column for each doubt: simulated data, a failed check, and chains that did not converge."""
        if self.model.dataset.simulated:
            frame = frame.assign(simulated="yes")
        if not self.verdict.converged:
            frame = frame.assign(converged="no")
        return frame.assign(checks_passed="no") if self.checks.failed else frame


def _checked(question: Question, model: Model) -> Question:
    for name, value in (("--threshold", question.threshold), ("--count-threshold", question.count_threshold)):
        if value is not None and not (isinstance(value, Real) and 0 <= float(value) < np.inf):
            raise InputError(f"{name} must be a number, 0 or more, not {value!r}.")
        if value is not None and not model.thresholds:
            raise InputError(f"{model.spec.name} takes no threshold.")
    if not 0 < question.level < 1:
        raise InputError(f"--level must be between 0 and 1, such as 0.9, not {question.level}.")
    horizon = None if question.horizon is None else whole_number(question.horizon, "horizon", 1)
    if horizon is not None and horizon > MOST_HORIZON:
        raise InputError(f"--horizon {horizon} is too far ahead; the limit is {MOST_HORIZON:,} periods.")
    total_by = None if question.total_by is None else _total(question.total_by, model)
    return question._replace(horizon=horizon, total_by=total_by)


def _total(by: str, model: Model) -> str:
    """One of the model's `totals`. Groups also go by the name of their column, and those of counties are states."""
    grouped, known = "group" in model.totals, model.totals or ("unit", "time", "all")
    if grouped and str(by).casefold() == model.dataset.roles.get("group", "state").casefold():
        return "group"
    if by not in known:
        choices = " or ".join(", ".join(known).rsplit(", ", 1))
        raise InputError(f"--total-by must be {choices}, not '{by}'." + " A fit's --group sets groups." * grouped)
    if not model.totals:
        raise InputError(f"{model.spec.name} does not add up its predictions, so it takes no --total-by.")
    return by


def fit(
    model: Model,
    how: Sampling,
    progress: bool,
    earlier: Progress | None = None,
    save: Saver = lambda progress, urgent: None,
    stoppable: bool = False,
    checked: bool = True,
) -> Run:
    """Sample, from the beginning or from where an `earlier` command stopped, summarise, and check."""
    model.spec.check_sampler(how.sampler, model.options)
    idata, summary, reached = Sampler(model, how, progress, save, stoppable).run(earlier)
    scored = groups.store(model, idata, how.seed, how.cores) if checked else None
    versions = {"pymc-zoo": zoo.__version__} | {name: version(name) for name in _LIBRARIES}
    run = Run(model, how, idata, summary, versions, None if reached is None else reached.record(), scored=scored)
    if run.interrupted or not checked:
        return replace(run, saved_checks=[])
    return run
