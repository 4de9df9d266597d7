"""The compiled moves of `hiv-svar` that hold the log rates fixed.

`zoo.numerics.sweep` says what a move's arguments are. Each move returns the change in the log density.
"""

import math

import numpy as np

from zoo.models.hiv.svar.gibbs import likelihood, priors
from zoo.models.hiv.svar.gibbs.likelihood import area_log_likelihood
from zoo.models.hiv.svar.gibbs.state import Data, State
from zoo.numerics import cholesky, leroux, normal, variance
from zoo.numerics.jit import FIRST, Array, Rng, inlined, kernel
from zoo.numerics.metropolis import accept_and_record, walk_logit
from zoo.numerics.vectors import copy_into, dot


@inlined
def refresh(data: Data, state: State) -> None:
    """Bring the residuals and the areas' statistics up to date with beta and W."""
    likelihood.fill_residuals(state.r, state.y, data.x, state.beta_std)
    likelihood.fill_statistics(
        state.log_precision, state.squares, state.area_w, data.w_limit, state.r, data.starts, data.gap
    )


@inlined
def proposed_statistics(data: Data, w: Array, r: Array) -> tuple[Array, Array]:
    """Return every area's log precision and sum of squares at a proposed W and residuals."""
    log_precision = np.empty(len(w))
    squares = np.empty(len(w))
    likelihood.fill_statistics(log_precision, squares, w, data.w_limit, r, data.starts, data.gap)
    return log_precision, squares


@inlined
def set_w(state: State, w: Array, log_precision: Array, squares: Array) -> None:
    """Accept a proposal for every area's W."""
    copy_into(state.area_w, w)
    copy_into(state.log_precision, log_precision)
    copy_into(state.squares, squares)


@kernel
def _whiten(white: Array, series: Array, slope: Array, inverse_sd: Array) -> None:
    white[0] = inverse_sd[0] * series[0]
    for cell in range(len(series) - 1):
        white[cell + 1] = inverse_sd[cell + 1] * (series[cell + 1] - slope[cell + 1] * series[cell])


