"""ArviZ's summary of the reported quantities, and the verdict on convergence that follows from it."""

import itertools
from dataclasses import dataclass

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import counted, listing
from zoo.models.content import LEVEL
from zoo.numerics import summaries
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import TARGET_ESS, Sampling

MOST_RHAT = 1.01
_CHUNK, _SLOWEST, _BATCHES = 50, 24, 10
MOST_PRINTED = 20
_LEVEL = 0.89  # ArviZ's default, which also sets the tails of `ess_tail`
_COLUMNS = ["mean", "sd", "eti89_lb", "eti89_ub", "ess_bulk", "ess_tail", "r_hat", "mcse_mean", "mcse_sd"]
INTERVAL = [f"eti{100 * LEVEL:g}_{end}" for end in ("lb", "ub")]  # the one that people are shown
SHOWN = ["mean", "sd", *INTERVAL, "ess_bulk", "ess_tail", "r_hat"]


def labels(variable: xr.DataArray) -> list[str]:
    """'sigma2', or 'rho[12001]' and so on, in the order of the flattened values."""
    axes = [variable[dim].values.tolist() for dim in variable.dims[2:]]
    return [
        f"{variable.name}[{', '.join(map(str, key))}]" if key else str(variable.name)
        for key in itertools.product(*axes)
    ]


def _flat(posterior: xr.DataTree, names: list[str]) -> tuple[list[np.ndarray], pd.Index]:
    flat = [posterior[name].values.reshape(*posterior[name].shape[:2], -1) for name in names]
    return flat, pd.Index([label for name in names for label in labels(posterior[name])], name="quantity")


def _chunks(flat: list[np.ndarray]) -> list[tuple[int, int]]:
    return [(k, start) for k, values in enumerate(flat) for start in range(0, values.shape[2], _CHUNK)]


def _by_quantity(flat: list[np.ndarray], chunk: tuple[int, int]) -> np.ndarray:
    return np.ascontiguousarray(flat[chunk[0]][:, :, chunk[1] : chunk[1] + _CHUNK].transpose(2, 0, 1), dtype=float)


def summarise(posterior: xr.DataTree, names: list[str], cores: int, progress: bool) -> pd.DataFrame:
    """One row for each scalar of the variables `names`, with ArviZ's columns and then the `INTERVAL`."""
    flat, index = _flat(posterior, names)
    chunks = _chunks(flat)
    parts = run_tasks(_chunk, flat, chunks, cores if len(chunks) > 40 else 1, "Diagnostics" * progress)
    return pd.concat(parts).set_axis(index)


def intervals(posterior: xr.DataTree, names: list[str]) -> pd.DataFrame:
    """The `INTERVAL` alone, for a run that was saved without it."""
    flat, index = _flat(posterior, names)
    return pd.concat([_interval(_by_quantity(flat, chunk)) for chunk in _chunks(flat)]).set_axis(index)


def _interval(by_quantity: np.ndarray) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        ends = summaries.interval(np.sort(by_quantity.reshape(len(by_quantity), -1)), LEVEL)
    return pd.DataFrame(ends.T, columns=INTERVAL)


def _chunk(flat: list[np.ndarray], chunk: tuple[int, int]) -> pd.DataFrame:
    values = _by_quantity(flat, chunk)
    if values.shape[1] < 2 or values.shape[2] < 10 or not np.isfinite(values).all():
        return _summary(values).reset_index(drop=True).join(_interval(values))
    with np.errstate(all="ignore"):
        return pd.DataFrame(summaries.summary(values, _LEVEL, LEVEL).T, columns=[*_COLUMNS, *INTERVAL])


def _summary(by_quantity: np.ndarray) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        values = np.ascontiguousarray(by_quantity, dtype=float)
        return az.summary(
            xr.Dataset({"x": (("k", "chain", "draw"), values)}), round_to="none", ci_prob=_LEVEL, ci_kind="eti"
        )


def summarise_slowest(posterior: xr.DataTree, names: list[str]) -> pd.DataFrame:
    """The summary of the few quantities whose batch means vary most. It shows cheaply that a run must go on."""
    flat, index = _flat(posterior, names)
    shares, places = [], [(values, k) for values in flat for k in range(values.shape[2])]
    for values in flat:
        for start in range(0, values.shape[2], 20 * _CHUNK):
            part = values[:, values.shape[1] % _BATCHES :, start : start + 20 * _CHUNK]
            means = part.reshape(len(part) * _BATCHES, -1, part.shape[2]).mean(axis=1)
            with np.errstate(all="ignore"):
                shares.append(np.nan_to_num(means.var(axis=0) / part.var(axis=(0, 1))))
    slowest = np.argsort(-np.concatenate(shares), kind="stable")[:_SLOWEST]
    return _summary(np.array([places[k][0][:, :, places[k][1]] for k in slowest])).set_axis(index[slowest])


