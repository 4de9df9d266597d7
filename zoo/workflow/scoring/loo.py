"""Leave-one-out cross-validation by Pareto-smoothed importance sampling.

The method is that of Vehtari, Gelman and Gabry (2017), "Practical Bayesian model evaluation using leave-one-out
cross-validation and WAIC". ArviZ smooths the weights, and the scores equal those of `az.loo`. They are computed for a
block of observations at a time, which bounds the memory and is twice as fast.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import xarray as xr

from zoo.errors import InputError, counted
from zoo.models.base import Draws, Model, Pointwise, flatten
from zoo.workflow.process import one_thread_at_a_time
from zoo.workflow.sampling.executor import cores_for, run_tasks
from zoo.workflow.sampling.progress import is_showing_progress

type Scorer = Callable[[Model, Draws, slice], Pointwise]

# The observations that a check or a report scores, in a run that is too large to hold its log-likelihood.
MOST_LEFT_OUT = 8000

# The draws that a check or a report uses, in a run that is too large to save its log-likelihood.
MOST_SCORED_DRAWS = 1000

# The Pareto distribution is fitted to the largest fifth of the weights, and needs five of them.
FEWEST_DRAWS = 25

# The limit on Pareto k of Vehtari, Simpson, Gelman, Yao and Gabry (2024), "Pareto smoothed importance sampling". It is
# lower with fewer than about 2,200 draws.
_LARGEST_GOOD_K = 0.7

_BLOCK_SIZE = 200

# Scoring fewer observations than this takes only seconds.
_BRIEF_SIZE = 5000

# The relative efficiency sets only the length of the smoothed tail, so about this many observations suffice for it.
_EFFICIENCY_SAMPLE = 10


class TooFewDrawsError(InputError):
    """The run is too short for leave-one-out. The message is a clause that says why."""


class Loo(NamedTuple):
    """Leave-one-out scores.

    Attributes
    ----------
    elpd : az.ELPDData
    pit : ndarray, shape (observation,), or None
        The probability integral transform: where each observation falls in its leave-one-out predictive distribution.
    influence : ndarray, shape (observation,)
        Each observation's share of the effective number of parameters.
    kept : list of Pointwise
        The densities and replicates of each block, if they were to be kept.
    """

    elpd: Any
    pit: np.ndarray | None
    influence: np.ndarray
    kept: list[Pointwise]

    @property
    def is_unreliable(self) -> np.ndarray:
        """Whether each observation's Pareto k is too high, or undefined."""
        return ~(self.elpd.pareto_k.values <= self.elpd.good_k)

    @property
    def unreliable(self) -> int:
        """How many observations have a Pareto k too high for their score to be trusted."""
        return int(self.is_unreliable.sum())


class _Posterior(NamedTuple):
    model: Model
    draws: Draws
    n_chains: int
    keep: Scorer | None


class _BlockScores(NamedTuple):
    elpd: np.ndarray
    pareto_k: np.ndarray
    in_sample_lpd: np.ndarray
    pit: np.ndarray | None
    pointwise: Pointwise | None


def blocks_of(size: int) -> list[slice]:
    """Cut `size` observations into blocks."""
    return [slice(start, min(start + _BLOCK_SIZE, size)) for start in range(0, size, _BLOCK_SIZE)]


