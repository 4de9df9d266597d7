"""The update of one block of the field: jointly with its hyperparameters, and then given them.

1. The joint block update (Knorr-Held and Rue 2002, "On block updating in Markov random field models for disease
   mapping") proposes new hyperparameters, and moves the block and the noise with them. Here the whitened field and
   noise keep their values, rather than being redrawn, so that the approximation's error largely cancels in the
   Metropolis ratio. If the approximation were exact, the move would integrate the block out.
2. Hamiltonian Monte Carlo then updates the whitened field and noise, whose posterior is nearly a standard normal.

Let u and v be the whitened field and noise (see `approximation`). The joint update is a Metropolis-Hastings update of
the hyperparameters' position, with u and v fixed. Its target is the exact density times the Jacobian of the map from
(position, u, v) to the state. The proposal is an independent draw from `Block.proposal`, which is a mixture q of
Student t distributions, or else a preconditioned Crank-Nicolson step that is reversible for q. The Hastings ratio is
therefore q(old) / q(new). `log_correction` holds the Jacobian and the density q.

The two are one move because they share a factorisation, which is the dearest part of either.
"""

import math
from typing import Any

import numpy as np

from zoo.latent.observations import logp_and_grad
from zoo.latent.sampler import approximation as gaussian
from zoo.latent.sampler.approximation import Approximation
from zoo.latent.sampler.data import Data, State
from zoo.latent.sampler.density import hyperparameters_logp
from zoo.latent.sampler.design import design_times
from zoo.latent.sampler.proposals import LARGEST_PROPOSAL_SIZE, centre_of, position_of, propose, theta_at
from zoo.numerics import hmc, integrators, metropolis, student
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.vectors import add_scaled, copy_into, dot

# The move's two scales: HMC's step size, and the longest Crank-Nicolson step of the hyperparameters.
STEP_SIZE = 0
PROPOSAL_SIZE = 1
FIRST_SCALES = (0.8, 0.7)
TARGET_ACCEPTANCES = (0.85, 0.3)

# A larger step size changes nothing, and would only take longer to adapt downwards again.
LARGEST_STEP_SIZE = 3.0

# The trajectory's length is uniform on a range round pi / 2, where a standard normal's draws are independent. The
# range grows by the last of these for each further quarter turn, so that the mean grows by about pi / 2.
SHORTEST_TRAJECTORY = 1.4
TRAJECTORY_RANGE = 0.4
RANGE_PER_QUARTER_TURN = 3.0


