"""The Metropolis-Hastings moves of the curves when the errors are independent."""

import math

import numpy as np

from zoo.models.richards.curve import RATE, SIZE, TIME
from zoo.models.richards.gibbs import blocks, regression
from zoo.models.richards.gibbs.coordinates import from_straight, to_straight
from zoo.models.richards.gibbs.independent import baseline, ridge
from zoo.models.richards.gibbs.independent.products import N_COLUMNS, N_ROWS, H, Y, log_likelihood, theta1_conditional
from zoo.models.richards.gibbs.independent.ridge import Target
from zoo.models.richards.gibbs.independent.state import Data, State, refresh_products, sigma2_of, unit_products
from zoo.models.richards.gibbs.population import (
    Curve,
    CurvePrior,
    Shape,
    copy_matrix,
    curve_of,
    draw_normal,
    draw_shape,
    log_normal,
    mean_curve,
    set_curve,
    shape_log_prior,
    shape_of,
    translated,
    with_size,
)
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.metropolis import accept_and_record

# A block makes four proposals in turn: straight, plain, straight again, and from the prior.
PROPOSALS = 4
IN_PLAIN_COORDINATES = 1
FROM_PRIOR = 3


@kernel
def _block_products(data: Data, state: State, members: Array, mean: Curve, shape: Shape, products: Array) -> float:
    """Write the products that a block would have if the shape of its `mean` curve became `shape`.

    Each member keeps its distance from the mean, so member i has the curve (mean.size + extra_size_i) h_i. The block is
    then like one unit of size mean.size, whose data are y_i - extra_size_i h_i for all the members. The rest of the log
    likelihood does not depend on mean.size, and is returned: it is the sum of `log_likelihood` at each extra_size_i.
    """
    if len(members) == 1:
        unit_products(data, state, members[0], shape, products)
        return 0.0

    for row in range(N_ROWS):
        for column in range(N_COLUMNS):
            products[row, column] = 0.0

    member_products = state.member_products
    extra_log_likelihood = 0.0
    for i in members:
        curve = translated(curve_of(state, i), mean, with_size(mean.size, shape))
        unit_products(data, state, i, shape_of(curve), member_products)
        extra_size = curve.size - mean.size
        extra_log_likelihood += log_likelihood(extra_size, member_products, sigma2_of(data, state, i))
        for row in range(N_ROWS):
            products[row, Y] -= extra_size * member_products[row, H]
            for column in range(N_COLUMNS):
                products[row, column] += member_products[row, column]
    return extra_log_likelihood


@kernel
def _update_mean_curve(
    data: Data,
    state: State,
    members: Array,
    target: Target,
    products: Array,
    extra_log_likelihood: float,
    scales: Array,
    accepted: Array,
    rng: Rng,
) -> tuple[Curve, float]:
    """Update the shape of a block's mean curve with theta1 integrated out, and then draw theta1.

    `products` and `extra_log_likelihood` are those of `_block_products` at the present shape, and `products` is kept
    up to date. The new mean curve is returned with the change in the log density.
    """
    prior = target.prior
    approximation = state.approximation
    proposed_products = state.proposed_products
    mean = mean_curve(state, members)
    shape = shape_of(mean)

    # `logp` has theta1 integrated out. Adding the conditional of theta1 gives the joint log density.
    logp = ridge.log_density(target, shape, products) + extra_log_likelihood
    old_joint_logp = logp + log_normal(mean.size, theta1_conditional(products, target.sigma2, prior.size))

    for k in range(PROPOSALS):
        # A random step size lets one tuned scale serve both the narrow and the wide parts of the ridge.
        step_size = min(1.0, scales[k] * math.exp(rng.standard_normal()))

        if k == FROM_PRIOR:
            proposal = draw_shape(prior, rng)
            proposal_extra = _block_products(data, state, members, mean, proposal, proposed_products)
            log_hastings = shape_log_prior(shape, prior) - shape_log_prior(proposal, prior)
        else:
            straight = k != IN_PLAIN_COORDINATES
            start = to_straight(shape, target.pivot) if straight else (shape.rate, shape.time, shape.eta)
            ridge.approximate(target, shape, products, straight, approximation)
            end = ridge.draw_step(start, approximation, step_size, rng)
            log_hastings = -ridge.step_log_density(start, end, approximation, step_size)

            proposal = from_straight(end, target.pivot, shape.rate) if straight else Shape(*end)
            proposal_extra = _block_products(data, state, members, mean, proposal, proposed_products)
            ridge.approximate(target, proposal, proposed_products, straight, approximation)
            log_hastings += ridge.step_log_density(end, start, approximation, step_size)

        proposal_logp = ridge.log_density(target, proposal, proposed_products) + proposal_extra
        if data.positive_rate and proposal.rate <= 0:
            proposal_logp = -np.inf
        if accept_and_record(proposal_logp - logp + log_hastings, accepted, k, rng):
            shape = proposal
            logp = proposal_logp
            copy_matrix(products, proposed_products)

    conditional = theta1_conditional(products, target.sigma2, prior.size)
    size = draw_normal(conditional, rng)
    new_joint_logp = logp + log_normal(size, conditional)
    # The model's logp is a density of each xi, and not of its logarithm.
    log_jacobian = len(members) * (mean.eta - shape.eta)
    return with_size(size, shape), new_joint_logp - old_joint_logp + log_jacobian


