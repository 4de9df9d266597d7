"""Chains, each as its own call of `pm.sample`."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from threadpoolctl import threadpool_limits

from zoo.models.base import Effort, Model
from zoo.steps.compound import Sweeps
from zoo.workflow.executor import Advance, run_tasks
from zoo.workflow.settings import LENGTH, Sampling


def completed(model: Model, sampling: Sampling) -> Sampling:
    """`sampling` with the model's defaults wherever the user set nothing."""
    default = model.effort(sampling.sampler)
    return replace(sampling, **{name: getattr(default, name) for name in LENGTH if getattr(sampling, name) is None})


def sample(model: Model, sampling: Sampling, progress: bool) -> xr.DataTree:
    """The posterior, the sampler's statistics and the observed data. `sampling` must be `completed`."""
    began = time.perf_counter()
    effort = Effort(*(getattr(sampling, name) for name in LENGTH))
    _warm_up(model, sampling.sampler)
    seeds = np.random.SeedSequence(sampling.seed).spawn(sampling.chains)
    labels = [f"Chain {chain + 1}" for chain in range(sampling.chains)] if progress else None
    chains = run_tasks(_chain, (model, sampling.sampler, effort), seeds, sampling.cores, labels)
    groups = {"observed_data": chains[0]["observed_data"]}
    for group in ("posterior", "sample_stats"):
        if group in chains[0]:
            groups[group] = _joined([chain.pop(group) for chain in chains])
    groups["posterior"].attrs |= {"sampling_time": time.perf_counter() - began, "tuning_steps": effort.tune}
    return xr.DataTree.from_dict(groups)


def _warm_up(model: Model, sampler: str) -> None:
    """Compile the kernels and fill the model's caches once, instead of once in every worker."""
    with threadpool_limits(1):
        if sampler == "nuts":
            model.pymc.logp()
        else:
            Sweeps(model.steps(sampler), model=model.pymc).update(model.initvals(1, seed=0)[0])


def _chain(shared: tuple[Model, str, Effort], seed: np.random.SeedSequence, advance: Advance) -> dict[str, xr.Dataset]:
    model, sampler, (draws, tune, thin, _) = shared
    start_rng, rng = np.random.default_rng(seed).spawn(2)
    method: dict[str, Any]
    if sampler == "nuts":
        method = {"nuts_sampler": "pymc", "init": "adapt_diag", "target_accept": 0.9}
        kept, flags = thin, {}
    else:
        method = {"step": Sweeps(model.steps(sampler), thin, model=model.pymc)}
        # PyTensor has only to copy values into the trace, which is not worth seconds of compiling.
        kept, flags = 1, {"mode": "FAST_COMPILE"}
    total = (draws + tune) * kept
    reached = 0

    def count(trace: Any, draw: Any) -> None:
        nonlocal reached
        reached = draw.draw_idx + 1
        advance(reached / total)

    try:
        with pytensor.config.change_flags(**flags):
            idata = pm.sample(
                draws * kept,
                tune=tune * kept,
                chains=1,
                cores=1,
                blas_cores=None,
                model=model.pymc,
                initvals=model.start(start_rng),
                random_seed=rng,
                var_names=model.stored,
                callback=count,
                quiet=True,
                compute_convergence_checks=False,
                **method,
            )
    except ValueError as error:
        if "Not enough samples" in str(error):
            raise KeyboardInterrupt from None
        raise
    if reached < total:  # pm.sample swallows Ctrl-C
        raise KeyboardInterrupt
    groups = {name: group.to_dataset() for name, group in idata.children.items() if group.data_vars}
    for name in groups.keys() & {"posterior", "sample_stats"}:
        whole = groups[name]
        groups[name] = whole.isel(draw=slice(kept - 1, None, kept)).assign_coords(draw=np.arange(draws))
        if "diverging" in whole:  # thinning must not hide a divergence
            groups[name]["diverging"].values = whole["diverging"].values.reshape(1, draws, kept).any(axis=2)
    return groups


def _joined(chains: list[xr.Dataset]) -> xr.Dataset:
    joined = xr.concat(chains, "chain", data_vars="all", coords="minimal", compat="override", join="exact")
    joined.attrs.pop("sampling_time", None)
    return joined.assign_coords(chain=np.arange(len(chains)))