def varying(summary: pd.DataFrame) -> pd.DataFrame:
    """Without the quantities that every draw of every chain agrees on, such as a correlation's diagonal."""
    return summary[summary["sd"] != 0]


def least_ess(summary: pd.DataFrame) -> pd.Series:
    """The smaller of each quantity's bulk and tail effective sample sizes."""
    own = varying(summary)
    return np.minimum(own["ess_bulk"], own["ess_tail"])


def worst_first(summary: pd.DataFrame) -> pd.DataFrame:
    """By how many times longer the run must be for each to pass. Both terms fall as 1 / length."""
    shortfall = np.maximum(
        (summary["r_hat"] - 1) / (MOST_RHAT - 1), TARGET_ESS / summary[["ess_bulk", "ess_tail"]].min(axis=1)
    )
    return summary.iloc[np.argsort(-shortfall.fillna(np.inf).where(summary["sd"] != 0, 0.0).to_numpy(), kind="stable")]


def failing(summary: pd.DataFrame, ess: int) -> pd.DataFrame:
    own = varying(summary)
    return worst_first(own[~((own["r_hat"] <= MOST_RHAT) & (least_ess(own) >= ess))])


def described(rows: pd.DataFrame, most: int) -> str:
    return listing(
        f"{name} (R-hat {row.r_hat:.3f}, ESS {min(row.ess_bulk, row.ess_tail):,.0f})"
        for name, row in rows.head(most).iterrows()
    )


def few(summary: pd.DataFrame) -> pd.DataFrame:
    """The rows of the variables that are short enough to print."""
    variable = summary.index.str.partition("[").get_level_values(0)
    return summary[variable.map(variable.value_counts()) <= MOST_PRINTED]


@dataclass(frozen=True)
class Verdict:
    converged: bool
    headline: str
    detail: str

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"


_ENDINGS = {
    "time": "The time limit ended the run: give a longer --max-time. A fit with --out goes on from here with --resume.",
    "memory": "There was no memory for more draws: lower --target-ess, or fit a part with --where.",
    "interrupt": "The run was interrupted. A fit with --out goes on from here with --resume.",
}


def judge(summary: pd.DataFrame, idata: xr.DataTree, how: Sampling) -> Verdict:
    """Converged means R-hat <= 1.01 and bulk and tail ESS >= 400 for everything reported, and no divergence.

    A lower `target_ess` lowers that bar. A higher one that is missed is remarked on.
    """
    if idata.posterior.sizes["chain"] < 2:
        return Verdict(False, "NOT CONVERGED: one chain cannot show convergence.", "Run again with --chains 4.")
    least, ending = min(how.target_ess, TARGET_ESS), _ENDINGS.get(idata.posterior.attrs.get("stopped_by", ""))
    short, stats = failing(summary, least), idata.children.get("sample_stats")
    divergences = int(stats["diverging"].sum()) if stats is not None and "diverging" in stats else 0
    if short.empty and not divergences:
        ess, r_hat = least_ess(summary), varying(summary)["r_hat"]
        detail = (
            f"Over all {len(summary):,} reported quantities the largest R-hat is {r_hat.max():.3f}, for "
            f"{r_hat.idxmax()} (at most {MOST_RHAT} is required), and the smallest effective sample size, bulk or "
            f"tail, is {ess.min():,.0f}, for {ess.idxmin()} (at least {least})."
        )
        missed = f"That is short of --target-ess {how.target_ess}." if ess.min() < how.target_ess else None
        return Verdict(True, "Converged.", " ".join(filter(None, [detail, missed, ending])))
    problems = []
    if len(short):
        problems.append(
            f"{len(short):,} of {len(summary):,} quantities have R-hat above {MOST_RHAT} or an effective sample "
            f"size below {least}. Worst: {described(short, 3)}."
        )
        problems.append(ending or "Leave out --draws to sample until convergence.")
    if divergences:
        problems.append(f"NUTS had {counted(divergences, 'divergence')}.")
    if how.sampler != "gibbs":
        problems.append("The default sampler, gibbs, mixes better.")
    return Verdict(False, "NOT CONVERGED: do not use these results.", " ".join(problems))