@kernel
def _move_block(
    data: Data, state: State, members: Array, prior: CurvePrior, scales: Array, accepted: Array, rng: Rng
) -> float:
    first = members[0]
    target = Target(prior, sigma2_of(data, state, first), data.pivot[first])

    if len(members) == 1:
        change = -baseline.integrate_out(data, state, first) if data.has_theta0 else 0.0
        products = state.products[first]
        curve, curve_change = _update_mean_curve(data, state, members, target, products, 0.0, scales, accepted, rng)
        set_curve(state, first, curve)
        if data.has_theta0:
            change += baseline.redraw(data, state, first, rng)
        return change + curve_change

    old_mean = mean_curve(state, members)
    products = np.empty((N_ROWS, N_COLUMNS))
    extra = _block_products(data, state, members, old_mean, shape_of(old_mean), products)
    new_mean, change = _update_mean_curve(data, state, members, target, products, extra, scales, accepted, rng)
    for i in members:
        set_curve(state, i, translated(curve_of(state, i), old_mean, new_mean))
        refresh_products(data, state, i)
    return change


_scan = blocks.build_scan(_move_block)


@kernel
def update_curves(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update the curves of each block with alpha and beta integrated out, and then draw alpha and beta."""
    return _scan(data, state, scales, accepted, rng)


@kernel
def move_all_units(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """For each theta, propose a stretch and then a shift of all the units, as `regression.propose_noncentred` does."""
    n_units = len(state.xi)
    sigma2 = state.sigma2[0]
    theta = np.empty((3, n_units))
    products = np.empty((n_units, N_ROWS, N_COLUMNS))

    total_change = 0.0
    for k in range(len(scales)):
        row = k // 2
        shift, log_stretch = regression.draw_shift_or_stretch(k, scales[k], rng)
        change, log_jacobian = regression.propose_noncentred(data.population, state, row, shift, log_stretch, theta)

        for i in range(n_units):
            if row == SIZE:
                copy_matrix(products[i], state.products[i])
            else:
                unit_products(data, state, i, Shape(theta[RATE, i], theta[TIME, i], math.log(state.xi[i])), products[i])
            change += log_likelihood(theta[SIZE, i], products[i], sigma2)
            change -= log_likelihood(state.theta[SIZE, i], state.products[i], sigma2)

        if accept_and_record(change + log_jacobian, accepted, k, rng):
            total_change += change
            regression.accept_noncentred(state, row, shift, log_stretch, theta)
            for i in range(n_units):
                copy_matrix(state.products[i], products[i])
    return total_change
