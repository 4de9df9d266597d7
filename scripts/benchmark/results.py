"""The rules of the comparison: when a run has converged, how long a peer runs, and how it compares with `gibbs`."""

from statistics import median
from typing import NamedTuple

import numpy as np

from zoo.workflow.sampling import diagnostics
from zoo.workflow.sampling.settings import TARGET_ESS

# The two kinds of peer, which `scripts.benchmark.peers` defines.
AS_WRITTEN = "as written"
HAND_TUNED = "hand-tuned"

# The largest share of divergent draws in a run that has converged.
MOST_DIVERGENT = 0.01

# Two samplers disagree if a mean differs by more than this many Monte Carlo standard errors.
MOST_ERRORS = 5.0

# A peer runs until it has this ESS, and until warm-up is at most this share of its run, as in nutpie's default run.
AMPLE_ESS = 1.5 * TARGET_ESS
MOST_WARM_UP = 0.3

# The factors by which a peer's time grows before it is judged again.
LEAST_GROWTH = 1.4
MOST_GROWTH = 3.0
GROWTH_IN_WARM_UP = 2.0


class Result(NamedTuple):
    """One run of one sampler. The JSON files hold these fields as a list, so their order is fixed.

    Attributes
    ----------
    seconds : float
        The time of warm-up and sampling.
    ess, r_hat : float
        The smallest bulk ESS and the largest R-hat of the reported quantities. The ESS is 0 if warm-up did not end.
    divergent : float
        The share of divergent draws.
    distance : float
        The largest difference between a posterior mean and that of `gibbs`, in posterior SDs.
    acceptance : float, optional
        The target acceptance rate, if it was raised because of divergences.
    """

    seconds: float
    ess: float = 0.0
    r_hat: float = np.inf
    divergent: float = 0.0
    distance: float = np.nan
    acceptance: float | None = None

    @property
    def converged(self) -> bool:
        return self.r_hat <= diagnostics.MOST_RHAT and self.ess >= TARGET_ESS and self.divergent <= MOST_DIVERGENT

    def disagrees(self, gibbs: "Result") -> bool:
        """Return whether a mean differs from that of `gibbs` by more than the slowest quantity's error allows."""
        return self.converged and self.distance > MOST_ERRORS * np.sqrt(1 / self.ess + 1 / gibbs.ess)


class Lead(NamedTuple):
    """How many times as fast `gibbs` is as a peer."""

    ratio: float
    is_lower_bound: bool


def longer(run: Result, warm_up: float) -> float:
    """Return the factor by which a peer's time is to grow before it is judged again, or 1 if it has had enough."""
    if run.converged and run.ess >= AMPLE_ESS and warm_up <= MOST_WARM_UP:
        return 1.0
    if not run.ess:
        return GROWTH_IN_WARM_UP
    for_ess = 1.1 * AMPLE_ESS / run.ess  # Aim a tenth beyond the target, since an ESS is noisy.
    for_warm_up = warm_up / MOST_WARM_UP
    return float(np.clip(max(for_ess, for_warm_up), LEAST_GROWTH, MOST_GROWTH))


def rate(runs: list[Result]) -> float:
    """Return the median ESS per second. A run that has not converged counts as 0."""
    return median(run.ess / run.seconds if run.converged else 0.0 for run in runs)


def lead(gibbs: list[Result], peers: list[list[Result]]) -> Lead | None:
    """Compare `gibbs` with the fastest of these peers. Return None if the runs support no ratio.

    A peer that has not converged has no rate. But if every peer's ESS is still below that of `gibbs`, each peer needs
    more time than it had in order to catch up. The ratio of the times is then a lower bound.
    """
    if not peers or not rate(gibbs):
        return None

    best_rate = max(rate(runs) for runs in peers)
    if best_rate:
        return Lead(rate(gibbs) / best_rate, is_lower_bound=False)

    peer_runs = [run for runs in peers for run in runs]
    converged = [run for run in gibbs if run.converged]
    if max(run.ess for run in peer_runs) < min(run.ess for run in converged):
        ratio = min(run.seconds for run in peer_runs) / median(run.seconds for run in converged)
        return Lead(ratio, is_lower_bound=True)
    return None
