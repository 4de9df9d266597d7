"""Hamiltonian Monte Carlo on beta, sigma2, tau2, lam and W, in the coordinates of `eigenbasis`.

Updating one variable at a time is slow here, because the spread of beta depends on W, and tau2 on the roughness of W.

The gradient uses a cheap approximation of Phi. Leapfrog steps are reversible and preserve volume under any force that
depends on the position alone, and the Metropolis test uses the exact density, so the posterior stays invariant.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.hiv.svar.gibbs import eigenbasis, likelihood, moves, priors
from zoo.models.hiv.svar.gibbs.state import Basis, Data, State
from zoo.numerics import dense, hmc, integrators, leroux, variance
from zoo.numerics.elementary import exp_negative
from zoo.numerics.jit import Array, Rng, inlined, kernel, vectorised
from zoo.numerics.records import as_record, by_reference
from zoo.numerics.sweep import DIVERGED
from zoo.numerics.vectors import dot, log_product

# Each move makes this many transitions, which share the cost of changing coordinates.
TRANSITIONS = 2

# On a standard normal, a trajectory of about this length crosses the whole distribution.
TRAJECTORY_LENGTH = 3.5
MOST_STEPS = 50
LARGEST_STEP_SIZE = 1.0

# Each transition's step size is drawn from within this share of the tuned one, so that no trajectory is periodic.
STEP_SIZE_JITTER = 0.4

# The places of the scalar parameters, counted from the end of beta.
LOG_SIGMA2 = 0
LOG_TAU2 = 1
LOGIT_LAM = 2

# The approximate link stops here, before its exponential underflows.
LARGEST_APPROXIMATE_W = 19.0


@by_reference
class Workspace(NamedTuple):
    """The model, and room for the density and its gradient to work in."""

    data: Data
    state: State
    all_areas: Array

    # By parameter: beta and the scalars.
    parameters: Array
    parameter_grad: Array

    # By coefficient of the eigenbasis.
    prior_precision: Array
    sd: Array
    coefficients: Array

    # By area with data.
    w: Array
    rho: Array
    complement: Array
    w_grad: Array

    # By cell.
    r: Array
    r_grad: Array


@inlined
def _has_lam(work: Workspace) -> bool:
    return len(work.parameters) > len(work.state.beta_std) + LOGIT_LAM


@kernel
def _unwhiten(work: Workspace, position: Array) -> tuple[float, float, float]:
    """Fill in the parameters, the scales and the coefficients of a position. Return sigma2, tau2 and lam."""
    basis = work.data.basis
    root = basis.root
    parameters = work.parameters
    n_areas = len(work.sd)

    # parameters = root @ position[n_areas:], where root is lower triangular.
    for j in range(len(parameters)):
        total = 0.0
        for k in range(j + 1):
            total += root[j, k] * position[n_areas + k]
        parameters[j] = total

    n_beta = len(work.state.beta_std)
    sigma2 = math.exp(parameters[n_beta + LOG_SIGMA2])
    tau2 = math.exp(parameters[n_beta + LOG_TAU2])
    lam = 1.0 / (1.0 + math.exp(-parameters[n_beta + LOGIT_LAM])) if _has_lam(work) else 0.0

    eigenbasis.fill_scales(work.prior_precision, work.sd, basis, tau2, lam)
    eigenbasis.fill_coefficients(work.coefficients, basis, position, work.sd)
    return sigma2, tau2, lam


@kernel
def _position_of_state(work: Workspace) -> Array:
    state = work.state
    basis = work.data.basis
    n_areas = len(state.W)
    n_beta = len(state.beta_std)
    position = np.empty(n_areas + len(work.parameters))

    sd = work.sd
    coefficients = work.coefficients
    linear = basis.linear
    eigenbasis.fill_scales(work.prior_precision, sd, basis, state.tau2[0], state.lam[0])
    eigenbasis.from_areas(coefficients, basis, state.W, work.all_areas)
    for k in range(n_areas):
        position[k] = coefficients[k] / sd[k] - sd[k] * linear[k]

    parameters = position[n_areas:]
    for k in range(n_beta):
        parameters[k] = state.beta_std[k]
    parameters[n_beta + LOG_SIGMA2] = math.log(state.sigma2[0])
    parameters[n_beta + LOG_TAU2] = math.log(state.tau2[0])
    if _has_lam(work):
        parameters[n_beta + LOGIT_LAM] = math.log(state.lam[0] / (1.0 - state.lam[0]))
    dense.solve_lower_in_place(basis.root, parameters)
    return position


@kernel
def _move_state_to(work: Workspace, position: Array) -> tuple[float, float]:
    """Put the state at a position. Return the model's exact log density there, and the log Jacobian."""
    data = work.data
    state = work.state
    prior = data.prior
    beta = state.beta_std

    sigma2, tau2, lam = _unwhiten(work, position)
    state.sigma2[0] = sigma2
    state.tau2[0] = tau2
    state.lam[0] = lam
    for k in range(len(beta)):
        beta[k] = work.parameters[k]
    eigenbasis.to_areas(state.W, data.basis, work.coefficients, work.all_areas)
    moves.refresh(data, state)

    logp = likelihood.log_likelihood(state.log_precision, state.squares, sigma2) - 0.5 * len(state.r) * math.log(sigma2)
    logp -= 0.5 * dot(beta, beta) / prior.beta_variance
    logp += variance.log_density(sigma2, prior.sigma2_shape, prior.sigma2_scale)
    logp += priors.log_prior_w_and_tau2(prior, data.graph.edges, state.W, tau2, lam)
    log_jacobian = log_product(work.sd, 0.0, 1.0) + math.log(sigma2) + math.log(tau2)
    if _has_lam(work):
        logp += 0.5 * leroux.logdet(data.graph, lam) + priors.log_prior_lam(prior, lam)
        log_jacobian += math.log(lam * (1.0 - lam))
    return logp, log_jacobian