@one_thread_at_a_time()
def leave_one_out(
    model: Model, idata: xr.DataTree, cores: int, most: int | None = None, keep: Scorer | None = None
) -> Loo:
    """Score each observation given all the others.

    Parameters
    ----------
    model : Model
    idata : xr.DataTree
    cores : int
    most : int, optional
        Score only about this many observations, in evenly spaced blocks.
    keep : callable, optional
        Stands in for the model's `pointwise`. Its results are kept.

    Raises
    ------
    TooFewDrawsError
        If the draws are too few, or too few of them differ, to fit the tail of the importance weights.
    """
    posterior = idata["posterior"]
    n_chains = posterior.sizes["chain"]
    n_draws = n_chains * posterior.sizes["draw"]
    if n_draws < FEWEST_DRAWS:
        raise TooFewDrawsError(
            f"the run is too short for leave-one-out, which needs {FEWEST_DRAWS} draws in all and has "
            f"{counted(n_draws, 'draw')}"
        )

    labels = np.array(model.observations)
    blocks = blocks_of(len(labels))
    if most is not None:
        blocks = blocks[:: math.ceil(len(labels) / most)]
    labels = np.concatenate([labels[block] for block in blocks])

    shared = _Posterior(model, flatten(posterior), n_chains, keep)
    cores = cores_for(cores, brief=len(labels) < _BRIEF_SIZE)
    label = "Leave-one-out cross-validation" if is_showing_progress() else ""
    parts = run_tasks(_score_block, shared, blocks, cores, label)

    coords = {model.observation_dim: labels}
    elpd_i = xr.DataArray(np.concatenate([part.elpd for part in parts]), coords)
    pareto_k = xr.DataArray(np.concatenate([part.pareto_k for part in parts]), coords)
    influence = np.concatenate([part.in_sample_lpd for part in parts]) - elpd_i.values
    good_k = min(1 - 1 / math.log10(n_draws), _LARGEST_GOOD_K)
    elpd = az.ELPDDataLOO(
        elpd=float(elpd_i.sum()),
        se=float(np.sqrt(len(labels) * elpd_i.var())),
        p=float(influence.sum()),
        n_samples=n_draws,
        n_data_points=len(labels),
        scale="log",
        warning=bool((pareto_k > good_k).any()),
        good_k=good_k,
        elpd_i=elpd_i,
        pareto_k=pareto_k,
    )

    pits = [part.pit for part in parts if part.pit is not None]
    return Loo(
        elpd=elpd,
        pit=np.concatenate(pits) if pits else None,
        influence=influence,
        kept=[part.pointwise for part in parts if part.pointwise is not None],
    )


def _score_block(posterior: _Posterior, block: slice) -> _BlockScores:
    model, draws, n_chains, keep = posterior
    pointwise = keep(model, draws, block) if keep else model.pointwise(draws, block)
    log_density = np.ascontiguousarray(pointwise.log_density.T)
    n_observations, n_draws = log_density.shape
    log_weights, pareto_k = _smoothed_log_weights(log_density.reshape(n_observations, n_chains, -1))

    with np.errstate(all="ignore"):
        pit = None if pointwise.cdf is None else np.einsum("od,do->o", np.exp(log_weights), pointwise.cdf)
        return _BlockScores(
            elpd=_log_sum_exp(log_weights + log_density),
            pareto_k=pareto_k,
            in_sample_lpd=_log_sum_exp(log_density) - np.log(n_draws),
            pit=pit,
            pointwise=pointwise._replace(cdf=None) if keep else None,
        )


def _smoothed_log_weights(log_density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Run ArviZ's Pareto smoothing on an array of shape (observation, chain, draw).

    Returns
    -------
    log_weights : ndarray, shape (observation, chain * draw)
        Normalised, so that each observation's weights add up to 1.
    pareto_k : ndarray, shape (observation,)
    """
    n_observations = len(log_density)
    sample = log_density[:: max(1, n_observations // _EFFICIENCY_SAMPLE)]
    labelled = xr.DataArray(log_density.reshape(n_observations, -1), dims=("observation", "sample"))

    with np.errstate(all="ignore"):
        likelihood = np.exp(sample - sample.max(axis=(1, 2), keepdims=True))
        relative_ess = az.ess(np.moveaxis(likelihood, 0, -1), method="mean", relative=True)
        efficiency = float(np.nan_to_num(np.mean(relative_ess), nan=1.0))
        try:
            log_weights, pareto_k = labelled.azstats.psislw(r_eff=efficiency, dim="sample")
        except ValueError as error:
            if "tail values are the same" not in str(error):
                raise
            raise TooFewDrawsError("too few of the run's draws differ from one another for leave-one-out") from None
    return log_weights.values, pareto_k.values


def _log_sum_exp(values: np.ndarray) -> np.ndarray:
    """Reduce each row. SciPy's `logsumexp` takes several times as long, and would be much of a small fit's time."""
    largest = np.nan_to_num(values.max(axis=1), posinf=0.0, neginf=0.0)
    return largest + np.log(np.exp(values - largest[:, None]).sum(axis=1))
