"""The Gibbs sampler of Caffo, An and Rohde (2007), in the symbols and the order of their derivation.

For trial j of cluster i, with Delta_ij = x_ij' beta, the augmented model is

    d_w,ij ~ Categorical(pi_w)      m_ij ~ N(mu_w - Delta_ij + u_i, sigma2_w)      y_ij = 1 if m_ij <= 0, and else 0
    d_u,i  ~ Categorical(pi_u)      u_i  ~ N(mu_u, sigma2_u)

where mu_w and sigma2_w are those of the link's component d_w,ij, and mu_u and sigma2_u those of component d_u,i. The
priors are beta ~ N(0, Sigma), mu_u ~ N(0, theta), sigma2_u ~ IG(nu, tau) and pi_u ~ Dirichlet(alpha). Under the default
prior, theta and tau are multiples of the square of an overall SD, and the conditionals hold given that SD.

The paper's u has the opposite sign to the usual random intercept, so u = -level and mu_u = -component_mean. The paper's
prior means, mu_beta for beta and eta for mu_u, are zero here. In this module `eta` is the linear predictor, Delta - u.

Steps 1 to 8 are the full conditionals, and the `update_` functions group them into the sampler's PyMC steps. The
auxiliary variables d_u, d_w and m are not in the `pm.Model`, so every update that needs them draws them first. That is
also why the updates are `AugmentedStep`s and not the conjugate steps of `zoo.steps`, which see only a model's
variables.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from zoo.models.binary.data import Outcomes
from zoo.models.binary.mixture import Mixture
from zoo.models.binary.parameters import Hyperparameters, Parameters, Parametrisation
from zoo.numerics import slices
from zoo.numerics.jit import Array, Rng
from zoo.steps import Step
from zoo.steps.base import Values

# A binomial row may stand for millions of trials, so m is drawn for this many at a time.
TRIALS_PER_BLOCK = 100_000

# A gamma draw with a small shape can underflow, and a weight of zero has no log.
SMALLEST_GAMMA = 1e-300


class Data(NamedTuple):
    """What the conditionals read besides the unknowns."""

    X: Array  # (row, coefficient)
    cluster: Array  # (row,)
    y: Array  # (row,): the number of events. It is the model's own array, which the joint-distribution check rewrites.
    trials: Array  # (row,)
    link: Mixture  # pi_w, mu_w and sigma2_w
    hyper: Hyperparameters


@dataclass
class Unknowns:
    """The paper's parameters, and the overall SD."""

    beta: Array
    u: Array
    pi_u: Array
    mu_u: Array
    sigma2_u: Array
    overall_sd: float


class LatentSums(NamedTuple):
    """All that steps 2 and 5 need of m and d_w: two sums over each row's trials."""

    precision: Array  # Of 1 / sigma2_w.
    weighted_residual: Array  # Of (m - mu_w) / sigma2_w.


# The distributions that the conditionals take. Their log densities leave out constants.


class Normal(NamedTuple):
    """Independent normals."""

    mean: Array
    precision: Array

    def draw(self, rng: Rng) -> Array:
        return self.mean + rng.standard_normal(len(self.mean)) / np.sqrt(self.precision)

    def logp(self, x: Array) -> float:
        return -0.5 * float(self.precision @ (x - self.mean) ** 2)


class MvNormal(NamedTuple):
    """A multivariate normal."""

    mean: Array
    precision: Array

    def draw(self, rng: Rng) -> Array:
        return self.mean + np.linalg.solve(np.linalg.cholesky(self.precision).T, rng.standard_normal(len(self.mean)))

    def logp(self, x: Array) -> float:
        return -0.5 * float((x - self.mean) @ self.precision @ (x - self.mean))


class InverseGamma(NamedTuple):
    """Independent inverse gammas."""

    shape: Array
    scale: Array

    def draw(self, rng: Rng) -> Array:
        return self.scale / rng.standard_gamma(self.shape)

    def logp(self, x: Array) -> float:
        return -float(np.sum((self.shape + 1) * np.log(x) + self.scale / x))


class Dirichlet(NamedTuple):
    """A Dirichlet distribution."""

    concentration: Array

    def draw(self, rng: Rng) -> Array:
        gammas = np.maximum(rng.standard_gamma(self.concentration), SMALLEST_GAMMA)
        return gammas / gammas.sum()

    def logp(self, x: Array) -> float:
        return float((self.concentration - 1) @ np.log(x))