@vectorised
def _approximate_link(rho: Array, complement: Array, derivative: Array, w: Array) -> None:
    """Write rho, 1 - rho^2 and d rho / d W into the first three arrays, to within 0.3%.

    The constants are from Borjesson and Sundberg (1979), "Simple approximations of the error function Q(x) for
    communications applications".
    """
    for j in range(len(w)):
        size = min(abs(w[j]), LARGEST_APPROXIMATE_W)
        derivative[j] = math.sqrt(2 / math.pi) * exp_negative(-0.5 * size * size)
        tail = derivative[j] / (0.661 * size + 0.339 * math.sqrt(size * size + 5.51))
        rho[j] = math.copysign(1.0 - tail, w[j])
        complement[j] = tail * (2.0 - tail)


@vectorised
def _series_gradient(work: Workspace, sigma2: float) -> float:
    """Differentiate the log-likelihood of every area's series. Return the sum of all the squared innovations.

    `work.w_grad` comes in as d rho / d W, and leaves as the gradient of the log-likelihood in W. `work.r_grad`
    receives the gradient in r of half the sum of squares.
    """
    starts = work.data.starts
    gap = work.data.gap
    rhos = work.rho
    complements = work.complement
    w_grad = work.w_grad
    r = work.r
    r_grad = work.r_grad
    one = np.uint64(1)  # Unsigned indices spare Numba's test for negative ones.

    squares = 0.0
    for j, i in enumerate(work.data.seen):
        first = np.uint64(starts[i])
        end = np.uint64(starts[i + 1])
        rho = rhos[j]

        # The first cell is stationary. `weighted` is a cell's innovation divided by its variance.
        previous = r[first]
        weighted = complements[j] * previous
        squares += weighted * previous
        from_squares = rho * previous * previous  # The derivative in rho of minus half the squares.
        from_logdet = -rho / complements[j]  # The derivative in rho of half the log precisions.

        for cell in range(first + one, end):
            previous_weighted = weighted
            slope = rho
            if gap[cell] == 1:
                weighted = r[cell] - rho * previous
                squares += weighted * weighted
                from_squares += weighted * previous
            else:
                cell_variance = 1.0
                slope_derivative = 1.0
                variance_derivative = 0.0
                for _ in range(gap[cell] - 1):
                    cell_variance += slope * slope
                    variance_derivative += 2 * slope * slope_derivative
                    slope_derivative = slope + rho * slope_derivative
                    slope *= rho
                weighted = (r[cell] - slope * previous) / cell_variance
                squares += weighted * weighted * cell_variance
                from_squares += weighted * (previous * slope_derivative + 0.5 * weighted * variance_derivative)
                from_logdet -= 0.5 * variance_derivative / cell_variance
            r_grad[cell - one] = previous_weighted - slope * weighted
            previous = r[cell]

        r_grad[end - one] = weighted
        w_grad[j] *= from_logdet + from_squares / sigma2
    return squares


@vectorised
def _standardised_gradient(grad: Array, work: Workspace, basis: Basis, position: Array) -> tuple[float, float]:
    """Turn the likelihood's gradient in c, which `grad` holds, into the posterior's gradient in the standardised c.

    With A = P + information, each coefficient and its part of the log density, Jacobian included, are::

        c    = position / sqrt(A) + linear / A
        logp = log-likelihood(c) + (log P - P c^2 - log A) / 2

    tau2 and lam enter through P = (1 - lam + lam * eigenvalue) / tau2, so their derivatives follow from those in P.

    Returns
    -------
    log_precision_grad : float
        The sum of P dlogp/dP, which is minus the derivative in log tau2.
    scaled_lam_grad : float
        The sum of (eigenvalue - 1) dlogp/dP, which is tau2 times the derivative in lam.
    """
    prior_precision = work.prior_precision
    sd = work.sd
    c = work.coefficients
    linear = basis.linear
    eigenvalues = basis.eigenvalues

    log_precision_grad = 0.0
    scaled_lam_grad = 0.0
    for k in range(len(c)):
        c_grad = grad[k] - prior_precision[k] * c[k]
        grad[k] = c_grad * sd[k]

        # P enters through the prior and the Jacobian, and through c itself at a fixed position.
        c_variance = sd[k] * sd[k]
        precision_grad = 0.5 * (1.0 / prior_precision[k] - c[k] * c[k] - c_variance)
        precision_grad -= c_grad * c_variance * (linear[k] * c_variance + 0.5 * position[k] * sd[k])
        log_precision_grad += precision_grad * prior_precision[k]
        scaled_lam_grad += precision_grad * (eigenvalues[k] - 1.0)
    return log_precision_grad, scaled_lam_grad


