"""The start of a chain, which is more widely spread than the posterior so that R-hat can show a failure to mix."""

import numpy as np

from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.data import State
from zoo.latent.sampler.laplace import surrogate_of
from zoo.latent.sampler.scheme import GROUPS, SHARED, Anchor, Scheme
from zoo.numerics import student

# The SD, on the log or logit scale, of the start of a hyperparameter that has no fitted proposal.
START_SD = 0.7

# Other hyperparameters start uniformly within this many scales of a component of their proposal.
START_RANGE = 3.0

# The last columns of the Cholesky factor are the field's broadest directions. This many start twice as widely spread.
OVERDISPERSED_COLUMNS = 20

# At a start, the rows' gradients exceed their usual sizes by at most this in all.
LARGEST_EXCESS_GRAD = 5.0

# A start that is too steep keeps each of these shares of its distance from the anchor in turn.
SHARES_OF_DISTANCE = (1.0, 0.7, 0.5, 0.3, 0.1)


def dispersed_state(scheme: Scheme, rng: np.random.Generator) -> State:
    """Draw hyperparameters that are about twice as widely spread as the posterior, and a field that suits them.

    From far away, a chain can fall into a trap that has no mass, such as a correlation near -1 at which an effect
    vanishes. A chain therefore starts only at those components of a proposal that have some mass.
    """
    assembly = scheme.assembly
    position = assembly.position_of(assembly.starts[0]) + rng.normal(0.0, START_SD, len(assembly.keys))
    centres = []
    for block in scheme.blocks.values():
        proposal = block.proposal
        component = rng.choice(np.flatnonzero(proposal.weights > student.LEAST_WEIGHT))
        offset = proposal.roots[component] @ rng.uniform(-START_RANGE, START_RANGE, len(block.hyperparameters))
        position[block.hyperparameters] = proposal.means[component] + offset
        centres.append(block.centres[component])

    theta = assembly.theta_at(position)
    field = draw_field(scheme, theta, centres[0], rng)
    if scheme.anchor is not None:
        return _within_reach(assembly, scheme.anchor, position, field)
    if assembly.noise is None:
        return State(theta, field, np.empty(0))

    # The noise is drawn given the field and the pseudo-observations.
    pseudo = scheme.pseudo_observations
    row_precision = assembly.row_precision(theta)
    growth = row_precision / pseudo.row_precision
    share = pseudo.noise_share / (pseudo.noise_share + (1 - pseudo.noise_share) * growth)
    noise = rng.normal(share * (pseudo.value - assembly.design @ field), np.sqrt((1 - share) / row_precision))
    return State(theta, field, noise)


def draw_field(scheme: Scheme, theta: np.ndarray, field: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw each block in turn from its Gaussian approximation, with its broadest directions overdispersed."""
    for name, block in scheme.blocks.items():
        if name in (SHARED, GROUPS):
            continue
        normals = rng.standard_normal(len(block.elements))
        columns = len(block.pattern.starts) - 1
        normals[max(columns - OVERDISPERSED_COLUMNS, 0) : columns] *= 2

        surrogate = surrogate_of(scheme.assembly.density, block, scheme.statistics, scheme.groups)
        mode, [deviation] = surrogate.mode_and_deviations(theta, field, normals[None])
        field = mode + deviation
    return field


def _within_reach(assembly: Assembly, anchor: Anchor, position: np.ndarray, field: np.ndarray) -> State:
    """Return the start, after moving it towards the anchor until HMC can leave it.

    A normal draw can give a zero count an enormous mean, from which every trajectory would diverge.
    """
    anchor_position = assembly.position_of(anchor.theta)
    for share in SHARES_OF_DISTANCE:
        nearer_field = anchor.field + share * (field - anchor.field)
        with np.errstate(over="ignore", invalid="ignore"):
            grad, _ = assembly.likelihood.derivatives(assembly.design @ nearer_field, anchor.likelihood_parameters)
            excess = np.sum((np.abs(grad) - anchor.usual_grads).clip(min=0.0))
        if excess <= LARGEST_EXCESS_GRAD:
            theta = assembly.theta_at(anchor_position + share * (position - anchor_position))
            return State(theta, nearer_field, np.empty(0))
    return State(anchor.theta.copy(), anchor.field.copy(), np.empty(0))
