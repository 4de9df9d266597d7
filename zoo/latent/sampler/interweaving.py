"""Cheap updates for groups with so few counts that the Gaussian approximation is poor.

The joint block update then hardly moves the groups' standard deviations. This move repeats three updates, none of which
needs a factorisation:

1. Each group's effect gets a Langevin proposal of its own. One pass over the rows serves a whole batch of groups.
2. The hyperparameters get centred updates, given the effects.
3. The scales get non-centred updates, which multiply a batch's effects and its standard deviation by one factor. A last
   update multiplies all the batches and the coefficients too, since in a logistic model they grow together.

The second and third are the interweaving of Yu and Meng (2011), "To center or not to center". For the rescaling see Liu
and Sabatti (2000), "Generalised Gibbs sampler and multigrid Monte Carlo for Bayesian computation".

The first and third updates are Metropolis-adjusted Langevin steps, and the second is slice sampling. The effects of a
batch are conditionally independent, so each is accepted separately. A rescaling is proposed on the log of its factor,
so its acceptance ratio needs only the Jacobian and the forward and backward proposal densities.
"""

import math

import numpy as np

from zoo.latent import observations
from zoo.latent.observations import Rows, rows_at
from zoo.latent.sampler.data import Data, State
from zoo.latent.sampler.density import hyperparameters_logp, prior_squares, weights_at
from zoo.latent.sampler.design import design_times
from zoo.latent.sampler.slice_updates import slice_each
from zoo.numerics import metropolis
from zoo.numerics.jit import Array, Rng, inlined, kernel, vectorised
from zoo.numerics.vectors import add_scaled, copy_into, dot, sum_of

# The entries of `accepted`. Neither has a scale that adapts.
GROUPS = 0
RESCALINGS = 1

# A proposal is autoregressive around the mode of a local normal approximation (a Crank-Nicolson Langevin step), with
# the coefficient 1 - relaxation. A relaxation of 1 is an independent draw, and a larger one is overrelaxed. Short steps
# escape from where the approximation is bad.
LEAST_GROUP_RELAXATION = 0.6
MOST_GROUP_RELAXATION = 1.4
RESCALING_RELAXATION = 1.6


