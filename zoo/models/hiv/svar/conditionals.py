"""The conditionals and moves of `hiv-svar`, one function each, and the two schemes that list them.

Notation is that of section 3.2 of the paper's supplement. `v` holds the current values by name.
"""

import numpy as np

from zoo.models.hiv.densities import log_prior_lam, log_prior_variance
from zoo.models.hiv.panel import Panel
from zoo.models.hiv.svar import kernels
from zoo.models.hiv.svar.series import gaps
from zoo.models.spec import Priors
from zoo.numerics.cholesky import Factor, SparseCholesky
from zoo.numerics.leroux import LerouxPrecision
from zoo.steps import (
    CollapsedStep,
    GibbsStep,
    InverseGammaStep,
    KernelStep,
    MetropolisStep,
    NormalStep,
    Step,
    TruncatedMetropolisStep,
)
from zoo.steps.base import Values

type Moved = tuple[Values, np.ndarray, float]
type Rng = np.random.Generator


class Conditionals:
    """`field` is W's precision: the graph's for `spatial`, no edges for `independent`, one node for `common`."""

    def __init__(self, panel: Panel, field: LerouxPrecision, priors: Priors, form: str) -> None:
        self.panel, self.field, self.priors, self.form = panel, field, priors, form
        cells = panel.cells_per_unit
        self.starts, self.gap = np.concatenate([[0], np.cumsum(cells)]), gaps(panel)
        self.root_weight = 1 / np.sqrt(panel.q)
        self.weighted_x = panel.x * self.root_weight[:, None]
        self.beta_precision = np.eye(panel.x.shape[1]) / priors["beta_variance"]
        # About the Fisher information for W in a series of that length. It shapes proposals and nothing else.
        self.information = np.where(cells > 0, 0.5 + 0.5 * cells, 0.0)
        self.seen, self.unseen = np.flatnonzero(cells > 0), np.flatnonzero(cells == 0)
        if form != "common":
            self.component_information = np.bincount(field.component, self.information)
            among = np.all(cells[field.edges] == 0, axis=1)
            self.unseen_cholesky = SparseCholesky(
                len(self.unseen), np.searchsorted(self.unseen, field.edges[among])
            )
            self.unseen_to_seen = field.adjacency[self.unseen][:, self.seen]

    def paper(self) -> list[Step]:
        steps: list[Step] = [
            NormalStep("beta_std", self.beta),
            InverseGammaStep("sigma2", self.sigma2),
            InverseGammaStep("tau2", self.tau2),
        ]
        if self.form == "spatial":
            steps.append(TruncatedMetropolisStep("lam", self.lam, (0.0, 1.0)))
        return [*steps, KernelStep("W", self.w_at_once, np.array([self.field.n**-0.5]), target=0.25)]

    def gibbs(self) -> list[Step]:
        steps: list[Step] = [NormalStep("beta_std", self.beta), InverseGammaStep("sigma2", self.sigma2)]
        tau2 = InverseGammaStep("tau2", self.tau2)
        if self.form == "common":
            return [*steps, MetropolisStep("W", self.field_and_data, scale=0.1), tau2]
        steps.append(KernelStep("W", self.w_by_area, np.full(len(self.seen), 2.4), name="W_by_area"))
        if len(self.unseen):
            steps.append(GibbsStep("W", self.w_unseen, self.w_unseen_density, name="W_unseen"))
        if self.form == "independent":
            return [*steps, tau2]
        shifts = np.full(len(self.field.component_size), 2.4)
        return [
            *steps,
            KernelStep("W", self.w_by_component, shifts, name="W_by_component"),
            MetropolisStep("tau2", self.field_and_data, carried=["W"], carry=self.rescale, name="rescale"),
            MetropolisStep(
                ["tau2", "lam"], self.field_and_data, carried=["W"], carry=self.reshape, name="reshape"
            ),
            CollapsedStep(MetropolisStep("lam", self.lam_collapsed, scale=1.5), tau2),
        ]

    def _area_w(self, v: Values) -> np.ndarray:
        return np.full(self.panel.n_units, v["W"]) if self.form == "common" else v["W"]

    def _series(self, v: Values) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The last four arguments of a likelihood kernel."""
        r = self.panel.z * self.root_weight - self.weighted_x @ v["beta_std"]
        return v["sigma2"], r, self.starts, self.gap

    def beta(self, v: Values) -> tuple[np.ndarray, np.ndarray]:
        """beta is normal, with precision X' Sigma_Z^-1 X + I / tau2_beta and linear term X' Sigma_Z^-1 Z."""
        columns = np.column_stack([self.weighted_x, self.panel.z * self.root_weight])
        white = kernels.innovations(columns, self._area_w(v), self.starts, self.gap)
        products = white.T @ white / v["sigma2"]
        return products[:-1, :-1] + self.beta_precision, products[-1, :-1]

    def sigma2(self, v: Values) -> tuple[float, float]:
        """sigma2 ~ IG(a2 + cells / 2, b2 + half the sum of squared innovations)."""
        r = self._series(v)[1]
        white = kernels.innovations(r.reshape(-1, 1), self._area_w(v), self.starts, self.gap)[:, 0]
        return self.priors["sigma2_shape"] + len(r) / 2, self.priors["sigma2_scale"] + white @ white / 2

    def tau2(self, v: Values) -> tuple[float, float]:
        """tau2 ~ IG(a1 + n / 2, b1 + W' Q(lam) W / 2). The supplement prints Q's inverse here."""
        form = self.field.quadratic(np.atleast_1d(v["W"]), v.get("lam", 0.0))
        return self.priors["tau2_shape"] + self.field.n / 2, self.priors["tau2_scale"] + form / 2

    def lam(self, v: Values) -> float:
        """p(lam | W, tau2) is proportional to N(W | 0, tau2 Q(lam)^-1) p(lam)."""
        return self.field.log_density(v["W"], v["tau2"], v["lam"]) + log_prior_lam(self.priors, v["lam"])

    def lam_collapsed(self, v: Values) -> float:
        """p(lam | W) is proportional to |Q(lam)|^(1/2) (b1 + W' Q(lam) W / 2)^-(a1 + n / 2) p(lam)."""
        shape, scale = self.tau2(v)
        return (
            0.5 * self.field.logdet(v["lam"]) - shape * np.log(scale) + log_prior_lam(self.priors, v["lam"])
        )

    def field_and_data(self, v: Values) -> float:
        """p(W, tau2, lam | Z, beta, sigma2): the likelihood, W's normal density and the two priors."""
        if self.form == "spatial":
            field = self.lam(v)
        else:
            field = self.field.log_density(np.atleast_1d(v["W"]), v["tau2"], 0.0)
        data = kernels.log_likelihood(self._area_w(v), *self._series(v))
        return data + field + log_prior_variance(self.priors, "tau2", v["tau2"])

    def w_at_once(self, v: Values, scale: np.ndarray, rng: Rng) -> Moved:
        """The paper's proposal W* ~ N(W, scale^2 Q(lam)^-1), which is symmetric in W.

        The copula density and the proposal density of rho have the same Jacobian, so it is in neither.
        """
        jump = self.field.draw(scale[0] ** 2, v.get("lam", 0.0), rng)
        proposed = {"W": v["W"] + (jump[0] if self.form == "common" else jump)}
        change = self.field_and_data(v | proposed) - self.field_and_data(v)
        if change > -rng.standard_exponential():
            return proposed, np.ones(1), change
        return {}, np.zeros(1), 0.0

    def w_by_area(self, v: Values, scales: np.ndarray, rng: Rng) -> Moved:
        """Each W_i with data, by Metropolis: its series' likelihood times its normal given its neighbours."""
        tau2, lam, graph, size = v["tau2"], v.get("lam", 0.0), self.field.adjacency, len(self.seen)
        precision = (self.field.diagonal(lam) / tau2 + self.information)[self.seen]
        jumps, thresholds = (
            scales * rng.standard_normal(size) / np.sqrt(precision),
            rng.standard_exponential(size),
        )
        w, accepted, change = kernels.walk_areas(
            v["W"], self.seen, jumps, thresholds, tau2, lam, graph.indptr, graph.indices, *self._series(v)
        )
        return {"W": w}, accepted, change

    def _unseen_given_seen(self, v: Values) -> tuple[Factor, np.ndarray]:
        tau2, lam = v["tau2"], v.get("lam", 0.0)
        factor = self.unseen_cholesky.factor(self.field.diagonal(lam)[self.unseen] / tau2, -lam / tau2)
        return factor, lam / tau2 * (self.unseen_to_seen @ v["W"][self.seen])

    def w_unseen(self, v: Values, rng: Rng) -> Values:
        """The W of all areas without data: normal, with precision Q_uu / tau2 and mean -Q_uu^-1 Q_us W_s."""
        factor, linear = self._unseen_given_seen(v)
        w = v["W"].copy()
        w[self.unseen] = factor.draw(linear, rng)
        return {"W": w}

    def w_unseen_density(self, v: Values) -> float:
        factor, linear = self._unseen_given_seen(v)
        return factor.log_density(linear, v["W"][self.unseen])

    def w_by_component(self, v: Values, scales: np.ndarray, rng: Rng) -> Moved:
        """Shift each connected component's W. Only the (1 - lam) I part of Q resists this."""
        tau2, lam, size = v["tau2"], v["lam"], len(scales)
        precision = (1 - lam) * self.field.component_size / tau2 + self.component_information
        jumps, thresholds = (
            scales * rng.standard_normal(size) / np.sqrt(precision),
            rng.standard_exponential(size),
        )
        w, accepted, change = kernels.shift_components(
            v["W"], self.field.component, jumps, thresholds, tau2, lam, *self._series(v)
        )
        return {"W": w}, accepted, change

    def rescale(self, v: Values, new: Values, rng: Rng) -> tuple[Values, float]:
        """Stretch W about its components' means by c = sqrt(tau2* / tau2). The Jacobian is c^(n - components)."""
        field, stretch = self.field, np.sqrt(new["tau2"] / v["tau2"])
        centre = (np.bincount(field.component, v["W"]) / field.component_size)[field.component]
        return {"W": centre + stretch * (v["W"] - centre)}, (field.n - len(field.component_size)) * np.log(
            stretch
        )

    def reshape(self, v: Values, new: Values, rng: Rng) -> tuple[Values, float]:
        """Carry W along with (tau2, lam): freely where there are no data, and little where they pin it.

        Draw surrogate data g ~ N(W, 1 / information), and keep W's standardised place in the normal
        p(W | g, tau2, lam). Murray and Adams (2010), "Slice sampling covariance hyperparameters of latent
        Gaussian models".
        """
        h, w = self.information, v["W"]
        linear = h * w + np.sqrt(h) * rng.standard_normal(len(w))  # h g
        before, after = (self.field.factor(u["lam"], u["tau2"], h) for u in (v, new))
        moved = after.backward(before.whiten(w) - before.forward(linear) + after.forward(linear))
        surrogate = (linear - 0.5 * h * (moved + w)) @ (moved - w)
        return {"W": moved}, surrogate + 0.5 * (before.logdet - after.logdet)