@kernel
def update_block(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make the joint block update and then the HMC update, and return the change in the log density."""
    scales[STEP_SIZE] = min(scales[STEP_SIZE], LARGEST_STEP_SIZE)
    scales[PROPOSAL_SIZE] = min(scales[PROPOSAL_SIZE], LARGEST_PROPOSAL_SIZE)
    theta, field, noise = state
    density = data.density
    block = data.block

    approximation = gaussian.approximate(data, theta, len(noise))
    mean = design_times(density.design, field)
    v = gaussian.whiten_noise(block, approximation, mean, noise)

    # HMC's position is u plus its shear. With equally spaced steps the integrator uses only changes in that position,
    # so a block without hyperparameters may start from zero. Steps at Lobatto's nodes need the true position, which
    # the joint update computes. Only a block with hyperparameters uses those nodes.
    sheared_u = np.zeros(len(block.elements))
    change = 0.0

    # The joint block update. Its body is not a kernel of its own, because every level of calls is compiled anew.
    if len(block.hyperparameters):
        position, log_jacobian = position_of(data, theta)
        proposal_logp, component, responsibilities = student.locate(block.proposal, position)
        log_correction = log_jacobian + approximation.log_jacobian - proposal_logp
        logp = _block_logp_and_grads(data, approximation, field, mean, noise)[0]
        logp += hyperparameters_logp(density, theta, block.hyperparameters)

        # Whiten the field, by inverting the map in `zoo.latent.sampler.approximation`.
        centre = centre_of(block, component, field)
        from_centre = field.copy()
        add_scaled(from_centre, -1.0, centre)
        sheared_u = gaussian.whiten_displacement(block, approximation, from_centre)
        shift = gaussian.shear(data, approximation, sheared_u)
        add_scaled(sheared_u, -1.0, gaussian.surrogate_logp_and_grad(data, approximation, centre, 1.0)[1])
        u = sheared_u.copy()
        add_scaled(u, -1.0, shift)

        for _ in range(block.proposals):
            new_position, is_independent = propose(block, position, responsibilities, scales[PROPOSAL_SIZE], rng)
            new_theta, log_jacobian = theta_at(data, theta, new_position)
            proposal_logp, component, new_responsibilities = student.locate(block.proposal, new_position)

            # Map the same u and v to a field and noise, under the approximation at the new theta.
            new_approximation = gaussian.approximate(data, new_theta, len(noise))
            new_field = centre_of(block, component, field)
            _, w = gaussian.surrogate_logp_and_grad(data, new_approximation, new_field, 1.0)
            add_scaled(w, 1.0, u)
            shift = gaussian.shear(data, new_approximation, w)
            add_scaled(w, 1.0, shift)
            add_scaled(new_field, 1.0, gaussian.displacement(data, new_approximation, w))
            mean = design_times(density.design, new_field)
            new_noise = gaussian.unwhiten_noise(block, new_approximation, mean, v)

            new_log_correction = log_jacobian + new_approximation.log_jacobian - proposal_logp
            new_logp = _block_logp_and_grads(data, new_approximation, new_field, mean, new_noise)[0]
            new_logp += hyperparameters_logp(density, new_theta, block.hyperparameters)
            log_ratio = new_logp + new_log_correction - logp - log_correction

            is_accepted = metropolis.accept(log_ratio, rng) and log_ratio < math.inf
            if not is_independent:
                accepted[PROPOSAL_SIZE] = is_accepted
            if is_accepted:
                copy_into(theta, new_theta)
                copy_into(field, new_field)
                copy_into(noise, new_noise)
                change += new_logp - logp
                logp = new_logp
                log_correction = new_log_correction
                position = new_position
                responsibilities = new_responsibilities
                approximation = new_approximation
                copy_into(sheared_u, u)
                add_scaled(sheared_u, 1.0, shift)

    # Hamiltonian Monte Carlo on (u, v).
    whitened = np.empty(len(sheared_u) + len(v))
    copy_into(whitened, sheared_u)
    copy_into(whitened[len(sheared_u) :], v)
    end_field = field.copy()
    end_noise = noise.copy()
    context = (data, approximation, sheared_u, field, end_field, end_noise)
    grad = np.empty(len(whitened))
    is_last: Any = np.True_  # A literal True would make Numba compile the density twice.
    logp = _whitened_logp_and_grad(whitened, grad, is_last, context)

    length_range = TRAJECTORY_RANGE + RANGE_PER_QUARTER_TURN * (block.quarter_turns - 1.0)
    trajectory_length = SHORTEST_TRAJECTORY + length_range * rng.random()
    integrator = integrators.gaussian_splitting(trajectory_length, scales[STEP_SIZE], block.uses_lobatto)
    info = _hmc_transition(whitened, logp, grad, integrator, context, rng)
    accepted[STEP_SIZE] = hmc.outcome(info)
    if info.is_accepted:
        copy_into(field, end_field)
        copy_into(noise, end_noise)
    return change + info.logp - logp


@kernel
def _block_logp_and_grads(
    data: Data, approximation: Approximation, field: Array, mean: Array, noise: Array
) -> tuple[float, Array, Array]:
    """Return the terms of the exact log density that involve the block or the noise, given `mean = design @ field`.

    Also return the prior's gradient in the field, and the likelihood's gradient in the predictors.
    """
    row_precision = approximation.weights[-1]
    predictor = mean.copy()
    add_scaled(predictor, 1.0, noise)
    log_prior, field_grad = gaussian.prior_logp_and_grad(data.block, approximation, field)
    log_likelihood, predictor_grad = logp_and_grad(data.density.observations, predictor, row_precision)
    return log_prior + log_likelihood - 0.5 * row_precision * dot(noise, noise), field_grad, predictor_grad


@kernel
def _whitened_logp_and_grad(whitened: Array, grad: Array, is_last: bool, context: Any) -> float:
    """Return the exact log density at (u, v), and write its gradient. The field and noise there stay in `context`."""
    data, approximation, start_u, start_field, field, noise = context
    size = len(start_u)

    u_change = whitened[:size].copy()
    add_scaled(u_change, -1.0, start_u)
    copy_into(field, start_field)
    if dot(u_change, u_change) != 0.0:
        add_scaled(field, 1.0, gaussian.displacement(data, approximation, u_change))
    mean = design_times(data.density.design, field)
    copy_into(noise, gaussian.unwhiten_noise(data.block, approximation, mean, whitened[size:]))

    logp, field_grad, predictor_grad = _block_logp_and_grads(data, approximation, field, mean, noise)

    # By the chain rule: the noise depends on v, and through the mean on u.
    row_precision = approximation.weights[-1]
    noise_share = approximation.noise_share
    noise_sd = approximation.noise_sd
    v_grad = grad[size:]
    for row in range(len(noise)):
        noise_grad = predictor_grad[row] - row_precision * noise[row]
        v_grad[row] = noise_sd[row] * noise_grad
        predictor_grad[row] -= noise_share[row] * noise_grad
    copy_into(grad, gaussian.whiten_grad(data, approximation, field_grad, predictor_grad))
    return logp


_hmc_transition = hmc.build_transition(_whitened_logp_and_grad)
