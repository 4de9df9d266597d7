"""ArviZ's summary of the reported quantities, and the verdict on convergence that follows from the summary.

The diagnostics are the rank-normalised R-hat and the bulk and tail effective sample sizes (ESS) of Vehtari, Gelman,
Simpson, Carpenter and Bürkner (2021), "Rank-normalization, folding, and localization". A quantity is one scalar of a
variable, such as ``rho[12001]``.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import counted, listing
from zoo.models.level import DEFAULT_LEVEL
from zoo.numerics import summaries
from zoo.workflow.sampling.executor import cores_for, run_tasks
from zoo.workflow.sampling.settings import TARGET_ESS, Sampling

# The limit that Vehtari and others recommend.
MOST_RHAT = 1.01

# A variable with more quantities than this is too long for a terminal.
MOST_PRINTED = 20

# The columns of the interval at the default level, which is the one that a run stores.
INTERVAL = ["eti90_lb", "eti90_ub"]

# ArviZ's default interval, which also sets the tails of `ess_tail`, and ArviZ's columns.
_ARVIZ_LEVEL = 0.89
_ARVIZ_COLUMNS = ["mean", "sd", "eti89_lb", "eti89_ub", "ess_bulk", "ess_tail", "r_hat", "mcse_mean", "mcse_sd"]

# Quantities are summarised this many at a time, which bounds the memory.
_CHUNK_SIZE = 50

# Up to this many values take less time than forking workers would save, and up to this many only a few seconds.
_MOST_VALUES_ALONE = 1_000_000
_MOST_BRIEF_VALUES = 20_000_000

# The batched summary needs this many draws of each chain.
_FEWEST_BATCHED_DRAWS = 10

# The search for slow quantities cuts each chain into this many batches, scans so many quantities at a time, and
# keeps so many of them.
_N_BATCHES = 10
_SCAN_SIZE = 1000
_N_SLOWEST = 24


class _Chunk(NamedTuple):
    variable: int
    first_quantity: int


def labels(variable: xr.DataArray) -> list[str]:
    """Label a variable's quantities, as 'sigma2' or 'rho[12001]', in the order of its flattened values."""
    axes = [variable[dim].values.tolist() for dim in variable.dims[2:]]
    if not axes:
        return [str(variable.name)]
    return [f"{variable.name}[{', '.join(map(str, key))}]" for key in itertools.product(*axes)]


def _flatten_variables(posterior: xr.DataTree, names: list[str]) -> tuple[list[np.ndarray], pd.Index]:
    """Give each variable's draws with shape (chain, draw, quantity), and the labels of all the quantities."""
    variables = []
    quantities = []
    for name in names:
        values = posterior[name].values
        variables.append(values.reshape(*values.shape[:2], -1))
        quantities += labels(posterior[name])
    return variables, pd.Index(quantities, name="quantity")


def _chunks(variables: list[np.ndarray]) -> list[_Chunk]:
    chunks = []
    for index, values in enumerate(variables):
        chunks += [_Chunk(index, first) for first in range(0, values.shape[-1], _CHUNK_SIZE)]
    return chunks


def _chunk_draws(variables: list[np.ndarray], chunk: _Chunk) -> np.ndarray:
    """Copy a chunk's draws into shape (quantity, chain, draw)."""
    values = variables[chunk.variable][..., chunk.first_quantity : chunk.first_quantity + _CHUNK_SIZE]
    return np.ascontiguousarray(np.moveaxis(values, -1, 0), dtype=float)


def summarise(posterior: xr.DataTree, names: list[str], cores: int, progress: bool) -> pd.DataFrame:
    """Summarise variables of a posterior.

    Parameters
    ----------
    posterior : xr.DataTree
    names : list of str
        The variables.
    cores : int
    progress : bool
        Whether to show progress.

    Returns
    -------
    pd.DataFrame
        A row for each quantity, with the columns of `az.summary` and then those of `INTERVAL`.
    """
    variables, quantities = _flatten_variables(posterior, names)
    chunks = _chunks(variables)
    n_values = sum(values.size for values in variables)
    cores = 1 if n_values <= _MOST_VALUES_ALONE else cores_for(cores, brief=n_values <= _MOST_BRIEF_VALUES)

    parts = run_tasks(_summarise_chunk, variables, chunks, cores, label="Checking convergence" if progress else "")
    return pd.concat(parts).set_axis(quantities)


def interval_columns(level: float) -> list[str]:
    """Name the ends of an equal-tailed interval as ArviZ does."""
    return [f"eti{100 * level:g}_{end}" for end in ("lb", "ub")]


