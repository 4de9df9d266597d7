"""The groups that ArviZ reads beside the posterior: `log_likelihood`, `posterior_predictive` and `log_prior`.

Each replicate is drawn from the very distribution whose density is the observation's log-likelihood. ArviZ weights
the one by the other, so replicates given an effect that the density integrates out would make leave-one-out
predictions look far too good.
"""

from contextlib import suppress
from functools import partial
from inspect import signature

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.compile.mode import Mode

from zoo.io.limits import require_memory
from zoo.models.base import Draws, Model, Pointwise, flatten
from zoo.workflow.scoring.loo import Loo, Scorer, blocks_of, leave_one_out

MOST_STORED = 40_000_000  # values that a run keeps of the log-likelihood, and of the replicates: 320 MB each
_PLAIN = Mode(linker="py", optimizer=None)  # it is used once, so compiling would not pay
_SAMPLE = ("chain", "draw")


def log_prior(model: Model, posterior: xr.DataTree) -> xr.Dataset:
    """Of each of the model's `top_priors`. A variance's is the density of its log, in which a vague one is flat."""
    draws, found = flatten(posterior), {}
    for name, prior in model.top_priors().items():
        own = pm.logp(prior, draws[name], warn_rvs=False).eval(mode=_PLAIN)
        own = own + np.log(draws[name]) if isinstance(prior.owner.op, pm.InverseGamma) else own
        found[name] = posterior[name].dims[: own.ndim + 1], own.reshape(*posterior[name].shape[:2], *own.shape[1:])
    return xr.Dataset(found, {dim: posterior[dim].values for dims, _ in found.values() for dim in dims})


def _scored(seed: int | None, model: Model, draws: Draws, block: slice) -> Pointwise:
    """With a seed, with copies, if the model makes any. Each block has its own stream, so it matters not which worker
    takes it."""
    if seed is not None and "rng" in signature(model.pointwise).parameters:
        with suppress(ValueError):  # a wild draw may be beyond simulating, and the posterior must still be saved
            return model.pointwise(draws, block, np.random.default_rng([seed, 2, block.start]))
    return model.pointwise(draws, block)._replace(copies=None)


def _add_pointwise(model: Model, idata: xr.DataTree, score: Scorer, known: list[Pointwise]) -> None:
    """From the blocks that are `known`, which it uses up, or else from `score`."""
    posterior, observed, labels = idata["posterior"], idata["observed_data"][model.observed], model.observations
    draws, coords = flatten(posterior), {dim: posterior[dim].values for dim in _SAMPLE}
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    density, copies = np.empty((*shape, len(labels))), np.empty((*shape, *observed.shape), observed.dtype)
    copied = True
    for block in blocks_of(len(labels)):
        part = known.pop(0) if known else score(model, draws, block)
        density[:, :, block] = part.log_density.reshape(*shape, -1)
        if copied := copied and part.copies is not None:
            copies[:, :, block] = np.reshape(part.copies, copies[:, :, block].shape)
    dim = model.observation_dim
    idata["log_likelihood"] = xr.Dataset({model.observed: ((*_SAMPLE, dim), density)}, coords | {dim: labels})
    if copied:
        coords |= {dim: observed[dim].values for dim in observed.dims}
        idata["posterior_predictive"] = xr.Dataset({model.observed: ((*_SAMPLE, *observed.dims), copies)}, coords)


def _is_coarse(model: Model) -> bool:
    """Whether some observation is known only to lie in a range."""
    return not np.array_equal(model.coarsened(model.response), model.response, equal_nan=True)


def store(model: Model, idata: xr.DataTree, seed: int, cores: int) -> Loo | None:
    """Add the groups that are small enough to keep. The same pass scores the observations for the checks.

    ArviZ would take a suppressed count to lie below all its replicates, so a run that has one keeps none.
    """
    posterior, loo = idata["posterior"], None
    with suppress(ValueError), np.errstate(all="ignore"):  # here and below, the checks will say why
        idata["log_prior"] = log_prior(model, posterior)
    most = MOST_STORED / (posterior.sizes["chain"] * posterior.sizes["draw"])
    if len(model.observations) > most:
        return None
    score = partial(_scored, seed if model.response.size <= most and not _is_coarse(model) else None)
    if posterior.attrs["stopped_by"] != "interrupt" and not model.loo_obstacle():
        with suppress(ValueError), np.errstate(all="ignore"):
            loo = leave_one_out(model, idata, cores, keep=score)
    _add_pointwise(model, idata, score, [] if loo is None else loo.kept)
    return loo


def completed(model: Model, idata: xr.DataTree, seed: int, thin: int) -> xr.DataTree:
    """A tree of every `thin`th draw with all three groups, whatever their size."""
    tree = idata.isel(draw=slice(None, None, thin))
    posterior = tree["posterior"]
    if "posterior_predictive" not in tree.children:
        size = posterior.sizes["chain"] * posterior.sizes["draw"] * (len(model.observations) + model.response.size)
        require_memory(8 * size, "The log-likelihood and the replicates", "Give a larger thin.")
        _add_pointwise(model, tree, partial(_scored, seed), [])
    if "log_prior" not in tree.children:
        tree["log_prior"] = log_prior(model, posterior)
    coarse, dtype = _is_coarse(model), model.observed_data.dtype  # an older run may hold counts as floats
    for group in {"observed_data", "posterior_predictive"} & {*tree.children}:
        own = tree[group].to_dataset()
        values = own[model.observed].values
        values = model.coarsened(values) if coarse else values.astype(dtype, copy=False)
        tree[group] = own.copy(data={model.observed: values})
    return tree
