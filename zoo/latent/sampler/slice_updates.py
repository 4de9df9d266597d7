"""Slice sampling (Neal 2003, "Slice sampling") of the hyperparameters given the field, under any priors."""

from typing import Any

import numpy as np

from zoo.latent.observations import NEGATIVE_BINOMIAL, logp_and_grad
from zoo.latent.sampler.data import Data, Density, State
from zoo.latent.sampler.density import constrain, hyperparameters_logp, unconstrain, weights_at
from zoo.latent.sampler.design import design_times
from zoo.latent.sampler.hyperparameter_updates import sums_of_squares
from zoo.numerics import slices
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.vectors import dot

# The width of a slice's first interval, on the log or logit scale.
WIDTH = 1.0


@kernel
def slice_given_field(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update every hyperparameter given the field and the noise, and return the change in the log density."""
    density = data.density
    predictor = np.empty(0)
    if density.observations.kind == NEGATIVE_BINOMIAL:
        predictor = design_times(density.design, state.field)
    squares = sums_of_squares(density, state)
    return slice_each(density, state.theta, np.arange(len(state.theta)), squares, predictor, rng)


@kernel
def slice_each(density: Density, theta: Array, indices: Array, squares: Array, predictor: Array, rng: Rng) -> float:
    """Update some hyperparameters in turn, and return the change in the log density.

    Parameters
    ----------
    density : Density
    theta : (hyperparameter,) array
        It is changed in place.
    indices : array of int
    squares : (weight,) array
        What each weight multiplies in -2 times the log density.
    predictor : (row,) array
        The linear predictor, which only a dispersion needs.
    rng : numpy.random.Generator
    """
    hyperparameters = density.hyperparameters
    change = 0.0
    for j, index in enumerate(indices):
        position, log_jacobian = unconstrain(hyperparameters, index, theta[index])
        context = (density, theta.copy(), indices[j : j + 1], squares, predictor)
        new_position, logp_change = _slice_update(position, WIDTH, context, rng)
        if new_position != position:
            theta[index] = constrain(hyperparameters, index, new_position)
            change += logp_change + log_jacobian - unconstrain(hyperparameters, index, theta[index])[1]
    return change


@kernel
def _conditional_logp(position: float, context: Any) -> float:
    """Return the log density of one hyperparameter's position, given everything else."""
    density, theta, indices, squares, predictor = context
    hyperparameters = density.hyperparameters
    index = indices[0]
    theta[index] = constrain(hyperparameters, index, position)
    logp = hyperparameters_logp(density, theta, indices)
    if np.isnan(logp):
        return logp

    weights = weights_at(density, theta)
    logp += unconstrain(hyperparameters, index, theta[index])[1] - 0.5 * dot(weights, squares)
    if hyperparameters[index]["is_dispersion"]:
        observations = density.observations
        logp += _overdispersed_logp(observations.is_overdispersed, observations, predictor, weights[-1])
    return logp


@kernel
def _overdispersed_logp(is_overdispersed: bool | None, observations: Any, predictor: Array, dispersion: float) -> float:
    """Return the log likelihood. Numba drops the body for a model that has no dispersion."""
    if is_overdispersed is None:
        return 0.0
    return logp_and_grad(observations, predictor, dispersion)[0]


_slice_update = kernel(slices.stepping_out(_conditional_logp))