def with_interval_at(level: float, summary: pd.DataFrame, posterior: xr.DataTree) -> pd.DataFrame:
    """Give a summary whose last two columns are the interval at `level`, in place of any `INTERVAL` that it has."""
    names = list(dict.fromkeys(quantity.partition("[")[0] for quantity in summary.index))
    variables, _ = _flatten_variables(posterior, names)
    parts = [_interval(_chunk_draws(variables, chunk), level) for chunk in _chunks(variables)]
    interval = pd.concat(parts).set_axis(summary.index)

    statistics = summary.drop(columns=[*INTERVAL, *interval.columns], errors="ignore")
    return pd.concat([statistics, interval], axis=1)


def _interval(draws: np.ndarray, level: float) -> pd.DataFrame:
    sorted_draws = np.sort(draws.reshape(len(draws), -1))
    with np.errstate(all="ignore"):
        return pd.DataFrame(summaries.interval(sorted_draws, level).T, columns=interval_columns(level))


def _summarise_chunk(variables: list[np.ndarray], chunk: _Chunk) -> pd.DataFrame:
    """Use the batched summary, which equals ArviZ's and is faster, and leave the awkward cases to ArviZ."""
    draws = _chunk_draws(variables, chunk)
    _, n_chains, n_draws = draws.shape
    if n_chains < 2 or n_draws < _FEWEST_BATCHED_DRAWS or not np.isfinite(draws).all():
        return _arviz_summary(draws).reset_index(drop=True).join(_interval(draws, DEFAULT_LEVEL))

    with np.errstate(all="ignore"):
        statistics = summaries.summary(draws, _ARVIZ_LEVEL, DEFAULT_LEVEL)
    return pd.DataFrame(statistics.T, columns=[*_ARVIZ_COLUMNS, *INTERVAL])


def _arviz_summary(draws: np.ndarray) -> pd.DataFrame:
    dataset = xr.Dataset({"x": (("quantity", "chain", "draw"), np.ascontiguousarray(draws, dtype=float))})
    with np.errstate(all="ignore"):
        return az.summary(dataset, round_to="none", ci_prob=_ARVIZ_LEVEL, ci_kind="eti")


def summarise_slowest(posterior: xr.DataTree, names: list[str]) -> pd.DataFrame:
    """Summarise the few quantities whose batch means vary most, and which therefore mix worst."""
    variables, quantities = _flatten_variables(posterior, names)

    variance_ratios = []
    draws_by_quantity = []
    for values in variables:
        draws_by_quantity += list(np.moveaxis(values, -1, 0))
        for first in range(0, values.shape[-1], _SCAN_SIZE):
            variance_ratios.append(_batch_variance_ratio(values[..., first : first + _SCAN_SIZE]))

    slowest = np.argsort(-np.concatenate(variance_ratios), kind="stable")[:_N_SLOWEST]
    draws = np.array([draws_by_quantity[index] for index in slowest])
    return _arviz_summary(draws).set_axis(quantities[slowest])


def _batch_variance_ratio(values: np.ndarray) -> np.ndarray:
    """Divide each quantity's variance between batch means by its variance between draws."""
    n_chains, n_draws, n_quantities = values.shape
    values = values[:, n_draws % _N_BATCHES :]
    batch_means = values.reshape(n_chains * _N_BATCHES, -1, n_quantities).mean(axis=1)
    with np.errstate(all="ignore"):
        return np.nan_to_num(batch_means.var(axis=0) / values.var(axis=(0, 1)))


def varying(summary: pd.DataFrame) -> pd.DataFrame:
    """Leave out the quantities that are the same in every draw, such as a correlation matrix's diagonal."""
    return summary[summary["sd"] != 0]


def least_ess(summary: pd.DataFrame) -> pd.Series:
    """Give the smaller of each varying quantity's bulk and tail effective sample sizes."""
    rows = varying(summary)
    return np.minimum(rows["ess_bulk"], rows["ess_tail"])


def worst_first(summary: pd.DataFrame) -> pd.DataFrame:
    """Sort quantities by how many times longer the run must be for each to pass."""
    # Both shortfalls are inversely proportional to the length of the run.
    r_hat_shortfall = (summary["r_hat"] - 1) / (MOST_RHAT - 1)
    ess_shortfall = TARGET_ESS / summary[["ess_bulk", "ess_tail"]].min(axis=1)
    shortfall = np.maximum(r_hat_shortfall, ess_shortfall).fillna(np.inf).where(summary["sd"] != 0, 0.0)
    return summary.iloc[np.argsort(-shortfall.to_numpy(), kind="stable")]


