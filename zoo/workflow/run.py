"""A fitted model, and what can be asked of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from zoo.errors import InputError, suggestion
from zoo.io.limits import MOST_HORIZON
from zoo.models.base import Check, Draws, Model, Question, Submits, flatten
from zoo.models.content import Section
from zoo.models.headline import RESULTS, Result
from zoo.models.level import DEFAULT_LEVEL, at_level, checked_level
from zoo.models.spec import whole_number
from zoo.steps.base import DIVERGENCES
from zoo.workflow.inputs.keywords import DataSettings, ReadingKeywords
from zoo.workflow.inputs.selection import read_to_predict
from zoo.workflow.process import one_thread_at_a_time
from zoo.workflow.results import as_text, parameter_results
from zoo.workflow.sampling.diagnostics import Verdict, judge, with_interval_at
from zoo.workflow.sampling.progress import showing_progress, stage
from zoo.workflow.sampling.rounds import Sampler, Saver
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.sampling.state import Progress
from zoo.workflow.scoring import groups
from zoo.workflow.scoring.checks import Checks, make_checks
from zoo.workflow.scoring.loo import MOST_LEFT_OUT, MOST_SCORED_DRAWS, Loo, leave_one_out

_LIBRARIES = ("pymc", "pytensor", "arviz", "numpy", "scipy", "numba", "pandas", "formulaic")

# An HMC move that diverges in a larger share of the draws than this gets a note.
_NOTABLE_DIVERGENT_SHARE = 0.01


@dataclass(frozen=True)
class Run:
    """A model with its posterior draws.

    Attributes
    ----------
    model : Model
    sampling : Sampling
    idata : xr.DataTree
        The draws, and the other groups that ArviZ reads.
    summary : pd.DataFrame
        A row for each reported quantity, with its interval at the default level. `estimates` has the run's own level.
    versions : dict
        The versions of pymc-zoo and its main libraries that made the draws.
    progress : dict, optional
        The record of the chains' last state. A run that was cut short has that in its checkpoint instead.
    saved_checks : list of Check, optional
    saved_loo : Loo, optional
        The checks and the leave-one-out scores, if they are known. Otherwise they are made when first needed.
    """

    model: Model
    sampling: Sampling
    idata: xr.DataTree
    summary: pd.DataFrame
    versions: dict[str, str]
    progress: dict[str, Any] | None = None
    saved_checks: list[Check] | None = None
    saved_loo: Loo | None = None

    @property
    def draws(self) -> Draws:
        """The posterior by variable, with the chains end to end."""
        return flatten(self.idata["posterior"])

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C or SIGTERM ended the sampling."""
        return self.idata["posterior"].attrs.get("stopped_by") == "interrupt"

    @property
    def level(self) -> float:
        """The probability of the intervals in the results."""
        return self.sampling.level

    def at(self, level: float | None) -> "Run":
        """Give the same fit with its results at another level. None keeps the run's own."""
        if level is None or checked_level(level) == self.level:
            return self
        # The checks and the leave-one-out scores hold at any level, so those that are cached are kept.
        return replace(
            self,
            sampling=replace(self.sampling, level=float(level)),
            saved_checks=vars(self).get("_checks", self.saved_checks),
            saved_loo=vars(self).get("loo", self.saved_loo),
        )

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The summary, whose last two columns are the interval at the run's level."""
        if self.level == DEFAULT_LEVEL:
            return self.summary
        return with_interval_at(self.level, self.summary, self.idata["posterior"])

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the chains have converged."""
        verdict = judge(self.summary, self.idata, self.sampling)
        return replace(verdict, detail=self.model.readable(verdict.detail))

    @cached_property
    def loo(self) -> Loo:
        """The leave-one-out scores. A large run thins its draws for them, and a very large run its observations."""
        if self.saved_loo is not None:
            return self.saved_loo

        idata = self.idata
        most = MOST_LEFT_OUT if groups.is_too_large_to_hold(self.model, idata) else None
        if groups.is_too_large_to_save(self.model, idata):
            posterior = idata["posterior"]
            spacing = math.ceil(posterior.sizes["chain"] * posterior.sizes["draw"] / MOST_SCORED_DRAWS)
            idata = idata.isel(draw=slice(None, None, spacing))
        return leave_one_out(self.model, idata, self.sampling.cores, most=most)

    @cached_property
    def checks(self) -> Checks:
        """Whether the model suits the data."""
        return Checks([check._replace(detail=self.model.readable(check.detail)) for check in self._checks])

    @cached_property
    def _checks(self) -> list[Check]:
        if self.saved_checks is not None:
            return self.saved_checks
        with at_level(DEFAULT_LEVEL):  # The level of the results must not change a verdict.
            return make_checks(self)

    @cached_property
    @one_thread_at_a_time()
    @stage("Summarising the results")
    def answer(self) -> list[str]:
        """The result in a few sentences."""
        with at_level(self.level):
            return self.model.answer(self.draws, self._tables | {RESULTS: self._results})

    @cached_property
    @one_thread_at_a_time()
    @stage("Making the tables")
    def _tables(self) -> dict[str, pd.DataFrame]:
        with at_level(self.level):
            return self.model.tables(self.draws)

    @cached_property
    @one_thread_at_a_time()
    @stage("Summarising the results")
    def _results(self) -> pd.DataFrame:
        with at_level(self.level):
            rows = self.model.results(self.draws, self._tables, self.rng())
            return pd.DataFrame(rows or parameter_results(self.model, self.idata["posterior"]), columns=Result._fields)

    def results(self) -> pd.DataFrame:
        """Give the table of `results.csv`: the headline quantities, with the level and any doubts."""
        return self.labelled(self._results.assign(level=self.level))

    def formatted_results(self) -> pd.DataFrame:
        """Give the headline quantities as text for a reader."""
        with at_level(self.level):
            return as_text(self._results)

    def sections(self) -> list[Section]:
        """Make the model's own part of the report."""
        with at_level(self.level):
            return self.model.sections(self.draws, self.rng())

    @property
    def sampler_notes(self) -> list[str]:
        """A note on each HMC move that often diverged. That slows the mixing, and is no failure by itself."""
        if "sample_stats" not in self.idata.children:
            return []

        notes = []
        for name, counts in self.idata["sample_stats"].data_vars.items():
            if not str(name).startswith(DIVERGENCES):
                continue
            share = np.mean(counts.values > 0)
            if share > _NOTABLE_DIVERGENT_SHARE:
                notes.append(
                    f"The HMC move '{str(name).removeprefix(DIVERGENCES)}' diverged in {share:.0%} of the draws. Those "
                    "proposals were rejected, and the sampler's other moves explore the same region. This is not a "
                    "failure: judge convergence by R-hat and the effective sample sizes."
                )
        return notes

    def rng(self) -> np.random.Generator:
        """Make a generator that is independent of the chains and always the same, so that predictions repeat."""
        return np.random.default_rng([self.sampling.seed, 1])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give copies of the model's own tables, labelled with any doubts."""
        return {name: self.labelled(self.with_level(table.copy())) for name, table in self._tables.items()}

    def with_level(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Add the column `interval_level`, unless the level is the default."""
        return frame if self.level == DEFAULT_LEVEL else frame.assign(interval_level=self.level)

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Add a column for each doubt: simulated data, chains that did not converge, and a failed check."""
        if self.model.dataset.simulated:
            frame = frame.assign(simulated="yes")
        if not self.verdict.converged:
            frame = frame.assign(converged="no")
        if self.checks.failed:
            frame = frame.assign(checks_passed="no")
        return frame

    @cached_property
    def whole_idata(self) -> xr.DataTree:
        """`idata`, to which any groups that were too large to save have been added."""
        groups.add_unsaved(self.model, self.idata, self.sampling.seed)
        return self.idata

    @property
    def left_out(self) -> str:
        """A note on the groups that the run's file lacks because of their size, or "" if it lacks none."""
        if not groups.is_too_large_to_save(self.model, self.idata):
            return ""
        return (
            "To save space, posterior.nc has no log_likelihood or posterior_predictive group. "
            "In Python, zoo.load(FOLDER).to_arviz() computes them."
        )

    def to_arviz(self, thin: int) -> xr.DataTree:
        """Give every `thin`th draw, with all the groups that ArviZ reads."""
        return groups.completed(self.model, self.idata, self.sampling.seed, whole_number(thin, "thin", 1))

    @one_thread_at_a_time()
    @stage("Predicting")
    def predict(
        self,
        horizon: int | None,
        data: Any,
        level: float | None,
        total_by: str | None = None,
        threshold: float | None = None,
        count_threshold: float | None = None,
        quantiles: str | Sequence[float] | None = None,
        hub: str | None = None,
        **conventions: Any,
    ) -> pd.DataFrame:
        """Predict, with the arguments of `zoo.Fit.predict`."""
        _check_threshold("--threshold", threshold, self.model)
        _check_threshold("--count-threshold", count_threshold, self.model)
        if level is None:
            level = self.level if quantiles is None and hub is None else DEFAULT_LEVEL
        question = Question(
            horizon=None if horizon is None else _checked_horizon(horizon),
            level=checked_level(level),
            total_by=None if total_by is None else _checked_total(total_by, self.model),
            threshold=threshold,
            count_threshold=count_threshold,
            quantiles=None if quantiles is None else _checked_quantiles(quantiles),
            hub=hub,
        )
        _check_quantiles_and_hub(question, self.model)

        known = ReadingKeywords.__annotations__
        for name in conventions:
            if name not in known:
                raise InputError(f"predict has no setting '{name}'. {suggestion(name, known)}")

        notes: list[str] = []
        if data is not None:
            table = read_to_predict(self.model.spec, self.model.dataset, DataSettings(data, **conventions), notes)
            question = question._replace(table=table)

        answer = self.model.predict if hub is None else cast(Submits, self.model).submission
        predictions = answer(self.draws, question, self.rng())
        predictions.attrs["notes"] = notes + predictions.attrs.get("notes", [])
        if hub is None:
            return self.labelled(predictions)

        # A hub rejects any column but its own.
        if self.model.dataset.simulated:
            predictions.attrs["warnings"].append("The data are simulated, so this submission is only an example.")
        return predictions


def _checked_quantiles(given: Any) -> tuple[float, ...]:
    """Read a list of probabilities, or text such as "0.05,0.5,0.95", and put them in order."""
    try:
        levels = np.array(given.split(",") if isinstance(given, str) else given, dtype=float).ravel()
    except (TypeError, ValueError):
        levels = np.empty(0)
    if not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"--quantiles must be probabilities between 0 and 1, such as 0.05,0.5,0.95, not {given!r}.")
    return tuple(np.unique(levels).tolist())


