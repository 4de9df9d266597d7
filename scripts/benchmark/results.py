"""What a run was worth, when a peer has had long enough, and how it compares with `gibbs`."""

from statistics import median
from typing import NamedTuple

import numpy as np

from zoo.workflow.sampling import diagnostics
from zoo.workflow.sampling.settings import TARGET_ESS

AS_WRITTEN, HAND_TUNED = "as written", "hand-tuned"
MOST_DIVERGENT, MOST_ERRORS = 0.01, 5.0
AMPLE_ESS = 1.5 * TARGET_ESS
MOST_WARM_UP = 0.3  # of a peer's iterations, as in nutpie's default run


class Result(NamedTuple):
    seconds: float
    ess: float = 0.0  # the smallest bulk ESS
    r_hat: float = np.inf  # the largest
    divergent: float = 0.0  # the share of draws
    distance: float = np.nan  # the most that a mean is from that of `gibbs`, in posterior SDs
    acceptance: float | None = None  # the target, where divergences made the run raise it

    @property
    def converged(self) -> bool:
        return self.r_hat <= diagnostics.MOST_RHAT and self.ess >= TARGET_ESS and self.divergent <= MOST_DIVERGENT

    def disagrees(self, gibbs: "Result") -> bool:
        """By more than `MOST_ERRORS` Monte Carlo standard errors of the slowest quantity."""
        return self.converged and self.distance > MOST_ERRORS * np.sqrt(1 / self.ess + 1 / gibbs.ess)


def longer(run: Result, warm_up: float) -> float:
    """How many times as long a peer should have run when it is next judged. 1 means that it has had enough."""
    if run.converged and run.ess >= AMPLE_ESS and warm_up <= MOST_WARM_UP:
        return 1.0
    return float(np.clip(max(1.1 * AMPLE_ESS / run.ess, warm_up / MOST_WARM_UP), 1.4, 3.0)) if run.ess else 2.0


def rate(runs: list[Result]) -> float:
    """The median ESS per second, where a run that has not converged counts as 0."""
    return median(run.ess / run.seconds * run.converged for run in runs)


def lead(gibbs: list[Result], peers: list[list[Result]]) -> tuple[float, bool] | None:
    """How many times as fast `gibbs` is as the best of these peers, and whether that is only a lower bound.

    The ESS of a run that has not converged is no rate. But if every peer's is still below what `gibbs` reached, each
    needs more than the time that it had to reach as much. So the ratio of the times is a bound.
    """
    if not peers or not rate(gibbs):
        return None
    if best := max(map(rate, peers)):
        return rate(gibbs) / best, False
    runs, done = [run for own in peers for run in own], [run for run in gibbs if run.converged]
    bound = min(run.seconds for run in runs) / median(run.seconds for run in done)
    return (bound, True) if max(run.ess for run in runs) < min(run.ess for run in done) else None
