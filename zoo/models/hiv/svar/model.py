"""`hiv-svar`, the spatially varying autoregression of Shand et al. (2018), section 3.2 of their supplement.

For area i and period t, Z is the log rate per 100,000, and q is 1 over the expected or the observed count::

    r[i, t] = (Z[i, t] - x[i, t]' beta) / sqrt(q[i, t])
    r[i, t] ~ N(rho[i] r[i, t-1], sigma2),   stationary from the first period
    rho[i]  = 2 Phi(W[i]) - 1
    W       ~ N(0, tau2 Q(lam)^-1),   Q(lam) = (1 - lam) I + lam R,   R the graph's Laplacian

    beta ~ N(0, 100),   sigma2 ~ IG(10, 10),   tau2 ~ IG(5, 2),   lam ~ U(0, 1)   by default

The supplement's Q is diag(q), whereas Q(lam) here is the Leroux precision. Dividing by sqrt(q) takes the place of the
supplement's factor psi, and the covariates x are already lagged by --lag.

With --likelihood poisson, Z is latent, q = 1, and count[i, t] ~ Poisson(population[i, t] exp(Z[i, t]) / 100,000).
--trend, --waves and other options add the terms of `zoo.models.hiv.shared_terms` to x' beta.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import ndtri

from zoo.distributions import AR1, CensoredPoisson, Leroux
from zoo.io.tables.dataset import Dataset
from zoo.latent import LatentGaussianModel, PoissonLikelihood
from zoo.models.base import Draws, Effort
from zoo.models.content import Section
from zoo.models.hiv.base import AreaModel, prior_constants
from zoo.models.hiv.count_level import CountLevel
from zoo.models.hiv.data import Panel
from zoo.models.hiv.predict import Future
from zoo.models.hiv.svar import gibbs, paper, predict, report
from zoo.models.hiv.svar.autoregression import POISSON_W_LIMIT
from zoo.models.spec import ModelSpec, Options, Priors
from zoo.numerics.leroux import LerouxPrecision
from zoo.steps import Step

# A prior predictive draw of a log rate beyond this would overflow, so it is refused with advice.
LARGEST_LOG_RATE = 700.0

# The checks of the samplers draw from the moderate prior, whose rare large log rates must be let through.
LARGEST_MODERATE_LOG_RATE = 1e8

# An area's cells are extreme if each squared residual is this many times the median one.
EXTREME_SQUARE = 30


def define_svar(model: pm.Model, svar: AreaModel) -> None:
    """Add the variables of `hiv-svar` to an empty PyMC model."""
    panel = svar.panel
    counts = panel.counts
    prior = prior_constants(svar.priors)
    is_moderate = svar.priors == svar.spec.check_priors({"preset": "moderate"})
    model.add_coords(svar.coords)

    with model:
        # The regression on standardised covariates, with any trends and season.
        beta = pm.Normal("beta_std", 0.0, np.sqrt(prior.beta_variance), dims="covariate")
        mean = svar.shared_terms.add_to(pm.math.dot(panel.x, beta))
        sigma2 = pm.InverseGamma("sigma2", prior.sigma2_shape, prior.sigma2_scale)

        # The spatially varying persistence.
        tau2 = pm.InverseGamma("tau2", prior.tau2_shape, prior.tau2_scale)
        if svar.options["rho"] == "spatial":
            lam = pm.Beta("lam", prior.lam_a, prior.lam_b)
            W = Leroux("W", svar.graph, tau2, lam, dims="unit")
        elif svar.options["rho"] == "independent":
            W = pm.Normal("W", 0.0, pt.sqrt(tau2), dims="unit")
        else:
            W = pt.full(panel.n_units, pm.Normal("W", 0.0, pt.sqrt(tau2)))
        if counts is not None:
            W = pt.clip(W, -POISSON_W_LIMIT, POISSON_W_LIMIT)
        pm.Deterministic("rho", pt.erf(W / np.sqrt(2.0)), dims="unit")  # This is 2 Phi(W) - 1.

        # Each area's series of log rates, which may have gaps.
        Z = AR1(
            "log_rate",
            panel.time,
            series=panel.unit,
            mean=mean,
            scale=np.sqrt(panel.q),
            innovation_variance=sigma2,
            probit=W,
            largest=LARGEST_MODERATE_LOG_RATE if is_moderate else LARGEST_LOG_RATE,
            observed=panel.z.copy() if counts is None else None,
            dims="cell",
        )

        # A suppressed count contributes the probability of its range.
        if counts is not None:
            CensoredPoisson("count", Z + counts.offset, counts.low, counts.high, observed=counts.value, dims="cell")

        # What is reported in the user's own units.
        svar.shared_terms.define_first_cycle(model)
        pm.Deterministic("beta", pm.math.dot(panel.design.to_user_units, beta), dims="covariate")


def build(spec: ModelSpec, dataset: Dataset, options: Options, priors: Priors, data: Panel) -> "Svar":
    """Return the model for the likelihood that the data were prepared for."""
    model_class = Svar if data.counts is None else PoissonSvar
    return model_class(spec, dataset, options, priors, data)


class Svar(AreaModel):
    """`hiv-svar` with observed log rates, as in the paper."""

    group_trends_in_joint_block = True

    def define(self, model: pm.Model) -> None:
        define_svar(model, self)

    @cached_property
    def w_graph(self) -> LerouxPrecision:
        """The graph of W's prior. It has no edges unless rho is spatial, and a single node if rho is common."""
        if self.options["rho"] == "spatial":
            return self.graph
        n_nodes = 1 if self.options["rho"] == "common" else self.panel.n_units
        return LerouxPrecision(n_nodes, np.empty((0, 2)))

    @cached_property
    def conditionals(self) -> paper.Conditionals:
        return paper.Conditionals(self.panel, self.w_graph, self.priors)

    @cached_property
    def sampler_inputs(self) -> gibbs.Inputs:
        return gibbs.Inputs(
            panel=self.panel,
            graph=self.w_graph,
            priors=self.priors,
            rho_form=self.options["rho"],
            regression=self.regression,
            shared_terms=self.shared_terms,
        )

    @cached_property
    def _basis(self) -> gibbs.Basis:
        return gibbs.pilot_basis(self.sampler_inputs)

    def scheme(self, sampler: str) -> list[Step]:
        if sampler == "paper":
            return paper.scheme(self.conditionals, has_lam=self.options["rho"] == "spatial")
        return gibbs.gaussian_scheme(self.sampler_inputs, self._basis)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        least_squares = np.linalg.lstsq(self.panel.x, self.panel.crude_log_rates)[0]
        start = {
            "beta_std": least_squares + 0.5 * rng.standard_normal(len(least_squares)),
            "sigma2": np.exp(rng.normal(0.5, 0.7)),
            "tau2": np.exp(rng.normal(-0.5, 0.7)),
            "W": rng.uniform(0.0, 2.0),
        }
        if self.options["rho"] != "common":
            scattered = start["W"] + 0.5 * rng.standard_normal(self.panel.n_units)
            outlying = _outlying_w(self.panel, least_squares)
            start["W"] = np.where(outlying > 0, outlying, scattered)
        if self.options["rho"] == "spatial":
            start["lam"] = rng.uniform(0.1, 0.99)

        for term in self.shared_terms.terms:
            for parameter in term.hyperparameters:
                start[parameter.name], _ = parameter.walk(parameter.starts[0], rng.normal(0.0, 1.5))
            for name, shape in term.shapes.items():
                start[name] = 0.01 * rng.standard_normal(shape)
        return start

    def effort(self, sampler: str) -> Effort:
        if sampler == "nuts":
            return Effort()
        if sampler == "paper":
            return Effort(draws=1000, tune=500, thin=10)
        thin = 1 if self.shared_terms.terms else gibbs.sweeps_per_draw(self.sampler_inputs)
        return Effort(draws=500, tune=200, thin=thin)

    def given_others(self, draws: Draws, cells: slice) -> tuple[np.ndarray, np.ndarray]:
        return predict.given_others(self, draws, cells)

    def reweighted(self, draws: Draws, cells: slice, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return predict.reweighted(self, draws, cells, factor)

    def shocks(self, draws: Draws) -> np.ndarray:
        return predict.shocks(self, draws)

    def replicate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        return predict.replicate(self, draws, rng)

    def forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Iterator[np.ndarray]:
        return predict.forecasts(self, draws, future, rng)

    def fitted(self, draws: Draws, unit: int, rng: np.random.Generator) -> np.ndarray:
        return predict.one_step_ahead(self, draws, unit, rng)

    def sections(self, draws: Draws, rng: np.random.Generator) -> list[Section]:
        return report.sections(self, draws, rng)

    def methods(self) -> str:
        return report.methods(self)


class PoissonSvar(CountLevel, Svar):
    """`hiv-svar` with observed counts. Given W, beta and the log rates form a latent Gaussian model."""

    @cached_property
    def field(self) -> LatentGaussianModel:
        log_rates = gibbs.LogRateTerm(self.panel, self.variance("sigma2", start=0.03))
        terms = [self.regression, *self.shared_terms.terms, log_rates]
        return LatentGaussianModel(terms, PoissonLikelihood(self.counts), automatic=False)

    def scheme(self, sampler: str) -> list[Step]:
        if sampler == "paper":
            return [*super().scheme(sampler), *paper.log_rate_steps(self.conditionals, self.counts)]
        return gibbs.poisson_scheme(self.sampler_inputs, self.field)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        start = super().start(rng)
        start["W"] = 0.7 * start["W"] + 1.0  # Latent rates persist more than noisy ones do.
        return start | self.field.start(rng, start)

    def effort(self, sampler: str) -> Effort:
        return Effort(draws=500, tune=100, thin=1) if sampler == "gibbs" else super().effort(sampler)


def _outlying_w(panel: Panel, beta: np.ndarray) -> np.ndarray:
    """Return a starting W for each area that has only one or two cells, all extreme, and 0 for the other areas.

    Such an area needs |rho| near 1. A chain that starts it near 0 may be trapped near -1, against all its neighbours,
    in a mode that has no mass.
    """
    squares = (panel.crude_log_rates - panel.x @ beta) ** 2 / panel.q
    smallest = np.full(panel.n_units, np.inf)
    np.minimum.at(smallest, panel.unit, squares / max(np.median(squares), 1e-9))
    is_extreme = np.isfinite(smallest) & (smallest > EXTREME_SQUARE) & (panel.cells_per_unit < 3)

    # The stationary variance is about 1 / (4 Phi(-W)), and this W makes it as large as the square.
    return np.where(is_extreme, -ndtri(0.25 / smallest.clip(1, 1e12)), 0.0)
