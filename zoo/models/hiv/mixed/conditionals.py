"""The full conditionals of Model 6 and its submodels: section 3.1 of the paper's supplement.

Q1 to Q4 there are sums of precisions, and are used as precisions. Grids are (area, period), and a cell with
no data has weight 0. The conditionals of each effect's own parameters are in `effects`.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from zoo.models.hiv.densities import Hyper
from zoo.models.hiv.mixed.effects import Effect
from zoo.models.hiv.panel import Panel
from zoo.numerics import cholesky, normal, variance
from zoo.steps.base import Values

type Normal = tuple[np.ndarray, np.ndarray]
type SparseNormal = tuple[np.ndarray, np.ndarray, np.ndarray]


class Conditionals:
    def __init__(self, panel: Panel, effects: dict[str, Effect], hyper: Hyper) -> None:
        self.panel, self.effects, self.hyper = panel, effects, hyper
        self.cells = panel.unit * panel.layout.n_periods + panel.time
        self._inverse_q = 1 / panel.q
        self.weight = self.spread(self._inverse_q)
        self.beta_precision = np.eye(panel.x.shape[1]) / hyper.beta_variance
        self.weighted_x = panel.x.T / panel.q
        self.xx = self.weighted_x @ panel.x

    def spread(self, by_cell: np.ndarray) -> np.ndarray:
        grid = np.zeros(self.panel.layout.shape)
        grid.ravel()[self.cells] = by_cell
        return grid

    def response(self, v: Values) -> np.ndarray:
        return v.get("log_rate", self.panel.z)

    def precisions(self, v: Values) -> tuple[np.ndarray, float]:
        """Each cell's, as an array that is the same object while it has the same values, and its divisor."""
        return self._inverse_q, v["sigma2"]

    def mean(self, v: Values, *without: str) -> np.ndarray:
        """By cell, leaving out the terms `without`."""
        panel = self.panel
        mean = np.zeros(len(panel.z)) if "beta_std" in without else panel.x @ v["beta_std"]
        for name, index in (("alpha", panel.time), ("phi", panel.unit), ("delta", self.cells)):
            if name in v and name not in without:
                mean += v[name].take(index)
        return mean

    def residual(self, v: Values, *without: str) -> np.ndarray:
        return self.response(v) - self.mean(v, *without)

    def pull(self, v: Values, *without: str) -> np.ndarray:
        """The grid Q^-1 residual / sigma2."""
        weights, divisor = self.precisions(v)
        return self.spread(self.residual(v, *without) * weights / divisor)

    def log_likelihood(self, v: Values) -> float:
        residual = self.residual(v)
        return -0.5 * (residual @ (residual * self._inverse_q) / v["sigma2"] + len(residual) * np.log(v["sigma2"]))

    def log_density(self, v: Values) -> float:
        """The log density of all the variables."""
        total = variance.log_density(v["sigma2"], self.hyper.sigma2_shape, self.hyper.sigma2_scale)
        total += self.log_likelihood(v) - 0.5 * v["beta_std"] @ v["beta_std"] / self.hyper.beta_variance
        return total + sum(effect.log_density(v) for effect in self.effects.values())

    def as_dense(self, flat: np.ndarray) -> Values:
        """beta, and alpha if there is one, from the two end to end."""
        p = len(self.xx)
        return {"beta_std": flat[:p]} | ({"alpha": flat[p:]} if "time" in self.effects else {})

    def dense_mean(self, v: Values) -> Values:
        return self.as_dense(np.linalg.solve(*self.beta_and_alpha(v)))

    def beta(self, v: Values) -> Normal:
        """Precision X' Q^-1 X / sigma2 + I / tau2_beta; linear term X' Q^-1 (Z - alpha - phi - delta) / sigma2."""
        return self.xx / v["sigma2"] + self.beta_precision, self.weighted_x @ self.residual(v, "beta_std") / v["sigma2"]

    def alpha(self, v: Values) -> Normal:
        """Precision Q1 / sigma2 + Sigma_alpha^-1; linear term Q2 (Z - X beta - phi - delta) / sigma2."""
        precision = np.diag(self.weight.sum(axis=0) / v["sigma2"]) + self.effects["time"].time_precision(v)
        return precision, self.pull(v, "alpha").sum(axis=0)

    def phi(self, v: Values) -> SparseNormal:
        """Precision Q3 / sigma2 + Sigma_phi^-1; linear term Q4 (Z - X beta - alpha - delta) / sigma2."""
        space, (tau2, _, lam) = self.effects["space"].space, self.effects["space"].settings(v)
        diagonal = self.weight.sum(axis=1) / v["sigma2"] + (1 - lam + lam * space.degree) / tau2
        return diagonal, np.full(len(space.edges), -lam / tau2), self.pull(v, "phi").sum(axis=1)

    @cached_property
    def _delta_edges(self) -> np.ndarray:
        """Pairs of cells whose areas are the same or neighbours, and whose periods are the same or adjacent."""
        effect = self.effects["interaction"]
        near = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(effect.periods, effect.periods))
        pairs = sparse.kron(effect.space.adjacency + sparse.eye_array(effect.space.n), near, format="csr")
        return np.column_stack(sparse.triu(pairs, 1).nonzero()).astype(np.int64)

    @cached_property
    def delta_pattern(self) -> cholesky.Pattern:
        return cholesky.analyse(self.weight.size, self._delta_edges)

    def delta(self, v: Values) -> SparseNormal:
        """Precision Q^-1 / sigma2 + Sigma_delta^-1; linear term Q^-1 (Z - X beta - alpha - phi) / sigma2."""
        effect, lam = self.effects["interaction"], v["lam_interaction"]
        in_time, in_space = effect.time_precision(v), 1 - lam + lam * effect.space.degree
        (i, j), (s, t) = np.divmod(self._delta_edges.T, effect.periods)
        diagonal = self.weight / v["sigma2"] + np.outer(in_space, np.diag(in_time))
        return diagonal.ravel(), np.where(i == j, in_space[i], -lam) * in_time[s, t], self.pull(v, "delta").ravel()

    def sigma2(self, v: Values) -> tuple[float, float]:
        """sigma2 ~ IG(a2 + cells / 2, b2 + (Z - mu)' Q^-1 (Z - mu) / 2)."""
        residual = self.residual(v)
        return self.hyper.sigma2_shape + len(residual) / 2, self.hyper.sigma2_scale + residual @ (
            residual / self.panel.q
        ) / 2

    @cached_property
    def _x_by_period(self) -> np.ndarray:
        return np.array([self.spread(row).sum(axis=0) for row in self.weighted_x])

    def beta_and_alpha(self, v: Values) -> Normal:
        """beta and alpha together, which the intercept and any trending covariate tie closely."""
        p, residual = len(self.xx), self.residual(v, "beta_std", "alpha") / v["sigma2"]
        precision = np.diag(np.concatenate([np.zeros(p), self.weight.sum(axis=0)]))
        precision[:p, :p], precision[:p, p:], precision[p:, :p] = self.xx, self._x_by_period, self._x_by_period.T
        precision /= v["sigma2"]
        precision[:p, :p] += self.beta_precision
        precision[p:, p:] += self.effects["time"].time_precision(v)
        by_period = np.bincount(self.panel.time, residual / self.panel.q, len(precision) - p)
        return precision, np.concatenate([self.weighted_x @ residual, by_period])

    def rho_time(self, v: Values) -> float:
        """rho_time's log density with beta and alpha integrated out. For their normal (P, b) it is
        |Sigma_alpha|^(-1/2) |P|^(-1/2) exp(b' P^-1 b / 2)."""
        precision, linear = self.beta_and_alpha(v)
        lower = np.linalg.cholesky(precision)
        z, periods = normal.forward(lower, linear), self.effects["time"].periods
        return 0.5 * (z @ z - (periods - 1) * np.log1p(-(v["rho_time"] ** 2))) - np.log(lower.diagonal()).sum()
