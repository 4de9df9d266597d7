"""The normal model that stands in for the Poisson level in proposals. It never decides what is accepted.

With each count replaced by a measurement y of precision w, y_c ~ N(mu_c, sigma2 + 1 / w_c).
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

from zoo.models.hiv.densities import Hyper
from zoo.models.hiv.mixed.blocks import Blocks
from zoo.models.hiv.mixed.conditionals import Conditionals, Normal
from zoo.models.hiv.mixed.effects import Effect
from zoo.models.hiv.panel import Panel
from zoo.numerics.poisson import Counts, sites_at
from zoo.steps.base import Values

ROUNDS, PROBES = 4, 8


class Working(Conditionals):
    def __init__(self, panel: Panel, effects: dict[str, Effect], hyper: Hyper, counts: Counts) -> None:
        super().__init__(panel, effects, hyper)
        self.counts, self.sites = counts, sites_at(counts, panel.rough, np.zeros(len(panel.z)))
        self.dense_names = ["beta_std", *["alpha"] * ("time" in effects)]
        self._weights = np.nan, np.empty(0)

    def precisions(self, v: Values) -> tuple[np.ndarray, float]:
        if self._weights[0] != v["sigma2"]:
            self._weights = v["sigma2"], self.sites.weight * self.share(v)
        return self._weights[1], 1.0

    def share(self, v: Values) -> np.ndarray:
        """How much of a change in a cell's mean its log rate follows."""
        return 1 / (1 + v["sigma2"] * self.sites.weight)

    def log_rate(self, v: Values) -> tuple[np.ndarray, np.ndarray]:
        """Each log rate's mean and SD given the effects."""
        share = self.share(v)
        return self.sites.y - share * self.residual(v), np.sqrt(v["sigma2"] * share)

    def response(self, v: Values) -> np.ndarray:
        return self.sites.y

    def log_likelihood(self, v: Values) -> float:
        weights = self.precisions(v)[0]
        return 0.5 * (np.log(weights).sum() - weights @ self.residual(v) ** 2)

    def dense_totals(self, by_cell: np.ndarray) -> np.ndarray:
        """The design of `dense_names`, transposed, times a value for each cell."""
        by_period = np.bincount(self.panel.time, by_cell, self.weight.shape[1])
        return np.concatenate([by_cell @ self.panel.x, by_period if "time" in self.effects else by_period[:0]])

    def dense_prior(self, v: Values) -> np.ndarray:
        if "time" not in self.effects:
            return self.beta_precision
        return block_diag(self.beta_precision, self.effects["time"].time_precision(v))

    def beta_and_alpha(self, v: Values) -> Normal:
        weights, p = self.precisions(v)[0], len(self.beta_precision)
        rows, totals = np.array([self.dense_totals(weights * x) for x in self.panel.x.T]), self.dense_totals(weights)
        precision = np.diag(totals)
        precision[:p], precision[:, :p] = rows, rows.T
        return precision + self.dense_prior(v), self.dense_totals(weights * self.residual(v, "beta_std", "alpha"))

    def _refit(self, v: Values, mean_variance: np.ndarray | float) -> None:
        mean, sd = self.log_rate(v)
        self.sites = sites_at(self.counts, mean, sd**2 + self.share(v) ** 2 * mean_variance)
        self._weights = np.nan, np.empty(0)

    def refit_around(self, blocks: Blocks, centre: Values, v: Values) -> Values:
        """Fit the stand-ins to where the log rates lie under the parameters v. Returns the unknowns' new mean."""
        for _ in range(ROUNDS):
            rng, middle = np.random.default_rng(0), self.residual(blocks.place(centre, v, None))
            probes = [self.residual(blocks.place(centre, v, blocks.random_places(v, rng))) for _ in range(PROBES)]
            self._refit(v | centre, np.mean((probes - middle) ** 2, axis=0))
            blocks.forget()
            centre = blocks.settled(centre, v)
        return centre

    def fit_without_fields(self, v: Values) -> Values:
        """The same, where beta and alpha are the only unknowns, and with sigma2 fitted too."""
        for _ in range(2 * ROUNDS):
            v = v | self.dense_mean(v)
            best = minimize_scalar(lambda x, v=v: -self.log_density(v | {"sigma2": np.exp(x)}) - x, bounds=(-12, 4))
            self._refit(v := v | {"sigma2": np.exp(best.x)}, 0.0)
        return v | self.dense_mean(v)
