"""Dispersed starting values."""

from typing import Any

import numpy as np

from zoo.models.covariance.layout import Candidates, Layout

# The SD of the logarithm of each positive start.
_LOG_SD = 0.7

# The SD of the mean's coefficients about their least-squares estimates, on the scaled data.
_COEFFICIENT_SD = 0.3


def dispersed_start(layout: Layout, rng: np.random.Generator) -> dict[str, Any]:
    """Return a value for every variable that any options give: random labels, among candidates that ignore the data."""
    visits = layout.visits
    values = _sticks_and_labels(layout.garps, rng) | _sticks_and_labels(layout.variances, rng)

    log_variances = rng.normal(rng.normal(-0.5, 0.5), _LOG_SD, layout.variances.shape)
    values["log_variance_candidate"] = log_variances
    values["variance_candidate"] = np.exp(log_variances)
    values["garp_candidate"] = rng.normal(0.0, 0.6 / layout.block_lag, layout.garps.shape)
    values["zero_chance"] = rng.uniform(0.1, 0.9, visits.n_times - 1)
    values["psi"] = rng.normal(-0.5, 0.5)
    values["mean_coefficient"] = rng.normal(visits.mean_estimate, _COEFFICIENT_SD)
    for name in ("slab_variance", "lambda1", "lambda2", "omega"):
        values[name] = np.exp(rng.normal(0.0, _LOG_SD))
    values["covariate_coefficient"] = rng.normal(visits.covariate_estimate, _COEFFICIENT_SD)
    return values


def _sticks_and_labels(part: Candidates, rng: np.random.Generator) -> dict[str, Any]:
    n_groups, n_entries = part.block.shape
    alpha, beta = np.exp(rng.normal(0.0, _LOG_SD, 2))
    group_stick = rng.exponential(1 / alpha, (n_groups, part.count - 1))
    entry_stick = rng.exponential(1 / beta, (n_entries, part.count - 1))
    n_clusters = min(part.count, int(rng.integers(2, 6)))
    return {
        f"{part.name}_alpha": alpha,
        f"{part.name}_beta": beta,
        f"{part.name}_group_stick": group_stick,
        f"{part.name}_entry_stick": entry_stick,
        f"{part.name}_label": rng.integers(n_clusters, size=part.block.shape),
    }