def _check_quantiles_and_hub(question: Question, model: Model) -> None:
    if question.quantiles is None and question.hub is None:
        return

    flag = "--quantiles" if question.hub is None else "--hub"
    is_offered = model.gives_quantiles if question.hub is None else isinstance(model, Submits)
    if not is_offered:
        raise InputError(f"{model.spec.name} takes no {flag}. It gives central intervals, which --level sets.")
    if question.level != DEFAULT_LEVEL:
        raise InputError(f"{flag} gives quantiles in place of an interval, so leave out --level.")
    if question.hub is None:
        return

    if not (isinstance(question.hub, str) and question.hub.strip()):
        raise InputError(f'--hub must be the name of a target, such as "wk inc flu hosp", not {question.hub!r}.')
    others = {
        "--total-by": question.total_by,
        "--threshold": question.threshold,
        "--count-threshold": question.count_threshold,
    }
    for other, value in others.items():
        if value is not None:
            raise InputError(f"A submission has only the hub's own rows and columns, so --hub cannot go with {other}.")


def _check_threshold(flag: str, value: Any, model: Model) -> None:
    if value is None:
        return
    if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
        raise InputError(f"{flag} must be a number, 0 or more, not {value!r}.")
    if not model.thresholds:
        raise InputError(f"{model.spec.name} takes no threshold.")


