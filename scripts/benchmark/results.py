"""What a run was worth."""

from typing import NamedTuple

import numpy as np

from zoo.workflow.sampling import diagnostics
from zoo.workflow.sampling.settings import TARGET_ESS

MOST_DIVERGENT = 0.01


class Result(NamedTuple):
    seconds: float
    ess: float = 0.0  # the smallest bulk ESS
    r_hat: float = np.inf  # the largest
    divergent: float = 0.0  # the share of draws
    distance: float = np.nan  # the most that a mean is from that of `gibbs`, in posterior SDs

    @property
    def converged(self) -> bool:
        return self.r_hat <= diagnostics.MOST_RHAT and self.ess >= TARGET_ESS and self.divergent <= MOST_DIVERGENT
