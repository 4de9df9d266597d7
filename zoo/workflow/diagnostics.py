"""ArviZ's summary of the reported quantities, and the verdict on convergence that follows from it."""

import itertools
from dataclasses import dataclass

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import counted, listing
from zoo.workflow.executor import Advance, cores_for, run_tasks

MOST_RHAT, LEAST_ESS = 1.01, 400
_CHUNK = 50


def labels(variable: xr.DataArray) -> list[str]:
    """'sigma2', or 'rho[12001]' and so on, in the order of the flattened values."""
    axes = [variable[dim].values.tolist() for dim in variable.dims[2:]]
    return [
        f"{variable.name}[{', '.join(map(str, key))}]" if key else str(variable.name)
        for key in itertools.product(*axes)
    ]


def summarise(posterior: xr.DataTree, names: list[str], cores: int, progress: bool) -> pd.DataFrame:
    """One row for each scalar of the variables `names`, with ArviZ's columns."""
    flat = [posterior[name].values.reshape(*posterior[name].shape[:2], -1) for name in names]
    chunks = [(k, start) for k, values in enumerate(flat) for start in range(0, values.shape[2], _CHUNK)]
    parts = run_tasks(_summary, flat, chunks, cores_for(cores, len(chunks) < 40), ["Diagnostics"] if progress else None)
    index = pd.Index([label for name in names for label in labels(posterior[name])], name="quantity")
    return pd.concat(parts).set_axis(index)


def _summary(flat: list[np.ndarray], chunk: tuple[int, int], advance: Advance) -> pd.DataFrame:
    values = flat[chunk[0]][:, :, chunk[1] : chunk[1] + _CHUNK]
    by_quantity = np.ascontiguousarray(values.transpose(2, 0, 1))
    with np.errstate(all="ignore"):
        return az.summary(xr.Dataset({"x": (("k", "chain", "draw"), by_quantity)}), round_to="none")


@dataclass(frozen=True)
class Verdict:
    converged: bool
    headline: str
    detail: str

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"


def _shortfall(summary: pd.DataFrame) -> np.ndarray:
    """About how many times longer the run must be for each quantity to pass: both terms fall as 1 / length."""
    shortfall = np.maximum((summary["r_hat"] - 1) / (MOST_RHAT - 1), LEAST_ESS / summary["ess_bulk"])
    return shortfall.fillna(np.inf).to_numpy()


def worst_first(summary: pd.DataFrame) -> pd.DataFrame:
    return summary.iloc[np.argsort(-_shortfall(summary), kind="stable")]


def lengthening(summary: pd.DataFrame) -> int:
    """How many times longer to make a run that fell short, with room to spare."""
    return int(np.ceil(np.clip(3 * _shortfall(summary).max(), 2, 16)))


def judge(summary: pd.DataFrame, idata: xr.DataTree, sampler: str) -> Verdict:
    """Converged means R-hat <= 1.01 and bulk ESS >= 400 for everything reported, and no divergence."""
    if idata.posterior.sizes["chain"] < 2:
        return Verdict(False, "NOT CONVERGED: one chain cannot show convergence.", "Run again with --chains 4.")
    failing = worst_first(summary[~((summary["r_hat"] <= MOST_RHAT) & (summary["ess_bulk"] >= LEAST_ESS))])
    stats = idata.children.get("sample_stats")
    divergences = int(stats["diverging"].sum()) if stats is not None and "diverging" in stats else 0
    if failing.empty and not divergences:
        detail = (
            f"Over all {len(summary):,} reported quantities the largest R-hat is {summary['r_hat'].max():.3f} (at most "
            f"{MOST_RHAT} is required) and the smallest effective sample size is {summary['ess_bulk'].min():,.0f} "
            f"(at least {LEAST_ESS})."
        )
        return Verdict(True, "Converged.", detail)
    problems = []
    if len(failing):
        worst = [f"{name} (R-hat {row.r_hat:.3f}, ESS {row.ess_bulk:,.0f})" for name, row in failing.head(3).iterrows()]
        problems.append(
            f"{len(failing):,} of {len(summary):,} quantities have R-hat above {MOST_RHAT} or an effective sample "
            f"size below {LEAST_ESS}. Worst: {listing(worst)}."
        )
    if divergences:
        problems.append(f"NUTS had {counted(divergences, 'divergence')}.")
    remedy = "Run again with a larger --thin, --draws or --tune" + (
        "." if sampler == "gibbs" else ", or with --sampler gibbs."
    )
    return Verdict(False, "NOT CONVERGED: do not use these results.", " ".join([*problems, remedy]))