class Categorical(NamedTuple):
    """Independent labels, each with a row of unnormalised log probabilities."""

    log_weights: Array

    def draw(self, rng: Rng) -> Array:
        cumulative = np.exp(self.log_weights - self.log_weights.max(axis=1, keepdims=True)).cumsum(axis=1)
        threshold = rng.random((len(cumulative), 1)) * cumulative[:, -1:]
        return (cumulative > threshold).argmax(axis=1)

    def logp(self, labels: Array) -> float:
        chosen = self.log_weights[np.arange(len(labels)), labels]
        return float(np.sum(chosen - np.logaddexp.reduce(self.log_weights, axis=1)))


# The full conditionals.


def d_u_conditional(now: Unknowns) -> Categorical:
    """Step 1. P(d_u,i = l | all else) is proportional to pi_u,l N(u_i; mu_u,l, sigma2_u,l)."""
    squares = (now.u[:, None] - now.mu_u) ** 2
    return Categorical(np.log(now.pi_u) - 0.5 * np.log(now.sigma2_u) - squares / (2 * now.sigma2_u))


def u_conditional(data: Data, now: Unknowns, d_u: Array, latent: LatentSums) -> Normal:
    """Step 2. u_i | all else is normal, with

    precision = sum_j 1 / sigma2_w + 1 / sigma2_u
    mean = (sum_j (m_ij - mu_w + Delta_ij) / sigma2_w + mu_u / sigma2_u) / precision
    """
    Delta = data.X @ now.beta
    precision = np.bincount(data.cluster, latent.precision) + 1 / now.sigma2_u[d_u]
    from_trials = np.bincount(data.cluster, latent.weighted_residual + latent.precision * Delta)
    return Normal((from_trials + now.mu_u[d_u] / now.sigma2_u[d_u]) / precision, precision)


def d_w_conditional(link: Mixture, eta: Array, m: Array) -> Categorical:
    """Step 3. P(d_w,ij = l | all else) is proportional to pi_w,l N(m_ij; mu_w,l - eta_ij, sigma2_w,l).

    Here eta_ij = Delta_ij - u_i is the trial's linear predictor.
    """
    squares = ((m + eta)[:, None] - link.mean) ** 2
    return Categorical(np.log(link.weight) - 0.5 * np.log(link.variance) - squares / (2 * link.variance))


def draw_m(link: Mixture, eta: Array, y: Array, d_w: Array, rng: Rng) -> Array:
    """Step 4. m_ij | all else is N(mu_w - eta_ij, sigma2_w), truncated to m <= 0 if y_ij = 1 and to m > 0 otherwise.

    Inverting the paper's distribution functions fails in the tails, so they are inverted on the log scale.
    """
    sign = np.where(y, 1.0, -1.0)
    mean = link.mean[d_w] - eta
    sd = np.sqrt(link.variance[d_w])
    log_quantile = log_ndtr(-sign * mean / sd) - rng.standard_exponential(len(eta))
    return mean + sign * sd * ndtri_exp(log_quantile)


def beta_conditional(data: Data, now: Unknowns, latent: LatentSums) -> MvNormal:
    """Step 5. beta | all else is normal, with

    precision = Sigma^-1 + X' W^-1 X
    mean = precision^-1 X' W^-1 xi

    where W is the diagonal matrix of each trial's sigma2_w, and xi_ij = mu_w + u_i - m_ij.
    """
    X = data.X
    precision = np.eye(X.shape[1]) / data.hyper.beta_variance + (X.T * latent.precision) @ X
    weighted_xi = latent.precision * now.u[data.cluster] - latent.weighted_residual
    return MvNormal(np.linalg.solve(precision, X.T @ weighted_xi), precision)


def sigma2_u_conditional(data: Data, now: Unknowns, d_u: Array) -> InverseGamma:
    """Step 6. sigma2_u,l | all else is IG(nu + n_l / 2, tau + sum (u_i - mu_u,l)^2 / 2).

    The sum is over the n_l clusters with d_u,i = l.
    """
    nu = data.hyper.variance_shape
    tau = data.hyper.variance_scale * now.overall_sd**2
    n = np.bincount(d_u, minlength=len(now.pi_u))
    squares = np.bincount(d_u, (now.u - now.mu_u[d_u]) ** 2, minlength=len(n))
    return InverseGamma(nu + n / 2, tau + squares / 2)


def mu_u_conditional(data: Data, now: Unknowns, d_u: Array) -> Normal:
    """Step 7. mu_u,l | all else is normal, with

    precision = n_l / sigma2_u,l + 1 / theta
    mean = (sum u_i / sigma2_u,l) / precision
    """
    theta = data.hyper.mean_variance * now.overall_sd**2
    n = np.bincount(d_u, minlength=len(now.pi_u))
    precision = n / now.sigma2_u + 1 / theta
    return Normal(np.bincount(d_u, now.u, minlength=len(n)) / now.sigma2_u / precision, precision)


