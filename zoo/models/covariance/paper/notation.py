"""The paper's quantities, computed from the variables of the `pm.Model`.

===========  =================================================  =====================================
Symbol       Meaning                                            Variable
===========  =================================================  =====================================
xi, eta      Candidates for GARPs and for innovation variances  `garp_candidate`, `variance_candidate`
omega        log eta                                            `log_variance_candidate`
R, A         Their labels                                       `garp_label`, `variance_label`
phi, gamma   The GARPs and the innovation variances
U, X         The GARPs' sticks, stored as -log(1 - U)           `garp_group_stick`, `garp_entry_stick`
W, Z         The variances' sticks, likewise                    `variance_group_stick`, ...
eps          The probability of zero at each lag                `zero_chance`
sigma2       The variance of the xi that are not zero           `slab_variance`
Omega        The variance of omega                              `omega`
===========  =================================================  =====================================

The variable `omega` is the paper's capital Omega, not its omega. As in the paper, R_mj is a label, whereas R(rho) is a
correlation matrix.

The data enter through S[m, t], the matrix of cross-products about the mean of the subjects in group m who have not
dropped out by time t. It is `values[CROSS_PRODUCTS]` during a sweep (see `means.ImputingSweep`).
"""

from typing import Any

import numpy as np

from zoo.models.covariance.layout import Candidates, Layout
from zoo.steps.base import Values

CROSS_PRODUCTS = "cross_products"


class Notation:
    """The constants of one model, and the quantities that several conditionals need.

    Attributes
    ----------
    layout : Layout
    prior : dict
        The hyperparameters.
    n : (group, time) array
        The number of subjects who have not dropped out.
    later, earlier : (entry,) arrays
        GARP j is the coefficient of time `earlier[j]` in the regression of time `later[j]`.
    entries_at, blocks_at : dict of arrays
        By lag, the GARPs at that lag and the blocks of their candidates.
    R_inverse : (time, time) array
        The inverse of the log-normal candidates' correlation matrix R(rho).
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.prior = layout.priors
        self.n = layout.visits.present
        self.later, self.earlier = np.tril_indices(layout.visits.n_times, -1)

        lags = range(1, layout.visits.n_times)
        self.entries_at = {lag: np.flatnonzero(self.later - self.earlier == lag) for lag in lags}
        self.blocks_at = {lag: np.flatnonzero(layout.block_lag == lag) for lag in lags}
        self.R_inverse = np.linalg.inv(layout.time_correlation())
        self._identities = np.tile(np.eye(layout.visits.n_times), (len(self.n), 1, 1))

    def eta(self, values: Values) -> np.ndarray:
        """Return the variances' candidates, as (H, block)."""
        if self.layout.is_lognormal:
            return np.exp(values["log_variance_candidate"])
        return values["variance_candidate"]

    def gamma(self, values: Values) -> np.ndarray:
        """Return the innovation variances, as (group, time)."""
        return self.eta(values)[labels(self.layout.variances, values), self.layout.variances.block]

    def T(self, values: Values) -> np.ndarray:
        """Return each group's unit lower triangular matrix, with -phi below the diagonal. T y are the innovations."""
        phi = values["garp_candidate"][labels(self.layout.garps, values), self.layout.garps.block]
        T = self._identities.copy()
        T[:, self.later, self.earlier] = -phi
        return T

    def garp_likelihood(self, values: Values, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """Return sum_i x*^2 / gamma* and sum_i e* x* / gamma* for the GARPs at one lag, as (group, entry at the lag).

        x* is a GARP's regressor, e* is what the other regressors leave, and gamma* is the variance of that regression.
        """
        S = values[CROSS_PRODUCTS]
        T = self.T(values)
        t = self.later[self.entries_at[lag]]
        k = self.earlier[self.entries_at[lag]]
        gamma_star = self.gamma(values)[:, lag:]

        xx = S[:, t, k, k]
        ex = (S[:, t, k] * T[:, lag:]).sum(axis=-1) - T[:, t, k] * xx
        return xx / gamma_star, ex / gamma_star

    def innovation_squares(self, values: Values) -> np.ndarray:
        """Return the paper's sum_i e~^2, as (group, time)."""
        T = self.T(values)
        return np.maximum(np.einsum("mtk,mtkl,mtl->mt", T, values[CROSS_PRODUCTS], T), 0.0)


def labels(part: Candidates, values: Values) -> Any:
    """Return R or A, as (group, entry), or 0 if there is only one candidate."""
    return values.get(f"{part.name}_label", 0)


def sum_by_candidate(part: Candidates, values: Values, terms: np.ndarray, entries: Any = slice(None)) -> np.ndarray:
    """Add up (group, entry) terms by the candidate that each entry chooses, to give an (H, block) array."""
    n_blocks = part.shape[1]
    chosen = (labels(part, values) * n_blocks + part.block)[:, entries]
    return np.bincount(chosen.ravel(), terms.ravel(), minlength=part.count * n_blocks).reshape(part.shape)


def log_weights(part: Candidates, values: Values, entries: Any = slice(None)) -> np.ndarray:
    """Return log pi_mjh = log(U_mh X_jh prod_{l < h} (1 - U_ml X_jl)), or log tau_mjh, as (group, entry, H)."""
    log_u_rest = -values[f"{part.name}_group_stick"][:, None]
    log_x_rest = -values[f"{part.name}_entry_stick"][entries]
    log_U = np.log(-np.expm1(log_u_rest))
    log_X = np.log(-np.expm1(log_x_rest))
    log_pass = np.logaddexp(log_u_rest, log_U + log_x_rest)  # 1 - U X = (1 - U) + U (1 - X)

    log_pi = np.zeros((*log_pass.shape[:2], part.count))
    log_pi[..., 1:] = log_pass.cumsum(axis=-1)
    log_pi[..., :-1] += log_U + log_X
    return log_pi