@kernel
def beta(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw beta from its normal full conditional, by generalised least squares on the whitened series."""
    x = data.x
    starts = data.starts
    gap = data.gap
    w = state.area_w
    sigma2 = state.sigma2[0]
    n_coefficients, n_cells = x.shape

    slope = np.empty(n_cells)
    inverse_sd = np.empty(n_cells)
    for i in data.seen:
        rho, complement = likelihood.link(w[i], data.w_limit)
        for cell in range(starts[i], starts[i + 1]):
            slope[cell], cell_variance = likelihood.transition(rho, complement, gap[cell])
            inverse_sd[cell] = 1.0 if gap[cell] == 1 else 1.0 / math.sqrt(cell_variance)

    white_y = np.empty(n_cells)
    _whiten(white_y, state.y, slope, inverse_sd)

    white_x = np.empty((n_coefficients, n_cells))
    precision = np.empty((n_coefficients, n_coefficients))
    linear = np.empty(n_coefficients)
    for j in range(n_coefficients):
        _whiten(white_x[j], x[j], slope, inverse_sd)
        linear[j] = dot(white_x[j], white_y) / sigma2
        for k in range(j + 1):
            precision[j, k] = precision[k, j] = dot(white_x[j], white_x[k]) / sigma2
        precision[j, j] += 1.0 / data.prior.beta_variance

    logp_change = normal.redraw(precision, linear, state.beta_std, rng)
    refresh(data, state)
    return logp_change


@kernel
def sigma2(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw sigma2 from its inverse-gamma full conditional."""
    total_squares = 0.0
    for squares in state.squares:
        total_squares += squares
    shape = data.prior.sigma2_shape + len(state.r) / 2
    scale = data.prior.sigma2_scale + total_squares / 2
    return variance.redraw(shape, scale, state.sigma2, FIRST, rng)


@kernel
def tau2(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw tau2 from its inverse-gamma full conditional."""
    shape, scale = priors.tau2_conditional(data.prior, data.graph.edges, state.W, state.lam[0])
    return variance.redraw(shape, scale, state.tau2, FIRST, rng)


@kernel
def w_common(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update the one W of all areas by random-walk Metropolis."""
    old = state.W[0]
    new = old + scales[0] * rng.standard_normal()
    w = np.full(len(state.area_w), new)
    log_precision, squares = proposed_statistics(data, w, state.r)

    logp_change = priors.normal_logp_change(old, new, 1.0 / state.tau2[0], 0.0)
    logp_change += likelihood.log_likelihood(log_precision, squares, state.sigma2[0])
    logp_change -= likelihood.log_likelihood(state.log_precision, state.squares, state.sigma2[0])
    if not accept_and_record(logp_change, accepted, FIRST, rng):
        return 0.0
    set_w(state, w, log_precision, squares)
    return logp_change


@kernel
def w_by_area(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update the W of each area with data by random-walk Metropolis, given its neighbours.

    The proposal's SD is the area's scale times a rough conditional SD. Neither depends on the area's own W, so the
    proposal is symmetric.
    """
    starts = data.starts
    gap = data.gap
    information = data.information
    neighbour_starts = data.graph.neighbour_starts
    neighbours = data.graph.neighbours
    w = state.area_w
    r = state.r
    log_precision = state.log_precision
    squares = state.squares
    sigma2 = state.sigma2[0]
    tau2 = state.tau2[0]
    lam = state.lam[0]

    total_change = 0.0
    for k, i in enumerate(data.seen):
        precision, linear = priors.given_neighbours(w, neighbour_starts, neighbours, i, tau2, lam)
        new = w[i] + scales[k] * rng.standard_normal() / math.sqrt(precision + information[i])
        new_log_precision, new_squares = likelihood.area_statistics(new, data.w_limit, r, gap, starts[i], starts[i + 1])

        logp_change = priors.normal_logp_change(w[i], new, precision, linear)
        logp_change += area_log_likelihood(new_log_precision - log_precision[i], new_squares - squares[i], sigma2)
        if accept_and_record(logp_change, accepted, k, rng):
            w[i] = new
            log_precision[i] = new_log_precision
            squares[i] = new_squares
            total_change += logp_change
    return total_change


@kernel
def w_unseen(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Draw the W of all areas without data from their joint full conditional, which is that of the prior.

    With u for the unseen areas and s for the seen ones::

        W_u | W_s ~ N(-Q_uu^-1 Q_us W_s, tau2 Q_uu^-1)
    """
    graph = data.graph
    unseen = data.unseen
    w = state.area_w
    tau2 = state.tau2[0]
    lam = state.lam[0]

    # With the unseen W at zero, the sums over neighbours count only the seen areas.
    old = np.empty(len(unseen))
    for k, i in enumerate(unseen):
        old[k] = w[i]
        w[i] = 0.0

    diagonal = np.empty(len(unseen))
    linear = np.empty(len(unseen))
    for k, i in enumerate(unseen):
        diagonal[k], linear[k] = priors.given_neighbours(w, graph.neighbour_starts, graph.neighbours, i, tau2, lam)

    pattern = data.unseen_pattern
    factor, _ = cholesky.factorise(pattern, diagonal, np.full(len(pattern.edge_slots), -lam / tau2))
    new, logp_change = cholesky.redraw(pattern, factor, linear, old, rng)
    for k, i in enumerate(unseen):
        w[i] = new[k]
    return logp_change


@kernel
def w_by_component(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Shift all the W of each connected component by one amount, with a Metropolis decision for each component.

    Only the part (1 - lam) I of Q resists such a shift, so single-site updates make it very slowly when lam is near 1.
    The components are independent given the other variables, which is why each can have its own decision.
    """
    component = data.graph.component
    information = data.information
    w = state.area_w
    log_precision = state.log_precision
    squares = state.squares
    sigma2 = state.sigma2[0]
    prior_precision = (1.0 - state.lam[0]) / state.tau2[0]
    n_components = len(scales)

    shift_precision = np.zeros(n_components)
    for i, k in enumerate(component):
        shift_precision[k] += prior_precision + information[i]
    shift = np.empty(n_components)
    for k in range(n_components):
        shift[k] = scales[k] * rng.standard_normal() / math.sqrt(shift_precision[k])

    new = np.empty(len(w))
    for i, k in enumerate(component):
        new[i] = w[i] + shift[k]
    new_log_precision, new_squares = proposed_statistics(data, new, state.r)

    logp_change = np.zeros(n_components)
    for i, k in enumerate(component):
        logp_change[k] += priors.normal_logp_change(w[i], new[i], prior_precision, 0.0)
        logp_change[k] += area_log_likelihood(
            new_log_precision[i] - log_precision[i], new_squares[i] - squares[i], sigma2
        )

    total_change = 0.0
    for k in range(n_components):
        if accept_and_record(logp_change[k], accepted, k, rng):
            total_change += logp_change[k]
    for i, k in enumerate(component):
        if accepted[k]:
            w[i] = new[i]
            log_precision[i] = new_log_precision[i]
            squares[i] = new_squares[i]
    return total_change


@kernel
def rescale(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Multiply tau2 by c^2, and W's departures from its components' means by c.

    The Jacobian is c^2 for tau2, and c^(areas - components) for W.
    """
    graph = data.graph
    w = state.area_w
    sigma2 = state.sigma2[0]
    lam = state.lam[0]
    n_components = len(graph.component_size)

    component_mean = np.zeros(n_components)
    for i, k in enumerate(graph.component):
        component_mean[k] += w[i] / graph.component_size[k]

    log_c = scales[0] * rng.standard_normal()
    c = math.exp(log_c)
    new_tau2 = c * c * state.tau2[0]
    new = np.empty(len(w))
    for i, k in enumerate(graph.component):
        new[i] = component_mean[k] + c * (w[i] - component_mean[k])
    log_precision, squares = proposed_statistics(data, new, state.r)

    logp_change = priors.log_prior_w_and_tau2(data.prior, graph.edges, new, new_tau2, lam)
    logp_change -= priors.log_prior_w_and_tau2(data.prior, graph.edges, w, state.tau2[0], lam)
    logp_change += likelihood.log_likelihood(log_precision, squares, sigma2)
    logp_change -= likelihood.log_likelihood(state.log_precision, state.squares, sigma2)
    log_jacobian = (2 + len(w) - n_components) * log_c
    if not accept_and_record(logp_change + log_jacobian, accepted, FIRST, rng):
        return 0.0

    state.tau2[0] = new_tau2
    set_w(state, new, log_precision, squares)
    return logp_change


@kernel
def lam_and_tau2(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update lam by Metropolis on the logit scale with tau2 integrated out, and then draw tau2.

    p(lam | W) is proportional to p(lam) |Q(lam)|^(1/2) scale^-shape, with the shape and the scale of tau2's
    inverse-gamma full conditional.
    """
    graph = data.graph
    prior = data.prior
    old = state.lam[0]
    new, log_jacobian = walk_logit(old, scales[0] * rng.standard_normal())
    shape, scale = priors.tau2_conditional(prior, graph.edges, state.W, old)
    _, new_scale = priors.tau2_conditional(prior, graph.edges, state.W, new)

    marginal_change = priors.log_prior_lam(prior, new) - priors.log_prior_lam(prior, old)
    marginal_change += 0.5 * (leroux.logdet(graph, new) - leroux.logdet(graph, old))
    marginal_change -= shape * math.log(new_scale / scale)

    # The decision uses only lam's marginal. The change that is returned is in the joint density, which is that marginal
    # times tau2's conditional.
    logp_change = -variance.log_density(state.tau2[0], shape, scale)
    if accept_and_record(marginal_change + log_jacobian, accepted, FIRST, rng):
        state.lam[0] = new
        scale = new_scale
        logp_change += marginal_change

    # Draw tau2 ~ IG(shape, scale), given whichever lam was kept.
    state.tau2[0] = scale / rng.standard_gamma(shape)
    return logp_change + variance.log_density(state.tau2[0], shape, scale)
