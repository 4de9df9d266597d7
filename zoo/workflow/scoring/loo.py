"""Leave-one-out cross-validation, a block of observations at a time to bound the memory."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import xarray as xr
from scipy.special import logsumexp

from zoo.models.base import Draws, Model, Pointwise, flatten
from zoo.workflow.sampling.executor import cores_for, run_tasks

_BLOCK = 200
MOST_LEFT_OUT = 8000  # observations that a check or a report scores, in a run too large to keep its log-likelihood
type Scorer = Callable[[Model, Draws, slice], Pointwise]


def blocks_of(size: int) -> list[slice]:
    return [slice(start, min(start + _BLOCK, size)) for start in range(0, size, _BLOCK)]


class Loo(NamedTuple):
    elpd: Any  # ArviZ's ELPDData
    pit: np.ndarray | None  # where each observation falls in its leave-one-out predictive distribution
    influence: np.ndarray  # each observation's share of the effective number of parameters
    kept: list[Pointwise]  # of each block, if they were to be kept

    @property
    def unreliable(self) -> int:
        """How many observations have a Pareto k too high for their estimate to be trusted."""
        return int((~(self.elpd.pareto_k <= self.elpd.good_k)).sum())


def leave_one_out(
    model: Model,
    idata: xr.DataTree,
    cores: int,
    progress: bool = False,
    most: int | None = None,
    keep: Scorer | None = None,
) -> Loo:
    """Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017), by `az.loo`.

    With `most`, it covers only about that many observations, in evenly spaced blocks. `keep` stands in for the
    model's `pointwise`, and what it gives is kept.
    """
    posterior, labels = idata["posterior"], np.array(model.observations)
    blocks = blocks_of(len(labels))[:: -(-len(labels) // (most or len(labels)))]
    coords = {model.observation_dim: np.concatenate([labels[block] for block in blocks])}
    size, shared = len(coords[model.observation_dim]), (model, flatten(posterior), posterior.sizes["chain"], keep)
    parts = run_tasks(_block, shared, blocks, cores_for(cores, size < 5000), "LOO" * progress)
    elpd_i, pareto_k = (xr.DataArray(np.concatenate([part[key] for part in parts]), coords) for key in ("elpd", "k"))
    elpd = az.ELPDDataLOO(
        elpd=float(elpd_i.sum()),
        se=float(np.sqrt(size * elpd_i.var())),
        p=sum(part["p"] for part in parts),
        n_samples=posterior.sizes["chain"] * posterior.sizes["draw"],
        n_data_points=size,
        scale="log",
        warning=bool((pareto_k > parts[0]["good_k"]).any()),
        good_k=parts[0]["good_k"],
        elpd_i=elpd_i,
        pareto_k=pareto_k,
    )
    pit = None if parts[0]["pit"] is None else np.concatenate([part["pit"] for part in parts])
    kept = [part["pointwise"] for part in parts if keep]
    return Loo(elpd, pit, np.concatenate([part["within"] for part in parts]) - elpd_i.values, kept)


def _block(shared: tuple[Model, Draws, int, Scorer | None], block: slice) -> dict[str, Any]:
    model, draws, chains, keep = shared
    pointwise = keep(model, draws, block) if keep else model.pointwise(draws, block)
    values = pointwise.log_density.reshape(chains, -1, block.stop - block.start)
    tree = xr.DataTree.from_dict({"log_likelihood": xr.Dataset({"y": (("chain", "draw", "k"), values)})})
    # The relative efficiency sets only the length of the smoothed tail, so a few observations will do.
    some = np.exp(values - values.max(axis=(0, 1)))[:, :, :: max(1, values.shape[2] // 10)]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Estimated shape parameter|The point-wise LOO")  # reported by `unreliable`
        efficiency = float(np.nan_to_num(np.mean(az.ess(some, method="mean", relative=True)), nan=1.0))
        result = az.loo(tree, pointwise=True, reff=efficiency)
    pit = None
    if pointwise.cdf is not None:
        weights = np.exp(result.log_weights.transpose("chain", "draw", "k").values).reshape(pointwise.cdf.shape)
        pit = (weights * pointwise.cdf).sum(axis=0) / weights.sum(axis=0)
    return {
        "elpd": result.elpd_i.values,
        "k": result.pareto_k.values,
        "p": result.p,
        "good_k": result.good_k,
        "pit": pit,
        "pointwise": pointwise._replace(cdf=None) if keep else None,
        "within": logsumexp(pointwise.log_density, axis=0) - np.log(len(pointwise.log_density)),
    }