@kernel
def interweave(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make the three updates several times over, and return the change in the log density."""
    density = data.density
    groups = data.groups
    theta, field, _ = state
    row_precision = weights_at(density, theta)[-1]
    rows = rows_at(design_times(density.design, field))
    proposed = rows_at(rows.predictor.copy())
    observations.fill(density.observations, row_precision, rows)

    batches = len(groups.scales)
    group_acceptance = 0.0
    rescaling_acceptance = 0.0
    change = 0.0
    for _ in range(groups.repeats):
        weights = weights_at(density, theta)
        for batch in range(batches):
            batch_change, acceptance = _update_groups(data, batch, weights, field, rows, proposed, rng)
            change += batch_change
            group_acceptance += acceptance

        squares = prior_squares(density, field)
        change += slice_each(density, theta, groups.hyperparameters, squares, rows.predictor, rng)

        # `squares` stays true of the unbatched terms, which only the last rescaling changes.
        for batch in range(batches + 1):
            batch_change, is_accepted = _rescale(data, batch, state, squares, rows, proposed, rng)
            change += batch_change
            rescaling_acceptance += is_accepted

    accepted[GROUPS] = group_acceptance / (groups.repeats * batches)
    accepted[RESCALINGS] = rescaling_acceptance / (groups.repeats * (batches + 1))
    return change


@inlined
def _proposal_logp(step: float, grad: float, precision: float, relaxation: float) -> float:
    """Return the log density of a Langevin step, without its normalising constant."""
    return -0.5 * (precision * step - relaxation * grad) ** 2 / (precision * relaxation * (2.0 - relaxation))


@inlined
def _draw_step(grad: float, precision: float, relaxation: float, rng: Rng) -> float:
    """Draw a Langevin step from a point with this gradient, for a target of about this precision."""
    noise = math.sqrt(precision * relaxation * (2.0 - relaxation)) * rng.standard_normal()
    return (relaxation * grad + noise) / precision


@kernel
def _conditional_prior(data: Data, batch: int, weights: Array, field: Array) -> tuple[Array, Array]:
    """Return the gradient of the log prior and the diagonal of its precision, in the elements of a batch's term."""
    prior = data.density.prior
    starts, columns, values = prior.roots
    weight_index = prior.weight_index
    grad = np.zeros(len(field))
    precision = np.zeros(len(field))

    first_root, stop_root = data.groups.root_ranges[batch]
    for root in range(first_root, stop_root):
        weight = weights[weight_index[root]]
        total = 0.0
        for entry in range(starts[root], starts[root + 1]):
            total += values[entry] * field[columns[entry]]
        for entry in range(starts[root], starts[root + 1]):
            grad[columns[entry]] -= weight * values[entry] * total
            precision[columns[entry]] += weight * values[entry] ** 2
    return grad, precision


@kernel
def _update_groups(
    data: Data, batch: int, weights: Array, field: Array, rows: Rows, proposed: Rows, rng: Rng
) -> tuple[float, float]:
    """Update each effect of a batch, and return the change in the log density and the share that was accepted."""
    groups = data.groups
    elements = groups.elements[groups.starts[batch] : groups.starts[batch + 1]]
    information = groups.information[groups.starts[batch] : groups.starts[batch + 1]]
    group_of_row = groups.group_of_row[batch]
    covariate = groups.covariate[batch]
    predictor, logp, grad, curvature = rows
    new_predictor, new_logp, new_grad, new_curvature = proposed

    prior_grad, prior_precision = _conditional_prior(data, batch, weights, field)
    group_grad = np.zeros(len(elements))
    for row, group in enumerate(group_of_row):
        group_grad[group] += covariate[row] * grad[row]

    # The precision of a proposal does not depend on the effect, so its normalising constant cancels.
    relaxation = LEAST_GROUP_RELAXATION + (MOST_GROUP_RELAXATION - LEAST_GROUP_RELAXATION) * rng.random()
    steps = np.empty(len(elements))
    for group, element in enumerate(elements):
        precision = information[group] + prior_precision[element]
        steps[group] = _draw_step(group_grad[group] + prior_grad[element], precision, relaxation, rng)

    for row, group in enumerate(group_of_row):
        new_predictor[row] = predictor[row] + covariate[row] * steps[group]
    observations.fill(data.density.observations, weights[-1], proposed)
    changes = np.zeros(len(elements))
    new_group_grad = np.zeros(len(elements))
    for row, group in enumerate(group_of_row):
        changes[group] += new_logp[row] - logp[row]
        new_group_grad[group] += covariate[row] * new_grad[row]

    is_accepted = np.empty(len(elements), np.bool_)
    total_change = 0.0
    acceptances = 0
    for group, element in enumerate(elements):
        step = steps[group]
        precision = information[group] + prior_precision[element]
        new_prior_grad = prior_grad[element] - prior_precision[element] * step
        change = changes[group] + 0.5 * step * (prior_grad[element] + new_prior_grad)
        forward = _proposal_logp(step, group_grad[group] + prior_grad[element], precision, relaxation)
        backward = _proposal_logp(-step, new_group_grad[group] + new_prior_grad, precision, relaxation)

        is_accepted[group] = metropolis.accept(change + backward - forward, rng)
        if is_accepted[group]:
            field[element] += step
            total_change += change
            acceptances += 1

    for row, group in enumerate(group_of_row):
        if is_accepted[group]:
            predictor[row] = new_predictor[row]
            logp[row] = new_logp[row]
            grad[row] = new_grad[row]
            curvature[row] = new_curvature[row]
    return total_change, acceptances / len(elements)


@vectorised
def _information(curvature: Array, direction: Array) -> float:
    total = 0.0
    for row in range(len(direction)):
        total += curvature[row] * direction[row] * direction[row]
    return total


@kernel
def _rescale(
    data: Data, batch: int, state: State, squares: Array, rows: Rows, proposed: Rows, rng: Rng
) -> tuple[float, bool]:
    """Multiply a batch and its standard deviation by one factor.

    If `batch` equals the number of batches, rescale all the batches, their SDs and the small unbatched terms together.
    A batch's prior keeps its quadratic form under this change, but that of the unbatched terms does not. Returns the
    change in the log density, and whether the factor was accepted.
    """
    density = data.density
    groups = data.groups
    theta, field, _ = state
    weights = weights_at(density, theta)

    # `part` is what the rescaled elements add to each predictor.
    part = rows.predictor.copy()
    if batch < len(groups.scales):
        elements = groups.elements[groups.starts[batch] : groups.starts[batch + 1]]
        indices = groups.scales[batch : batch + 1]
        covariate = groups.covariate[batch]
        for row, group in enumerate(groups.group_of_row[batch]):
            part[row] = covariate[row] * field[elements[group]]
        unbatched_size = 0
        unbatched_form = 0.0
    else:
        elements = groups.elements
        indices = groups.scales
        add_scaled(part, -1.0, design_times(groups.unscaled_design, field))
        unbatched_size = len(elements) - groups.starts[batch]
        unbatched_form = 0.0
        for k in groups.unbatched_weights:
            unbatched_form += weights[k] * squares[k]

    # The proposal is for the factor's log. The scales' own priors are taken to add a precision of 1.
    grad = dot(rows.grad, part) + unbatched_size - unbatched_form
    precision = _information(rows.curvature, part) + 2.0 * unbatched_form + 1.0
    step = _draw_step(grad, precision, RESCALING_RELAXATION, rng)
    factor = math.exp(step)

    # A scale stands for the precision scale ** power, which the rescaling divides by the factor's square.
    new_theta = theta.copy()
    log_jacobian = step * len(elements)
    for index in indices:
        log_multiple = -2.0 * step / density.hyperparameters[index]["scale_power"]
        new_theta[index] *= math.exp(log_multiple)
        log_jacobian += log_multiple

    copy_into(proposed.predictor, rows.predictor)
    add_scaled(proposed.predictor, factor - 1.0, part)
    observations.fill(density.observations, weights[-1], proposed)
    new_unbatched_form = factor * factor * unbatched_form
    change = sum_of(proposed.logp) - sum_of(rows.logp) - 0.5 * (new_unbatched_form - unbatched_form)
    change += hyperparameters_logp(density, new_theta, indices) - hyperparameters_logp(density, theta, indices)

    new_grad = factor * dot(proposed.grad, part) + unbatched_size - new_unbatched_form
    new_precision = factor * factor * _information(proposed.curvature, part) + 2.0 * new_unbatched_form + 1.0
    forward = _proposal_logp(step, grad, precision, RESCALING_RELAXATION) + 0.5 * math.log(precision)
    backward = _proposal_logp(-step, new_grad, new_precision, RESCALING_RELAXATION) + 0.5 * math.log(new_precision)
    if not metropolis.accept(change + log_jacobian + backward - forward, rng):
        return 0.0, False

    copy_into(theta, new_theta)
    for element in elements:
        field[element] *= factor
    copy_into(rows.predictor, proposed.predictor)
    copy_into(rows.logp, proposed.logp)
    copy_into(rows.grad, proposed.grad)
    copy_into(rows.curvature, proposed.curvature)
    return change, True
