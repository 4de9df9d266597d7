"""The groups that ArviZ reads beside the posterior: `log_likelihood`, `posterior_predictive` and `log_prior`.

Each replicate is drawn from the very distribution whose density is the observation's log-likelihood. ArviZ weights the
replicates by that density, so replicates given an effect that the density integrates out would make leave-one-out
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
from zoo.workflow.process import one_thread_at_a_time
from zoo.workflow.sampling.progress import stage
from zoo.workflow.scoring.loo import Loo, Scorer, blocks_of, leave_one_out

# The groups with a value for each draw and observation. Both can be computed again from the posterior and the seed.
POINTWISE = ("log_likelihood", "posterior_predictive")

# The most values of each of those groups that are computed with the fit and saved in its file: 80 MB.
MOST_SAVED = 10_000_000

# The most values of each that `Fit.idata` has, computing them if the file does not: 320 MB.
MOST_STORED = 40_000_000

# A log prior is evaluated once, so compiling it would not pay.
_UNCOMPILED = Mode(linker="py", optimizer=None)

_SAMPLE_DIMS = ("chain", "draw")


@one_thread_at_a_time()
def log_prior(model: Model, posterior: xr.DataTree) -> xr.Dataset:
    """Evaluate the log density of each of the model's `top_priors` at the posterior draws.

    An inverse-gamma variance gets the density of its logarithm, on which scale a vague prior is flat.
    """
    draws = flatten(posterior)
    sample_shape = posterior.sizes["chain"], posterior.sizes["draw"]

    variables = {}
    coords: dict[str, np.ndarray] = {}
    for name, prior in model.top_priors().items():
        logp = pm.logp(prior, draws[name], warn_rvs=False).eval(mode=_UNCOMPILED)
        if isinstance(prior.owner.op, pm.InverseGamma):
            logp = logp + np.log(draws[name])

        logp = logp.reshape(*sample_shape, *logp.shape[1:])
        dims = posterior[name].dims[: logp.ndim]
        variables[name] = dims, logp
        coords |= {dim: posterior[dim].values for dim in dims}
    return xr.Dataset(variables, coords)


@one_thread_at_a_time()
def store(model: Model, idata: xr.DataTree, seed: int, cores: int) -> Loo | None:
    """Add to `idata` the groups that are small enough to save.

    A run with a suppressed count keeps no replicates, because ArviZ would take the count to lie below them all.

    Returns
    -------
    Loo or None
        The leave-one-out scores, if the same pass could make them.
    """
    posterior = idata["posterior"]
    with suppress(ValueError), np.errstate(all="ignore"):  # Here and below, the checks will say what went wrong.
        idata["log_prior"] = log_prior(model, posterior)

    if pointwise_size(model, idata) > min(MOST_SAVED, MOST_STORED):
        return None
    score = _scorer(model, idata, seed)

    loo = None
    if posterior.attrs["stopped_by"] != "interrupt" and not model.loo_obstacle():
        with suppress(ValueError), np.errstate(all="ignore"):
            loo = leave_one_out(model, idata, cores, keep=score)
    _add_pointwise_groups(model, idata, score, [] if loo is None else loo.kept)
    return loo


def pointwise_size(model: Model, idata: xr.DataTree) -> int:
    """Count the values of the log-likelihood, which has one for each draw and observation."""
    posterior = idata["posterior"]
    return posterior.sizes["chain"] * posterior.sizes["draw"] * len(model.observations)


def is_too_large_to_save(model: Model, idata: xr.DataTree) -> bool:
    """Tell whether a run's file leaves out the `POINTWISE` groups."""
    return pointwise_size(model, idata) > MOST_SAVED


def is_too_large_to_hold(model: Model, idata: xr.DataTree) -> bool:
    """Tell whether a run goes without the `POINTWISE` groups in memory too."""
    return pointwise_size(model, idata) > MOST_STORED


@one_thread_at_a_time()
def add_unsaved(model: Model, idata: xr.DataTree, seed: int) -> None:
    """Add to `idata` the groups that are too large to save but small enough to hold, unless it has them."""
    if "log_likelihood" in idata.children:
        return
    if is_too_large_to_save(model, idata) and not is_too_large_to_hold(model, idata):
        _add_pointwise_groups(model, idata, _scorer(model, idata, seed), [])


