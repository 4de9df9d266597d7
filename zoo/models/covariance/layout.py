"""Which candidates each GARP and each innovation variance chooses from, under the chosen priors.

A GARP (generalised autoregressive parameter) is the coefficient of an earlier time in the regression of a later one. An
entry is one of a group's GARPs or innovation variances: the paper's index j.

Every prior has the same form. The candidates are an (H, block) array, and entry j of group m takes the value
``candidate[label[m, j], block[m, j]]``. The priors differ in H and in the blocks:

=====================  ===  ================================
Prior                  H    One block for each
=====================  ===  ================================
lag-block              30   lag
other grouping priors  30   entry
common-flat            1    entry
naive, group-flat      1    entry of each group
=====================  ===  ================================
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zoo.errors import InputError
from zoo.models.covariance.data import Visits
from zoo.models.covariance.settings import FLAT, GROUPING, WITH_ZEROS
from zoo.models.spec import Options, Priors


@dataclass(frozen=True)
class Candidates:
    """The candidates of one part of the covariance: the GARPs, or the innovation variances.

    Attributes
    ----------
    name : str
        "garp" or "variance", with which the names of the part's variables begin.
    count : int
        H, the number of candidates in a block. If H is 1, the model has no labels and no sticks.
    block : (group, entry) array
        The block from which each entry takes its value.
    is_shared : bool
        Whether all the groups draw on the same blocks.
    """

    name: str
    count: int
    block: np.ndarray
    is_shared: bool

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The shape of the candidates' array, (H, block)."""
        return self.count, int(self.block.max()) + 1


@dataclass(frozen=True)
class Layout:
    """The data and the structure of the priors, which the `pm.Model` and both schemes are built from.

    Attributes
    ----------
    visits : Visits
    priors : dict
        The hyperparameters.
    garp_prior, variance_prior : str
        The options. `variance_prior` is "flat" under either flat prior.
    garps, variances : Candidates
    block_lag : (block,) array
        The lag of each block of GARP candidates, counted from 1.
    zero_a, zero_b : (lag,) arrays
        The beta prior of the probability that a candidate is zero. Both are empty if no candidate can be zero.
    """

    visits: Visits
    priors: Priors
    garp_prior: str
    variance_prior: str
    garps: Candidates
    variances: Candidates
    block_lag: np.ndarray
    zero_a: np.ndarray
    zero_b: np.ndarray

    @property
    def is_flat(self) -> bool:
        return self.garp_prior in FLAT

    @property
    def has_zeros(self) -> bool:
        return self.garp_prior in WITH_ZEROS

    @property
    def is_lognormal(self) -> bool:
        return self.variance_prior == "correlated-lognormal"

    def time_correlation(self) -> np.ndarray:
        """Return R(rho), the AR(1) correlation matrix of a log-normal candidate across the times."""
        times = np.arange(self.visits.n_times)
        return self.priors["rho"] ** np.abs(times[:, None] - times)


def build_layout(visits: Visits, options: Options, priors: Priors) -> Layout:
    """Arrange the candidates for these options.

    Raises
    ------
    InputError
        If `zero_a` or `zero_b` has neither one value nor one for each lag.
    """
    garp_prior = options["garp_prior"]
    variance_prior = "flat" if garp_prior in FLAT else options["variance_prior"]
    is_common = garp_prior == "common-flat"
    later, earlier = np.tril_indices(visits.n_times, -1)
    lag = later - earlier

    garp_count = options["garp_candidates"] if garp_prior in GROUPING else 1
    garp_blocks = lag - 1 if garp_prior == "lag-block" else np.arange(len(lag))
    garps = _candidates("garp", garp_count, garp_blocks, len(visits.groups), is_common)

    variance_count = 1 if variance_prior in ("naive", "flat") else options["variance_candidates"]
    variances = _candidates("variance", variance_count, np.arange(visits.n_times), len(visits.groups), is_common)

    block_lag = np.empty(garps.shape[1], dtype=np.int64)
    block_lag[garps.block] = lag

    zero_a = _by_lag(priors, "zero_a", visits.n_times - 1)
    zero_b = _by_lag(priors, "zero_b", visits.n_times - 1)
    if garp_prior not in WITH_ZEROS:
        zero_a = zero_b = np.empty(0)

    return Layout(
        visits=visits,
        priors=priors,
        garp_prior=garp_prior,
        variance_prior=variance_prior,
        garps=garps,
        variances=variances,
        block_lag=block_lag,
        zero_a=zero_a,
        zero_b=zero_b,
    )


def _candidates(name: str, count: int, entry_blocks: np.ndarray, n_groups: int, is_common: bool) -> Candidates:
    is_shared = count > 1 or is_common
    block = np.tile(entry_blocks, (n_groups, 1))
    if not is_shared:
        block += len(entry_blocks) * np.arange(n_groups)[:, None]
    return Candidates(name, count, block, is_shared)


def _by_lag(priors: Priors, name: str, n_lags: int) -> np.ndarray:
    if np.size(priors[name]) not in (1, n_lags):
        raise InputError(f"--prior {name} has {len(priors[name])} values. Give one, or {n_lags} (one per lag).")
    return np.full(n_lags, priors[name], dtype=float)
