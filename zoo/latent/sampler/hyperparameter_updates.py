"""Updates of the hyperparameters that need no factorisation.

The centred update conditions on the field, and the non-centred update conditions on the whitened noise. See
Papaspiliopoulos, Roberts and Skold (2007), "A general framework for the parametrization of hierarchical models".
"""

import math

import numpy as np

from zoo.latent.observations import NORMAL, logp_and_grad
from zoo.latent.sampler.data import Data, Density, PseudoObservations, State
from zoo.latent.sampler.density import constrain, hyperparameters_logp, prior_squares, unconstrain, weights_at
from zoo.latent.sampler.design import design_times
from zoo.numerics import metropolis, variance
from zoo.numerics.jit import FIRST, Array, Rng, kernel
from zoo.numerics.vectors import add_scaled, copy_into, dot, log_product

# A proposal costs little beside a large field's sums of squares, so each this many elements earn one more proposal.
ELEMENTS_PER_PROPOSAL = 1000
MOST_PROPOSALS = 5


@kernel
def update_given_field(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update every hyperparameter given the field and the noise, and return the change in the log density.

    In theta, a term's structure parameters (rho, lam) come directly before its variance or precision. Those parameters
    get random-walk Metropolis updates with that scale integrated out. The scale is then drawn from its full
    conditional, which is gamma for a precision and inverse-gamma for a variance.
    """
    density = data.density
    hyperparameters = density.hyperparameters
    theta = state.theta
    squares = sums_of_squares(density, state)
    proposals = min(1 + len(state.field) // ELEMENTS_PER_PROPOSAL, MOST_PROPOSALS)
    indices = np.empty(1, np.int64)
    change = 0.0

    first = FIRST
    for scale in range(len(theta)):
        power = hyperparameters[scale]["scale_power"]
        if power == 0:
            continue

        # The hyperparameters from `first` up to the scale are those of the structure that the scale multiplies.
        shape = power * (hyperparameters[scale]["log"] + 1.0)
        rate = _conditional_rate(density, theta, squares, scale)
        change -= _scale_logp(theta[scale], power, shape, rate)

        for turn in range(proposals * (scale - first)):
            index = indices[0] = first + turn % (scale - first)
            value = theta[index]
            logp = hyperparameters_logp(density, theta, indices) - shape * math.log(rate)
            position, log_jacobian = unconstrain(hyperparameters, index, value)

            theta[index] = constrain(hyperparameters, index, position + scales[index] * rng.standard_normal())
            new_rate = _conditional_rate(density, theta, squares, scale)
            new_logp = hyperparameters_logp(density, theta, indices) - shape * math.log(new_rate)
            _, new_log_jacobian = unconstrain(hyperparameters, index, theta[index])

            if metropolis.accept_and_record(new_logp + new_log_jacobian - logp - log_jacobian, accepted, index, rng):
                rate = new_rate
                change += new_logp - logp
            else:
                theta[index] = value

        theta[scale] = (rng.standard_gamma(shape) / rate) ** power
        change += _scale_logp(theta[scale], power, shape, rate)
        first = scale + 1
    return change


@kernel
def sums_of_squares(density: Density, state: State) -> Array:
    """Return what each weight multiplies in -2 times the log density."""
    squares = prior_squares(density, state.field)
    observations = density.observations
    of_rows = dot(state.noise, state.noise)
    if observations.kind == NORMAL:
        counts = observations.counts
        mean = design_times(density.design, state.field)
        for row in range(len(mean)):
            of_rows += observations.weight[row] * (counts.value[row] - counts.offset[row] - mean[row]) ** 2
    squares[-1] = of_rows
    return squares


@kernel
def _conditional_rate(density: Density, theta: Array, squares: Array, scale: int) -> float:
    """Return the rate of the gamma full conditional of the precision that a scale stands for."""
    weights = weights_at(density, theta)
    scale_of_weight = density.scale_of_weight
    quadratic_form = 0.0
    for k in range(len(weights)):
        if scale_of_weight[k] == scale:
            quadratic_form += weights[k] * squares[k]

    coefficients = density.hyperparameters[scale]
    prior_rate = -coefficients["inverse"] - coefficients["linear"]
    return prior_rate + 0.5 * quadratic_form / theta[scale] ** coefficients["scale_power"]


@kernel
def _scale_logp(value: float, power: float, shape: float, rate: float) -> float:
    """Return the normalised log density of a scale, where `value ** power` is gamma(shape, rate)."""
    return variance.log_density(value**-power, shape, rate) - (1.0 + power) * math.log(value)


@kernel
def update_noise_scale(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update the noise's scale by random-walk Metropolis with the whitened noise fixed, and return the change in logp.

    Small counts leave this scale a long tail towards no noise, where the centred update hardly moves. This update
    is partially non-centred: the noise is whitened by its mean and SD given the pseudo-observations, not by its prior.
    """
    theta, field, noise = state
    density = data.density
    power = density.hyperparameters[-1]["scale_power"]
    mean = design_times(density.design, field)

    jump = scales[0] * rng.standard_normal()
    new_theta = theta.copy()
    new_theta[-1] *= math.exp(jump)
    pseudo = data.block.pseudo_observations
    new_noise, log_jacobian = _rescale_noise(pseudo, mean, noise, theta[-1] ** power, new_theta[-1] ** power)

    # The walk is symmetric in the scale's log, so `jump` is the log Jacobian for the scale.
    change = _noise_logp(density, new_theta, mean, new_noise) - _noise_logp(density, theta, mean, noise)
    if not metropolis.accept_and_record(change + log_jacobian + jump, accepted, FIRST, rng):
        return 0.0
    copy_into(theta, new_theta)
    copy_into(noise, new_noise)
    return change


@kernel
def _rescale_noise(
    pseudo: PseudoObservations, mean: Array, noise: Array, precision: float, new_precision: float
) -> tuple[Array, float]:
    """Return the noise that has the same whitened value under a new row precision, and the log Jacobian."""
    new_noise = np.empty(len(noise))
    stretch = np.empty(len(noise))
    for row in range(len(noise)):
        # Given its pseudo-observation, the noise has mean `score * spread` and a variance in proportion to `spread`.
        share = pseudo.noise_share[row]
        score = pseudo.precision[row] * (pseudo.value[row] - mean[row])
        spread = 1.0 / ((1.0 - share) * precision + share * pseudo.row_precision)
        new_spread = 1.0 / ((1.0 - share) * new_precision + share * pseudo.row_precision)

        stretch[row] = math.sqrt(new_spread / spread)
        new_noise[row] = score * new_spread + stretch[row] * (noise[row] - score * spread)
    return new_noise, log_product(stretch, 0.0, 1.0)


@kernel
def _noise_logp(density: Density, theta: Array, mean: Array, noise: Array) -> float:
    """Return the log density of the counts, of the noise and of its scale, which is the last hyperparameter."""
    predictor = mean.copy()
    add_scaled(predictor, 1.0, noise)
    precision = theta[-1] ** density.hyperparameters[-1]["scale_power"]
    log_prior = hyperparameters_logp(density, theta, np.full(1, len(theta) - 1)) - 0.5 * precision * dot(noise, noise)
    return log_prior + logp_and_grad(density.observations, predictor, precision)[0]