@one_thread_at_a_time()
def completed(model: Model, idata: xr.DataTree, seed: int, thin: int) -> xr.DataTree:
    """Make a tree of every `thin`th draw that has all three groups, whatever their size."""
    tree = idata.isel(draw=slice(None, None, thin))
    posterior = tree["posterior"]

    if "posterior_predictive" not in tree.children:
        n_values = posterior.sizes["chain"] * posterior.sizes["draw"] * (len(model.observations) + model.response.size)
        n_bytes = n_values * np.dtype(float).itemsize
        require_memory(n_bytes, "The log-likelihood and the replicates", "Give a larger thin.")
        _add_pointwise_groups(model, tree, partial(_pointwise, seed), [])
    if "log_prior" not in tree.children:
        tree["log_prior"] = log_prior(model, posterior)

    for group in ("observed_data", "posterior_predictive"):
        if group in tree.children:
            dataset = tree[group].to_dataset()
            tree[group] = dataset.copy(data={model.observed: _as_observed(model, dataset[model.observed].values)})
    return tree


def _as_observed(model: Model, values: np.ndarray) -> np.ndarray:
    """Censor values as the data are censored, or else give them the data's type, which an older run may lack."""
    if _has_censored_data(model):
        return model.coarsened(values)
    return values.astype(model.observed_data.dtype, copy=False)


def _has_censored_data(model: Model) -> bool:
    """Tell whether some observation is known only to lie in a range."""
    return not np.array_equal(model.coarsened(model.response), model.response, equal_nan=True)


def _scorer(model: Model, idata: xr.DataTree, seed: int) -> Scorer:
    """Make the function that scores a block of observations, and draws replicates if the run is to have them."""
    posterior = idata["posterior"]
    n_replicated = posterior.sizes["chain"] * posterior.sizes["draw"] * model.response.size
    keeps_replicates = n_replicated <= MOST_STORED and not _has_censored_data(model)
    return partial(_pointwise, seed if keeps_replicates else None)


def _pointwise(seed: int | None, model: Model, draws: Draws, block: slice) -> Pointwise:
    """Score a block of observations and, given a seed, draw replicates of them if the model makes any."""
    if seed is not None and "rng" in signature(model.pointwise).parameters:
        # Each block has a stream of its own, so it does not matter which worker takes the block.
        rng = np.random.default_rng([seed, 2, block.start])
        with suppress(ValueError):  # A wild draw may be beyond simulating, and the posterior must still be saved.
            return model.pointwise(draws, block, rng)
    return model.pointwise(draws, block)._replace(copies=None)


@stage("Computing the log-likelihood")
def _add_pointwise_groups(model: Model, idata: xr.DataTree, score: Scorer, scored: list[Pointwise]) -> None:
    """Add the log-likelihood and the replicates. Blocks that are already `scored` are used up, to free their memory."""
    posterior = idata["posterior"]
    observed = idata["observed_data"][model.observed]
    labels = model.observations
    draws = flatten(posterior)

    sample_shape = posterior.sizes["chain"], posterior.sizes["draw"]
    log_likelihood = np.empty((*sample_shape, len(labels)))
    replicates = np.empty((*sample_shape, *observed.shape), observed.dtype)
    has_replicates = True
    for block in blocks_of(len(labels)):
        pointwise = scored.pop(0) if scored else score(model, draws, block)
        log_likelihood[:, :, block] = pointwise.log_density.reshape(*sample_shape, -1)
        if pointwise.copies is None:
            has_replicates = False
        else:
            replicates[:, :, block] = pointwise.copies.reshape(replicates[:, :, block].shape)

    sample_coords = {dim: posterior[dim].values for dim in _SAMPLE_DIMS}
    idata["log_likelihood"] = xr.Dataset(
        {model.observed: ((*_SAMPLE_DIMS, model.observation_dim), log_likelihood)},
        coords=sample_coords | {model.observation_dim: labels},
    )
    if has_replicates:
        idata["posterior_predictive"] = xr.Dataset(
            {model.observed: ((*_SAMPLE_DIMS, *observed.dims), replicates)},
            coords=sample_coords | {dim: observed[dim].values for dim in observed.dims},
        )
