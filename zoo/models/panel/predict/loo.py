"""The predictive distribution of each fitted row, for leave-one-out cross-validation.

An error that belongs to one row alone is integrated out, by quadrature. Without its row, such an error is informed only
by its neighbours in time, so importance sampling given the error would fail.
"""

import numpy as np
from scipy.special import gammaln

from zoo.models.base import Draws, Pointwise
from zoo.models.panel.terms import PanelTerms
from zoo.numerics.poisson import Counts, lognormal_log_pmf


def leave_one_out(terms: PanelTerms, draws: Draws, rows: slice, rng: np.random.Generator | None) -> Pointwise:
    """Return the log density of these rows' counts at each draw, and with `rng` a replicate of each count."""
    y = terms.data.y[rows]
    log_mean = terms.log_mean(draws, rows, with_errors=False)
    error_sd = np.zeros_like(log_mean)
    has_own_error = np.full(len(y), terms.errors == "independent")

    errors = terms.persistent_errors
    if terms.errors == "independent":
        error_sd += draws["cell_precision"][:, None] ** -0.5
    elif errors is not None:
        cells = errors.index[rows]
        has_own_error = np.bincount(errors.index)[cells] == 1
        error_mean, error_sd = errors.full_conditionals(draws, cells)
        log_mean += np.where(has_own_error, error_mean, draws[errors.name][:, cells])

    log_density = y * log_mean - np.exp(log_mean) - gammaln(y + 1)
    if has_own_error.any():
        centre = np.ascontiguousarray(log_mean[:, has_own_error])
        sd = np.ascontiguousarray(error_sd[:, has_own_error])
        log_density[:, has_own_error] = lognormal_log_pmf(Counts.exact(y[has_own_error]), centre, sd)
    if rng is None:
        return Pointwise(log_density)

    if has_own_error.any():
        log_mean += np.where(has_own_error, error_sd * rng.standard_normal(error_sd.shape), 0.0)
    return Pointwise(log_density, copies=Counts.exact(y).draw(log_mean, rng))