def failing(summary: pd.DataFrame, ess: int) -> pd.DataFrame:
    """Give the quantities whose R-hat is too high or whose effective sample size is below `ess`, worst first."""
    rows = varying(summary)
    passes = (rows["r_hat"] <= MOST_RHAT) & (least_ess(rows) >= ess)
    return worst_first(rows[~passes])


def described(rows: pd.DataFrame, most: int) -> str:
    """List the first `most` quantities with their diagnostics."""
    return listing(
        f"{name} (R-hat {row.r_hat:.3f}, ESS {min(row.ess_bulk, row.ess_tail):,.0f})"
        for name, row in rows.head(most).iterrows()
    )


def printable(summary: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of the variables that are short enough to print."""
    variable = summary.index.str.partition("[").get_level_values(0)
    return summary[variable.map(variable.value_counts()) <= MOST_PRINTED]


@dataclass(frozen=True)
class Verdict:
    """Whether a run has converged, in a headline and a few sentences."""

    converged: bool
    headline: str
    detail: str
    brief_detail: str = ""  # for a terminal, where the detail is good news that can be shortened

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"


_RESUMING = "If the run has a folder, add --resume to continue from these draws."

_EARLY_STOPS = {
    "time": f"The time limit ended the run: give a longer --max-time. {_RESUMING}",
    "memory": "There was no memory for more draws: lower --target-ess, or fit part of the data with --where.",
    "interrupt": f"The run was interrupted. {_RESUMING}",
}

# What is said of the same stops if the chains have converged nonetheless.
_HARMLESS_STOPS = {
    "time": "The time limit ended the run early, but these draws are enough to use. --resume would add more.",
    "memory": "There was no memory for more draws, but these draws are enough to use.",
    "interrupt": "The run was interrupted, but these draws are enough to use. --resume would add more.",
}


def judge(summary: pd.DataFrame, idata: xr.DataTree, sampling: Sampling) -> Verdict:
    """Decide whether a run has converged.

    Converged means that every reported quantity has R-hat of at most 1.01 and bulk and tail ESS of at least 400, and
    that NUTS had no divergence. A lower `target_ess` lowers that bar. A higher one that is missed gets a remark.
    """
    posterior = idata["posterior"]
    if posterior.sizes["chain"] < 2:
        return Verdict(False, "NOT CONVERGED: one chain cannot show convergence.", "Run again with --chains 4.")

    required_ess = min(sampling.target_ess, TARGET_ESS)
    stopped_by = posterior.attrs.get("stopped_by", "")
    early_stop = _EARLY_STOPS.get(stopped_by)
    failures = failing(summary, required_ess)
    stats = idata.children.get("sample_stats")
    divergences = int(stats["diverging"].sum()) if stats is not None and "diverging" in stats else 0

    if failures.empty and not divergences:
        remarks = []
        if least_ess(summary).min() < sampling.target_ess:
            remarks.append(f"The effective sample size is short of --target-ess {sampling.target_ess}.")
        if stopped_by in _HARMLESS_STOPS:
            remarks.append(_HARMLESS_STOPS[stopped_by])
        detail = " ".join([_describe_extremes(summary, required_ess), *remarks])
        return Verdict(
            True, "Converged.", detail, brief_detail=" ".join([_describe_extremes_briefly(summary), *remarks])
        )

    sentences = []
    if not failures.empty:
        sentences.append(
            f"{len(failures):,} of {len(summary):,} quantities have R-hat above {MOST_RHAT} or an effective sample "
            f"size below {required_ess}. Worst: {described(failures, most=3)}."
        )
        sentences.append(early_stop or "Leave out --draws to sample until convergence.")
    if divergences:
        sentences.append(f"NUTS had {counted(divergences, 'divergence')}.")
    if sampling.sampler != "gibbs":
        sentences.append("The default sampler, gibbs, usually converges sooner.")
    return Verdict(False, "NOT CONVERGED: do not use these results.", " ".join(sentences))


def _describe_extremes_briefly(summary: pd.DataFrame) -> str:
    return (
        f"The largest R-hat is {varying(summary)['r_hat'].max():.3f}, and the smallest effective sample size is "
        f"{least_ess(summary).min():,.0f}."
    )


def _describe_extremes(summary: pd.DataFrame, required_ess: int) -> str:
    ess = least_ess(summary)
    r_hat = varying(summary)["r_hat"]
    return (
        f"Over all {len(summary):,} reported quantities, the largest R-hat is {r_hat.max():.3f}, for "
        f"{r_hat.idxmax()}; the limit is {MOST_RHAT}. The smallest effective sample size, bulk or tail, is "
        f"{ess.min():,.0f}, for {ess.idxmin()}; at least {required_ess} is required."
    )