def pi_u_conditional(data: Data, now: Unknowns, d_u: Array) -> Dirichlet:
    """Step 8. pi_u | all else is Dirichlet(alpha + n).

    The paper writes the prior as prod_l pi_u,l^alpha_l, but states this conditional, which needs the power alpha_l - 1.
    """
    return Dirichlet(data.hyper.concentration + np.bincount(d_u, minlength=len(now.pi_u)))


# The auxiliary variables of the trials.


def _predictor(data: Data, now: Unknowns) -> Array:
    return data.X @ now.beta - now.u[data.cluster]


def _log_outcome_and_d_w(link: Mixture, eta: Array, y: Array) -> Array:
    """Return log P(y, d_w = l) with m integrated out, as (trial, l)."""
    sign = np.where(y, 1.0, -1.0)[:, None]
    return np.log(link.weight) + log_ndtr(sign * (eta[:, None] - link.mean) / np.sqrt(link.variance))


def draw_latent(link: Mixture, eta: Array, y: Array, rng: Rng) -> tuple[Array, Array]:
    """Draw m and d_w for some trials.

    Step 4 needs a d_w, and none is kept between sweeps. So d_w is first drawn with m integrated out.
    """
    first_d_w = Categorical(_log_outcome_and_d_w(link, eta, y)).draw(rng)
    m = draw_m(link, eta, y, first_d_w, rng)
    return m, d_w_conditional(link, eta, m).draw(rng)


def _draw_latent_sums(data: Data, now: Unknowns, rng: Rng) -> LatentSums:
    """Make steps 4 and 3 for every trial. A row's first `y` trials are its events."""
    eta = _predictor(data, now)
    row_ends = np.cumsum(data.trials)
    event_ends = row_ends - data.trials + data.y
    n_trials = int(row_ends[-1])

    precision = np.zeros(len(eta))
    weighted_residual = np.zeros(len(eta))
    for first in range(0, n_trials, TRIALS_PER_BLOCK):
        trial = np.arange(first, min(first + TRIALS_PER_BLOCK, n_trials))
        row = np.searchsorted(row_ends, trial, side="right")
        m, d_w = draw_latent(data.link, eta[row], trial < event_ends[row], rng)
        sigma2_w = data.link.variance[d_w]
        precision += np.bincount(row, 1 / sigma2_w, minlength=len(eta))
        weighted_residual += np.bincount(row, (m - data.link.mean[d_w]) / sigma2_w, minlength=len(eta))
    return LatentSums(precision, weighted_residual)


def _latent_logp(data: Data, now: Unknowns, latent: LatentSums) -> float:
    """Return log p(m, d_w | y, the unknowns), up to a term that does not depend on the unknowns."""
    eta = _predictor(data, now)
    log_joint = -eta @ (latent.weighted_residual + 0.5 * latent.precision * eta)
    log_event = np.logaddexp.reduce(_log_outcome_and_d_w(data.link, eta, np.ones(len(eta))), axis=1)
    log_non_event = np.logaddexp.reduce(_log_outcome_and_d_w(data.link, eta, np.zeros(len(eta))), axis=1)
    return log_joint - data.y @ log_event - (data.trials - data.y) @ log_non_event


# The updates. Each changes `now` in place. Its results serve only `AugmentedStep.probe`, which `zoo verify` calls:
# the change in the log density of the conditionals that it drew from, and the conditional log density of the auxiliary
# variables that it drew, as a function of the unknowns.

type AuxiliaryLogp = Callable[[Unknowns], float]
type Update = Callable[[Data, Unknowns, Rng], tuple[float, AuxiliaryLogp]]


def _redraw(now: Unknowns, name: str, conditional: Normal | MvNormal | InverseGamma | Dirichlet, rng: Rng) -> float:
    """Replace one of the unknowns by a draw from its conditional, and return the change in that log density."""
    old = getattr(now, name)
    new = conditional.draw(rng)
    setattr(now, name, new)
    return conditional.logp(new) - conditional.logp(old)


def update_regression(data: Data, now: Unknowns, rng: Rng) -> tuple[float, AuxiliaryLogp]:
    """Make steps 1 to 5. Steps 3 and 4 come before step 2, which needs their draws."""
    d_u = d_u_conditional(now).draw(rng)
    latent = _draw_latent_sums(data, now, rng)
    change = _redraw(now, "u", u_conditional(data, now, d_u, latent), rng)
    change += _redraw(now, "beta", beta_conditional(data, now, latent), rng)
    return change, lambda unknowns: d_u_conditional(unknowns).logp(d_u) + _latent_logp(data, unknowns, latent)


