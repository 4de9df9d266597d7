"""Whether the headline estimates depend on the prior.

The measure is the power-scaling sensitivity of Kallioinen, Paananen, Bürkner and Vehtari (2024), "Detecting and
diagnosing prior and likelihood sensitivity with power-scaling", as `az.psense` computes it.
"""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import listing
from zoo.models.base import Check, Model, flatten
from zoo.workflow.sampling.diagnostics import labels
from zoo.workflow.scoring.groups import log_prior

# ArviZ's threshold.
SENSITIVE = 0.05

# A quantity that moves by this many posterior SDs for each doubling of the prior's power reaches that threshold.
_SHIFT_AT_THRESHOLD = 0.3

# The limit allows for this many Monte Carlo standard errors.
_STANDARD_ERRORS = 3

# Only this many quantities are power-scaled: those that vary most with the log prior, for their thresholds.
_MOST_SCALED = 10

# Among many curves or correlations a few always rest on little data. The check allows this share, up to this number.
_SENSITIVE_SHARE = 0.05
_MOST_SENSITIVE = 5

_INTERCEPT = "[Intercept]"

_REMEDY = (
    "The data say too little about this quantity, and no option fixes that. Refit with other values of --prior, and "
    "report how much the result changes."
)


def check_prior_sensitivity(model: Model, idata: xr.DataTree, summary: pd.DataFrame) -> list[Check]:
    """Check the model's headline quantities, if it reports any. A sensitive effect of a covariate always fails."""
    names = [name for name in model.headline if name in model.reported]
    if not names:
        return []

    posterior = idata["posterior"]
    all_quantities, raw_draws = _headline_draws(posterior, names)
    thresholds = _thresholds(model, raw_draws)
    draws = np.nan_to_num((raw_draws - raw_draws.mean(axis=0)) / raw_draws.std(axis=0))
    logp = _total_log_prior(model, idata)

    # To first order, scaling the prior moves the mean and the variance by their covariances with the log prior.
    centred = logp - logp.mean()
    first_order_change = np.hypot(centred @ draws, centred @ draws**2 / 2)
    scaled = np.argsort(-first_order_change / thresholds)[:_MOST_SCALED]
    quantities = all_quantities[scaled]
    sensitivity = _power_scaling_sensitivity(draws[:, scaled], logp, posterior.sizes["chain"])

    ess = summary.loc[quantities, "ess_bulk"].fillna(1).to_numpy()
    standard_error = SENSITIVE / _SHIFT_AT_THRESHOLD * np.log(2) * logp.std() / np.sqrt(ess)
    allowance = _STANDARD_ERRORS * standard_error
    limit = thresholds[scaled] + allowance

    worst_first = np.argsort(limit - sensitivity)
    sensitive = [quantities[index] for index in worst_first if sensitivity[index] > limit[index]]
    are_few = len(sensitive) <= min(_SENSITIVE_SHARE * len(all_quantities), _MOST_SENSITIVE)
    passed = are_few and not any(quantity.startswith("beta") for quantity in sensitive)
    if not model.quotes_intercept and all(quantity.endswith(_INTERCEPT) for quantity in sensitive):
        passed = True  # The detail remarks on the intercept, and the answer is not in doubt.

    worst = worst_first[0]
    figures = f"power-scaling sensitivity {sensitivity[worst]:.3f}; the limit is {limit[worst]:.3f}"
    if sensitive:
        detail = f"The estimate of {quantities[worst]} depends on its prior ({figures})."
    elif sensitivity[worst] > SENSITIVE + allowance[worst]:
        detail = f"The estimate of {quantities[worst]} leans on its prior, but too little to be in doubt ({figures})."
    else:
        detail = f"No estimate depends much on its prior. The most sensitive is {quantities[worst]} ({figures})."
    if len(sensitive) > 1:
        detail += f" The same is true of {listing(sensitive[1:], most=3)}."
    return [Check("prior sensitivity", passed, detail, _REMEDY)]


def _headline_draws(posterior: xr.DataTree, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Give the quantities' labels, and their draws with shape (draw, quantity)."""
    draws_by_name = flatten(posterior)
    quantities = np.array([label for name in names for label in labels(posterior[name])])
    draws = np.hstack([draws_by_name[name].reshape(len(draws_by_name[name]), -1) for name in names])

    is_effect = ~np.char.endswith(quantities, _INTERCEPT)
    if is_effect.any():  # Nobody quotes the intercept where there are effects.
        quantities = quantities[is_effect]
        draws = draws[:, is_effect]
    return quantities, draws


def _thresholds(model: Model, draws: np.ndarray) -> np.ndarray:
    """Give the sensitivity above which each quantity is in doubt. It is ArviZ's, unless the model tolerates more."""
    sd = draws.std(axis=0)
    negligible_shift = model.negligible_share * np.abs(np.median(draws, axis=0)) / np.where(sd > 0, sd, np.inf)
    shift = np.maximum(negligible_shift, max(model.tolerated_shift, _SHIFT_AT_THRESHOLD))
    return SENSITIVE * shift / _SHIFT_AT_THRESHOLD


def _total_log_prior(model: Model, idata: xr.DataTree) -> np.ndarray:
    posterior = idata["posterior"]
    by_variable = idata["log_prior"] if "log_prior" in idata.children else log_prior(model, posterior)

    total = np.zeros(posterior.sizes["chain"] * posterior.sizes["draw"])
    for logp in flatten(by_variable).values():
        total += logp.reshape(len(logp), -1).sum(axis=1)
    return total


def _power_scaling_sensitivity(draws: np.ndarray, logp: np.ndarray, n_chains: int) -> np.ndarray:
    by_chain = draws.reshape(n_chains, -1, draws.shape[1])
    tree = xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"x": (("chain", "draw", "quantity"), by_chain)}),
            "log_prior": xr.Dataset({"top": (("chain", "draw"), logp.reshape(n_chains, -1))}),
        }
    )
    with warnings.catch_warnings(action="ignore"):  # ArviZ warns of flat weights, where the prior is flat.
        return np.nan_to_num(az.psense(tree, group="prior")["x"].values)
