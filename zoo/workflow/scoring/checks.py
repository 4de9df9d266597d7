"""Whether the model suits the data: its own checks, the two that all models get, and the verdict from them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import counted, listing
from zoo.models.base import Check, Draws, Model
from zoo.workflow.process import one_thread_at_a_time
from zoo.workflow.sampling.progress import stage
from zoo.workflow.scoring.loo import Loo, TooFewDrawsError
from zoo.workflow.scoring.sensitivity import check_prior_sensitivity

# An observation should take less than one effective parameter. One that takes more than this many is an outlier.
OUTLYING = 5.0

# A model with thousands of effects can spend that many on one odd row, and change nothing else. So an outlier puts the
# answer in doubt only if it also takes this share of all the effective parameters.
OUTLYING_SHARE = 0.05


class Fitted(Protocol):
    """What the checks read of a `zoo.workflow.run.Run`."""

    @property
    def model(self) -> Model: ...
    @property
    def idata(self) -> xr.DataTree: ...
    @property
    def summary(self) -> pd.DataFrame: ...
    @property
    def draws(self) -> Draws: ...
    @property
    def loo(self) -> Loo: ...
    def rng(self) -> np.random.Generator: ...


@dataclass(frozen=True)
class Checks:
    """The checks that were made of a run, of which an interrupted run has none."""

    made: list[Check]

    @property
    def failed(self) -> list[Check]:
        """The checks that failed."""
        return [check for check in self.made if not check.passed]

    @property
    def passed(self) -> bool:
        """Whether checks were made, and none failed."""
        return bool(self.made) and not self.failed

    @property
    def failures(self) -> list[str]:
        """Each failed check, with its remedy."""
        return [str(check) for check in self.failed]

    @property
    def headline(self) -> str:
        """The verdict in a few words."""
        if self.failed:
            return f"CHECKS FAILED ({len(self.failed)} of {len(self.made)}): the model may not suit these data."
        return "Checks passed." if self.made else "Not checked against the data."

    @property
    def detail(self) -> str:
        """What failed, or else what was checked."""
        if not self.made:
            return "The checks are made when the run is finished."
        if self.failed:
            return " ".join(self.failures)
        return f"No misfit was found in: {', '.join(check.name for check in self.made)}."

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"

    def frame(self) -> pd.DataFrame:
        """Give the table of `checks.csv`."""
        rows = []
        for check in self.made:
            if check.passed:
                rows.append((check.name, "yes", check.detail, ""))
            else:
                rows.append((check.name, "no", check.detail, check.remedy))
        return pd.DataFrame(rows, columns=["check", "passed", "detail", "remedy"])


@one_thread_at_a_time()
@stage("Checking the fit against the data")
def make_checks(run: Fitted) -> list[Check]:
    """Make every check of a run. A check that cannot be made fails and says why, so the posterior is still saved."""
    kinds = {"model": _model_checks, "leave-one-out": _loo_checks, "prior sensitivity": _prior_checks}

    checks = []
    for name, make in kinds.items():
        try:
            with np.errstate(all="ignore"):
                checks += [check._replace(passed=bool(check.passed)) for check in make(run)]
        except TooFewDrawsError as reason:
            remedy = "Give more --draws, or leave out --draws to sample until convergence."
            checks.append(Check(name, False, f"This check was not made: {reason}.", remedy))
        except Exception as error:
            remedy = "Judge the fit by the report's plots, and please report this as a bug."
            checks.append(Check(name, False, f"This check could not be made ({error!r}).", remedy))
    return checks


def _model_checks(run: Fitted) -> list[Check]:
    """Make the model's own checks. A posterior check replaces the check of the data that has its name."""
    of_posterior = run.model.checks(run.draws, run.rng())
    replaced = {check.name for check in of_posterior}
    return [*(check for check in run.model.checks_of_data() if check.name not in replaced), *of_posterior]


def _prior_checks(run: Fitted) -> list[Check]:
    return check_prior_sensitivity(run.model, run.idata, run.summary)


def _loo_checks(run: Fitted) -> list[Check]:
    if run.model.loo_obstacle():
        return []

    checks = [_check_pareto_k(run.loo)]
    if run.loo.pit is not None:
        checks += run.model.checks_of_loo(run.loo.pit)
    return checks


def _check_pareto_k(loo: Loo) -> Check:
    """Fail if the fit bends far to reach an observation. A high Pareto k alone matters only to `zoo compare`."""
    n_observations = loo.elpd.n_data_points
    unreliable = np.flatnonzero(loo.is_unreliable)
    influence = loo.influence[unreliable]

    limit = max(OUTLYING, OUTLYING_SHARE * loo.influence.sum())
    passed = not (influence > limit).any()

    detail = (
        f"Pareto k is above {loo.elpd.good_k:.2f} for {len(unreliable):,} of {counted(n_observations, 'observation')}."
    )
    if len(unreliable):
        pareto_k = loo.elpd.pareto_k
        labels = pareto_k[pareto_k.dims[0]].values
        most_influential = listing(labels[unreliable[np.argsort(-influence)[:3]]])
        if passed:
            detail += f" This matters only to zoo compare. Most influential: {most_influential}."
        else:
            detail += (
                f" At least one is an outlier that pulls the fit towards it. Most influential: {most_influential}."
            )

    remedy = (
        "Deal with any other failed check first, then look for data errors in these rows. If the rows are right, no "
        "option fixes this: refit without them to see whether the results change, and do not rely on zoo compare."
    )
    return Check("leave-one-out", passed, detail, remedy)