def update_components(data: Data, now: Unknowns, rng: Rng) -> tuple[float, AuxiliaryLogp]:
    """Make step 1 again, and then steps 6 to 8."""
    d_u = d_u_conditional(now).draw(rng)
    change = _redraw(now, "sigma2_u", sigma2_u_conditional(data, now, d_u), rng)
    change += _redraw(now, "mu_u", mu_u_conditional(data, now, d_u), rng)
    change += _redraw(now, "pi_u", pi_u_conditional(data, now, d_u), rng)
    return change, lambda unknowns: d_u_conditional(unknowns).logp(d_u)


def update_overall_sd(data: Data, now: Unknowns, rng: Rng) -> tuple[float, AuxiliaryLogp]:
    """Make a slice step for the log of the overall SD, s, which the paper does not have. Its conditional is

    HalfNormal(s; sd_scale) prod_l N(mu_u,l; 0, mean_variance s^2) IG(sigma2_u,l; nu, variance_scale s^2)
    """
    hyper = data.hyper
    power = len(now.pi_u) * (2 * hyper.variance_shape - 1)
    precision = 1 / hyper.sd_scale**2 + 2 * hyper.variance_scale * np.sum(1 / now.sigma2_u)
    squares = now.mu_u @ now.mu_u / hyper.mean_variance

    # The Jacobian of the log adds 1 to the power of s. The change that is returned leaves that Jacobian out.
    def logp_of_log_sd(log_sd: float, context: None) -> float:
        variance = np.exp(2 * log_sd)
        return (power + 1) * log_sd - 0.5 * precision * variance - 0.5 * squares / variance

    old_log_sd = np.log(now.overall_sd)
    new_log_sd, change = slices.stepping_out(logp_of_log_sd)(old_log_sd, 1.0, None, rng)
    now.overall_sd = np.exp(new_log_sd)
    return change - (new_log_sd - old_log_sd), lambda unknowns: 0.0


class AugmentedStep(Step):
    """A step that draws auxiliary variables, updates the paper's unknowns given them, and then discards them.

    Parameters
    ----------
    vars : sequence of str
        The free variables of the `pm.Model` that the update changes.
    update : callable
        One of this module's `update_` functions.
    data : Data
    parametrisation : Parametrisation
    **kwargs
        Passed to `Step`.
    """

    def __init__(
        self, vars: Sequence[str], update: Update, data: Data, parametrisation: Parametrisation, **kwargs: Any
    ) -> None:
        super().__init__(vars, **kwargs)
        self.update_unknowns = update
        self.data = data
        self.parametrisation = parametrisation

    def update(self, values: Values) -> Values:
        now = _to_unknowns(self.parametrisation.to_parameters(values))
        self.update_unknowns(self.data, now, self.rng)
        return self._changed_values(now)

    def probe(self, values: Values) -> tuple[Values, float]:
        before = _to_unknowns(self.parametrisation.to_parameters(values))
        after = replace(before)
        change, auxiliary_logp = self.update_unknowns(self.data, after, self.rng)

        # The model's density is the augmented density over the density of the auxiliary variables given the rest.
        change -= auxiliary_logp(after) - auxiliary_logp(before)
        log_jacobian = self.parametrisation.log_jacobian
        change += log_jacobian(_to_parameters(after)) - log_jacobian(_to_parameters(before))
        return self._changed_values(after), change

    def _changed_values(self, now: Unknowns) -> Values:
        values = self.parametrisation.to_values(_to_parameters(now))
        return {name: values[name] for name in self.names}


def _to_unknowns(parameters: Parameters) -> Unknowns:
    beta, weight, mean, variance, overall_sd, level = parameters
    return Unknowns(beta=beta, u=-level, pi_u=weight, mu_u=-mean, sigma2_u=variance, overall_sd=overall_sd[0])


def _to_parameters(now: Unknowns) -> Parameters:
    overall_sd = np.array([now.overall_sd])
    return Parameters(now.beta, now.pi_u, mean=-now.mu_u, variance=now.sigma2_u, overall_sd=overall_sd, level=-now.u)


def steps(outcomes: Outcomes, link: Mixture, hyper: Hyperparameters, parametrisation: Parametrisation) -> list[Step]:
    """Return the steps of the paper's sampler, in the current `pm.Model`."""
    data = Data(X=outcomes.x, cluster=outcomes.unit, y=outcomes.y, trials=outcomes.trials, link=link, hyper=hyper)
    beta = parametrisation.beta_variable
    level = parametrisation.level_variable
    mixture = parametrisation.mixture_variables

    # The model declares the levels relative to the mixture, so that variable changes whenever the mixture does.
    scheme: list[Step] = [
        AugmentedStep([level, beta], update_regression, data, parametrisation, name="regression"),
        AugmentedStep([*mixture, level], update_components, data, parametrisation, name="components"),
    ]
    if parametrisation.scaled:
        scheme.append(AugmentedStep(mixture, update_overall_sd, data, parametrisation, name="overall_sd"))
    return scheme