def _checked_horizon(value: Any) -> int:
    horizon = whole_number(value, "horizon", 1)
    if horizon > MOST_HORIZON:
        raise InputError(f"--horizon {horizon} is too far ahead; the limit is {MOST_HORIZON:,} periods.")
    return horizon


def _checked_total(total_by: str, model: Model) -> str:
    """Give one of the model's `totals`. Groups also go by the name of their column, and counties' groups are states."""
    has_groups = "group" in model.totals
    if has_groups and str(total_by).casefold() == model.dataset.roles.get("group", "state").casefold():
        return "group"

    known = model.totals or ("unit", "time", "all")
    if total_by not in known:
        *others, last = known
        choices = f"{', '.join(others)} or {last}" if others else last
        hint = " Groups are set by --group when the model is fitted." if has_groups else ""
        raise InputError(f"--total-by must be {choices}, not '{total_by}'.{hint}")

    if not model.totals:
        raise InputError(f"{model.spec.name} cannot sum its predictions, so it takes no --total-by.")
    return total_by


def fit(
    model: Model,
    sampling: Sampling,
    progress: bool,
    earlier: Progress | None = None,
    save: Saver | None = None,
    stoppable: bool = False,
    checked: bool = True,
    began: float | None = None,
) -> Run:
    """Sample a model's posterior and summarise it.

    Parameters
    ----------
    model : Model
    sampling : Sampling
    progress : bool
        Whether to show progress.
    earlier : Progress, optional
        Where an earlier command stopped.
    save : callable, optional
        ``save(progress, urgent)`` writes a checkpoint.
    stoppable : bool
        Whether Ctrl-C and SIGTERM end the sampling with the draws so far, instead of raising.
    checked : bool
        Whether to score the observations and check the fit. A backtest's fits need neither.
    began : float, optional
        When the fit began to read its data, on the clock of `time.perf_counter`. The time limit counts from then.

    Raises
    ------
    TimeLimitError
        If the time limit is reached while the sampler is being set up.
    """
    model.spec.check_sampler(sampling.sampler, model.options)
    with showing_progress(progress):
        sampled = Sampler(model, sampling, talk=progress, save=save, stoppable=stoppable, began=began).run(earlier)

    run = Run(
        model=model,
        sampling=sampling,
        idata=sampled.idata,
        summary=sampled.summary,
        versions={"pymc-zoo": zoo.__version__} | {name: version(name) for name in _LIBRARIES},
        progress=None if sampled.progress is None else sampled.progress.record(),
        saved_loo=groups.store(model, sampled.idata, sampling.seed, sampling.cores) if checked else None,
    )
    if run.interrupted or not checked:
        return replace(run, saved_checks=[])
    return run