@kernel
def _logp_and_grad(position: Array, grad: Array, is_last: bool, work: Workspace) -> float:
    """The density of `hmc.build_transition`. At the end of a trajectory it also puts the state at the position."""
    data = work.data
    basis = data.basis
    prior = data.prior
    x = data.x
    parameter_grad = work.parameter_grad
    n_areas = len(work.sd)
    n_beta, n_cells = x.shape

    sigma2, tau2, lam = _unwhiten(work, position)
    beta = work.parameters[:n_beta]
    eigenbasis.to_areas(work.w, basis, work.coefficients, data.seen)
    _approximate_link(work.rho, work.complement, work.w_grad, work.w)
    likelihood.fill_residuals(work.r, work.state.y, x, beta)
    squares = _series_gradient(work, sigma2)

    eigenbasis.from_areas(grad[:n_areas], basis, work.w_grad, data.seen)
    log_precision_grad, scaled_lam_grad = _standardised_gradient(grad, work, basis, position)

    for k in range(n_beta):
        parameter_grad[k] = dot(x[k], work.r_grad) / sigma2 - beta[k] / prior.beta_variance
    parameter_grad[n_beta + LOG_SIGMA2] = (squares / 2 + prior.sigma2_scale) / sigma2 - n_cells / 2 - prior.sigma2_shape
    parameter_grad[n_beta + LOG_TAU2] = prior.tau2_scale / tau2 - prior.tau2_shape - log_precision_grad
    if _has_lam(work):
        from_prior = prior.lam_a * (1.0 - lam) - prior.lam_b * lam
        parameter_grad[n_beta + LOGIT_LAM] = from_prior + scaled_lam_grad * lam * (1.0 - lam) / tau2

    # The gradient in the whitened parameters is root' @ parameter_grad.
    root = basis.root
    for k in range(len(root)):
        total = 0.0
        for j in range(k, len(root)):
            total += root[j, k] * parameter_grad[j]
        grad[n_areas + k] = total

    if not is_last:
        return 0.0
    logp, log_jacobian = _move_state_to(work, position)
    return logp + log_jacobian


_transition = hmc.build_transition(_logp_and_grad)


@inlined
def _new_workspace(data: Data, state: State) -> Workspace:
    n_parameters = len(data.basis.root)
    n_areas = len(state.W)
    n_seen = len(data.seen)
    n_cells = len(state.r)
    workspace = Workspace(
        data=data,
        state=state,
        all_areas=np.arange(n_areas),
        parameters=np.empty(n_parameters),
        parameter_grad=np.empty(n_parameters),
        prior_precision=np.empty(n_areas),
        sd=np.empty(n_areas),
        coefficients=np.empty(n_areas),
        w=np.empty(n_seen),
        rho=np.empty(n_seen),
        complement=np.empty(n_seen),
        w_grad=np.empty(n_seen),
        r=np.empty(n_cells),
        r_grad=np.empty(n_cells),
    )
    return as_record(workspace)


@kernel
def everything(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make a few HMC transitions on beta, sigma2, tau2, lam and W."""
    work = _new_workspace(data, state)
    position = _position_of_state(work)
    grad = np.empty(len(position))
    # A literal False would make Numba compile the gradient a second time.
    _logp_and_grad(position, grad, np.bool_(False), work)  # type: ignore[arg-type]
    initial_model_logp, log_jacobian = _move_state_to(work, position)
    logp = initial_model_logp + log_jacobian

    step_size = min(scales[0], LARGEST_STEP_SIZE)
    n_steps = int(min(TRAJECTORY_LENGTH / step_size + 1, MOST_STEPS))
    total_probability = 0.0
    has_diverged = False
    for _ in range(TRANSITIONS):
        jitter = 1.0 + STEP_SIZE_JITTER * (2.0 * rng.random() - 1.0)
        info = _transition(position, logp, grad, integrators.leapfrog(jitter * step_size, n_steps), work, rng)
        logp = info.logp
        total_probability += info.acceptance_probability
        has_diverged = has_diverged or info.is_divergent
    accepted[0] = DIVERGED if has_diverged else total_probability / TRANSITIONS

    # A rejected trajectory has left the state at its own end.
    model_logp, _ = _move_state_to(work, position)
    return model_logp - initial_model_logp
