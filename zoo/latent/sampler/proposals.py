"""The proposal of new hyperparameters in a joint block update, in compiled code."""

import numpy as np

from zoo.latent.sampler.data import Block, Data
from zoo.latent.sampler.density import constrain, unconstrain
from zoo.numerics import student
from zoo.numerics.jit import Array, Rng, kernel

# A larger proposal size changes nothing, and would only take longer to adapt downwards again.
LARGEST_PROPOSAL_SIZE = 0.95

# At least this share of the proposals are independent draws, which can jump between modes.
LEAST_INDEPENDENT_SHARE = 0.2

# A Crank-Nicolson step is between this share of the proposal size and all of it.
SHORTEST_STEP_SHARE = 0.3


@kernel
def position_of(data: Data, theta: Array) -> tuple[Array, float]:
    """Return the position of the block's hyperparameters, and the log Jacobian from the position to theta."""
    indices = data.block.hyperparameters
    position = np.empty(len(indices))
    log_jacobian = 0.0
    for j, index in enumerate(indices):
        position[j], log_derivative = unconstrain(data.density.hyperparameters, index, theta[index])
        log_jacobian += log_derivative
    return position, log_jacobian


@kernel
def theta_at(data: Data, theta: Array, position: Array) -> tuple[Array, float]:
    """Return a copy of theta with the block's hyperparameters at a position, and the log Jacobian."""
    hyperparameters = data.density.hyperparameters
    new_theta = theta.copy()
    log_jacobian = 0.0
    for j, index in enumerate(data.block.hyperparameters):
        new_theta[index] = constrain(hyperparameters, index, position[j])
        log_jacobian += unconstrain(hyperparameters, index, new_theta[index])[1]
    return new_theta, log_jacobian


@kernel
def propose(block: Block, position: Array, responsibilities: Array, size: float, rng: Rng) -> tuple[Array, bool]:
    """Return a new position, and whether it is an independent draw rather than a Crank-Nicolson step.

    Both kinds are reversible for the block's proposal. The better that proposal fits, the larger `size` has become, and
    the more often an independent draw is tried.
    """
    is_independent = rng.random() < max(LEAST_INDEPENDENT_SHARE, size)
    if is_independent:
        probabilities = block.proposal.weights
        length = 1.0
    else:
        probabilities = responsibilities
        length = size * (SHORTEST_STEP_SHARE + (1.0 - SHORTEST_STEP_SHARE) * rng.random())
    return student.step(block.proposal, position, probabilities, length, rng), is_independent


@kernel
def centre_of(block: Block, component: int, field: Array) -> Array:
    """Return a copy of the field with the block at its mode for one component of the proposal."""
    mode = block.centres[component]
    centre = field.copy()
    for element in block.elements:
        centre[element] = mode[element]
    return centre
