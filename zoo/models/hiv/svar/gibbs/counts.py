"""The compiled moves of `hiv-svar` that change the latent log rates of the Poisson level.

Where counts are small, the log rates pin W down far more than the data do. So W mixes only as fast as the log rates,
and the larger moves of W take the log rates along. `smoother` has the Gaussian approximation that makes that possible.
"""

import math

import numpy as np

from zoo.models.hiv.svar.gibbs import likelihood, moves, priors, smoother
from zoo.models.hiv.svar.gibbs.likelihood import area_log_likelihood
from zoo.models.hiv.svar.gibbs.state import Data, State
from zoo.numerics import slices, variance
from zoo.numerics.jit import FIRST, Array, Rng, inlined, kernel
from zoo.numerics.metropolis import accept_and_record
from zoo.numerics.poisson import count_at, count_logp

# The smooth part of W drifts slowly, and a pass over W costs little beside a pass over the log rates.
W_PASSES = 12

# The place among the scales of `open_levels` of the proposal that leaves W alone.
LEVEL_ALONE = 0

# The proposals of `carried`.
SHIFT = 0
STRETCH = 1

# A normal that covers the values of W that data can tell apart.
PLAUSIBLE_W_MEAN = 1.5
PLAUSIBLE_W_SD = 2.0


@kernel
def _set_residuals(state: State, new_r: Array, first: int, end: int) -> None:
    """Accept new residuals for a run of cells, and move their log rates by as much."""
    r = state.r
    y = state.y
    log_rate = state.log_rate
    for cell in range(first, end):
        change = new_r[cell] - r[cell]
        log_rate[cell] += change
        y[cell] += change
        r[cell] = new_r[cell]


@kernel
def _count_log_likelihood(data: Data, mean: Array, r: Array, first: int, end: int) -> float:
    """Return the log-likelihood of the counts of a run of cells whose log rates are mean + r."""
    observed = data.counts.observed
    total = 0.0
    for cell in range(first, end):
        total += count_logp(count_at(observed, cell), mean[cell] + r[cell])
    return total


@inlined
def _pseudo_log_likelihood(value: Array, precision: Array, mean: Array, r: Array, first: int, end: int) -> float:
    total = 0.0
    for cell in range(first, end):
        total -= 0.5 * precision[cell] * (value[cell] - mean[cell] - r[cell]) ** 2
    return total


@kernel
def w_by_area_repeatedly(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Make several passes of `moves.w_by_area`."""
    logp_change = 0.0
    for _ in range(W_PASSES):
        logp_change += moves.w_by_area(data, state, scales, accepted, rng)
    return logp_change


@inlined
def _log_ratio_at(angle: float, context: tuple[Data, Array, Array, Array, Array, Array, int, int]) -> float:
    """Put the ellipse's point at this angle in `new_r`, and return its log ratio of the two likelihoods."""
    data, mean, r, centre, auxiliary, new_r, first, end = context
    cos = math.cos(angle)
    sin = math.sin(angle)
    for cell in range(first, end):
        new_r[cell] = centre[cell] + (r[cell] - centre[cell]) * cos + auxiliary[cell] * sin

    pseudo = _pseudo_log_likelihood(data.counts.pseudo_value, data.counts.pseudo_precision, mean, new_r, first, end)
    return _count_log_likelihood(data, mean, new_r, first, end) - pseudo


_search_ellipse = kernel(slices.elliptical(_log_ratio_at))


@kernel
def log_rates(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update each area's series by elliptical slice sampling.

    The method needs a target that is a normal density times a remainder. The full conditional of the residuals is::

        Gaussian approximation(r) * p(counts | r) / p(pseudo-observations | r)

    So the ellipse comes from the approximation, and the slice is that of the ratio of the two likelihoods.
    """
    starts = data.starts
    gap = data.gap
    pseudo_value = data.counts.pseudo_value
    pseudo_precision = data.counts.pseudo_precision
    w = state.area_w
    r = state.r
    squares = state.squares
    sigma2 = state.sigma2[0]

    approximation = smoother.new_approximation(state)
    mean = approximation.mean
    centre = np.empty(len(r))
    auxiliary = np.empty(len(r))
    new_r = np.empty(len(r))

    logp_change = 0.0
    for i in data.seen:
        first = starts[i]
        end = starts[i + 1]

        # The ellipse is centred on the approximation's mean, and passes through r and a draw from the approximation.
        smoother.fit_area(approximation, data, i, w[i], sigma2)
        centre_value = 0.0
        deviation = 0.0
        for cell in range(first, end):
            centre_value = approximation.slope[cell] * centre_value + approximation.shift[cell]
            deviation = approximation.slope[cell] * deviation + approximation.sd[cell] * rng.standard_normal()
            centre[cell] = centre_value
            auxiliary[cell] = deviation

        current = _count_log_likelihood(data, mean, r, first, end)
        threshold = current - _pseudo_log_likelihood(pseudo_value, pseudo_precision, mean, r, first, end)
        threshold -= rng.standard_exponential()
        _, log_ratio = _search_ellipse(threshold, (data, mean, r, centre, auxiliary, new_r, first, end), rng)

        proposed = log_ratio + _pseudo_log_likelihood(pseudo_value, pseudo_precision, mean, new_r, first, end)
        _set_residuals(state, new_r, first, end)
        _, new_squares = likelihood.area_statistics(w[i], data.w_limit, r, gap, first, end)
        logp_change += proposed - current - 0.5 * (new_squares - squares[i]) / sigma2
        squares[i] = new_squares
    return logp_change


@kernel
def open_levels(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Shift the whole series of each area that has almost no known cases, by two Metropolis proposals.

    Little but the prior bounds such an area's log rates from below, and their stationary SD grows fast with W.

    1. The first proposal adds a normal multiple of that SD to every residual. It is symmetric.
    2. The second is a random walk on the area's W, which multiplies the SD by `sd_ratio`. The first residual is
       multiplied by `sd_ratio` too, and the others are shifted by as much as the first, so the Jacobian is `sd_ratio`.
       The scheme leaves this proposal out, by giving only one scale, if rho is common.
    """
    starts = data.starts
    gap = data.gap
    limit = data.w_limit
    neighbour_starts = data.graph.neighbour_starts
    neighbours = data.graph.neighbours
    w = state.area_w
    r = state.r
    log_precision = state.log_precision
    squares = state.squares
    sigma2 = state.sigma2[0]
    tau2 = state.tau2[0]
    lam = state.lam[0]
    mean = smoother.new_approximation(state).mean
    new_r = np.empty(len(r))

    total_change = 0.0
    for i in data.counts.open_areas:
        first = starts[i]
        end = starts[i + 1]
        current = _count_log_likelihood(data, mean, r, first, end)

        for proposal in range(len(scales)):
            jump = scales[proposal] * rng.standard_normal()
            _, complement = likelihood.link(w[i], limit)
            if proposal == LEVEL_ALONE:
                new_w = w[i]
                sd_ratio = 1.0
                shift = jump * math.sqrt(sigma2 / complement)
                logp_change = 0.0
            else:
                precision, linear = priors.given_neighbours(w, neighbour_starts, neighbours, i, tau2, lam)
                new_w = w[i] + jump / math.sqrt(precision)
                _, new_complement = likelihood.link(new_w, limit)
                sd_ratio = math.sqrt(complement / new_complement)
                shift = (sd_ratio - 1.0) * r[first]
                logp_change = priors.normal_logp_change(w[i], new_w, precision, linear)

            for cell in range(first, end):
                new_r[cell] = r[cell] + shift
            proposed = _count_log_likelihood(data, mean, new_r, first, end)
            new_log_precision, new_squares = likelihood.area_statistics(new_w, limit, new_r, gap, first, end)
            logp_change += proposed - current
            logp_change += area_log_likelihood(new_log_precision - log_precision[i], new_squares - squares[i], sigma2)

            log_jacobian = math.log(sd_ratio)
            if accept_and_record(logp_change + log_jacobian, accepted, proposal, rng):
                w[i] = new_w
                log_precision[i] = new_log_precision
                squares[i] = new_squares
                _set_residuals(state, new_r, first, end)
                current = proposed
                total_change += logp_change
    return total_change


@kernel
def _log_mixture_density(mean_w: float, prior_sd: float) -> float:
    """Return the log density, up to a constant, with which `small_components` proposes a mean W."""
    from_prior = math.exp(-0.5 * (mean_w / prior_sd) ** 2) / prior_sd
    from_plausible = math.exp(-0.5 * ((mean_w - PLAUSIBLE_W_MEAN) / PLAUSIBLE_W_SD) ** 2) / PLAUSIBLE_W_SD
    return math.log(from_prior + from_plausible)


@kernel
def small_components(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Propose each small component's mean W afresh, with new log rates from the Gaussian approximation.

    That mean may lie where the component's data put it, or anywhere beyond `data.w_limit`, where the likelihood is
    flat. The proposal is an equal mixture of the mean's prior and of a normal over the plausible values, so the chain
    jumps between the two regions. The departures of W from the mean stay as they are.
    """
    starts = data.starts
    small_starts = data.counts.small_starts
    w = state.area_w
    r = state.r
    sigma2 = state.sigma2[0]
    approximation = smoother.new_approximation(state)
    new_r = np.empty(len(r))
    new_log_precision = np.empty(len(w))
    new_squares = np.empty(len(w))

    total_change = 0.0
    for k in range(len(small_starts) - 1):
        areas = data.counts.small_areas[small_starts[k] : small_starts[k + 1]]
        old_mean = 0.0
        for i in areas:
            old_mean += w[i] / len(areas)

        # A constant is an eigenvector of Q(lam), with eigenvalue 1 - lam. So in the prior the mean is independent of
        # the departures, and has this SD.
        prior_sd = math.sqrt(state.tau2[0] / ((1.0 - state.lam[0]) * len(areas)))
        if rng.random() < 0.5:
            new_mean = prior_sd * rng.standard_normal()
        else:
            new_mean = PLAUSIBLE_W_MEAN + PLAUSIBLE_W_SD * rng.standard_normal()
        shift = new_mean - old_mean
        logp_change = priors.normal_logp_change(old_mean, new_mean, 1.0 / prior_sd**2, 0.0)
        log_hastings = _log_mixture_density(old_mean, prior_sd) - _log_mixture_density(new_mean, prior_sd)

        for i in areas:
            first = starts[i]
            end = starts[i + 1]

            # The density with which the reverse move would propose the current residuals.
            log_hastings -= smoother.fit_area(approximation, data, i, w[i], sigma2)
            for cell in range(first, end):
                log_hastings -= 0.5 * smoother.standardised(approximation, cell, r) ** 2

            # The new residuals, and their density.
            log_hastings += smoother.fit_area(approximation, data, i, w[i] + shift, sigma2)
            residual = 0.0
            for cell in range(first, end):
                u = rng.standard_normal()
                residual = smoother.next_residual(approximation, cell, residual, u)
                new_r[cell] = residual
                log_hastings += 0.5 * u * u

            log_precision, squares = likelihood.area_statistics(w[i] + shift, data.w_limit, new_r, data.gap, first, end)
            new_log_precision[i] = log_precision
            new_squares[i] = squares
            logp_change += area_log_likelihood(log_precision, squares, sigma2)
            logp_change -= area_log_likelihood(state.log_precision[i], state.squares[i], sigma2)
            logp_change += _count_log_likelihood(data, approximation.mean, new_r, first, end)
            logp_change -= _count_log_likelihood(data, approximation.mean, r, first, end)

        if accept_and_record(logp_change + log_hastings, accepted, k, rng):
            total_change += logp_change
            for i in areas:
                w[i] += shift
                state.log_precision[i] = new_log_precision[i]
                state.squares[i] = new_squares[i]
                _set_residuals(state, new_r, starts[i], starts[i + 1])
    return total_change


@kernel
def _log_prior(data: Data, w: Array, sigma2: float, tau2: float, lam: float) -> float:
    """Return the log prior of W, tau2 and sigma2, with the power of sigma2 that normalises the AR(1) density."""
    prior = data.prior
    logp = variance.log_density(sigma2, prior.sigma2_shape, prior.sigma2_scale) - 0.5 * len(data.gap) * math.log(sigma2)
    return logp + priors.log_prior_w_and_tau2(prior, data.graph.edges, w, tau2, lam)


@kernel
def _mean_log_complement(data: Data, w: Array) -> float:
    """Return the mean of log(1 - rho^2) over the areas with data."""
    total = 0.0
    for i in data.seen:
        _, complement = likelihood.link(w[i], data.w_limit)
        total += math.log(complement)
    return total / len(data.seen)


@kernel
def _fit_all_areas(approximation: smoother.Approximation, data: Data, w: Array, sigma2: float) -> float:
    log_jacobian = 0.0
    for i in data.seen:
        log_jacobian += smoother.fit_area(approximation, data, i, w[i], sigma2)
    return log_jacobian


@kernel
def carried(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Shift all of W, and then stretch it along with tau2, each by Metropolis with the log rates non-centred.

    The first proposal draws a normal `shift`, and the second draws a normal log of `stretch`. Each maps::

        W      -> stretch * W + shift
        tau2   -> stretch^2 * tau2
        sigma2 -> sigma2 * G(new W) / G(W),   G the geometric mean of 1 - rho^2 over the areas with data
        r      -> the residuals that have the same u under the new Gaussian approximation (see `smoother`)

    The change in sigma2 keeps the geometric mean of the stationary variances sigma2 / (1 - rho^2), which is what the
    data pin down. As an exception, a stretch of a common W leaves sigma2 alone. The opposite jump undoes the map, so
    the Metropolis ratio needs only the densities and the Jacobian.
    """
    w = state.area_w
    r = state.r
    lam = state.lam[0]
    n_cells = len(r)
    n_free_w = len(state.W)

    approximation = smoother.new_approximation(state)
    log_sds = _fit_all_areas(approximation, data, w, state.sigma2[0])
    u = np.empty(n_cells)
    for cell in range(n_cells):
        u[cell] = smoother.standardised(approximation, cell, r)

    logp = _count_log_likelihood(data, approximation.mean, r, FIRST, n_cells)
    logp += likelihood.log_likelihood(state.log_precision, state.squares, state.sigma2[0])
    logp += _log_prior(data, state.W, state.sigma2[0], state.tau2[0], lam)
    initial_logp = logp

    new_w = np.empty(len(w))
    new_r = np.empty(n_cells)
    for proposal in range(len(scales)):
        jump = scales[proposal] * rng.standard_normal()
        shift = jump if proposal == SHIFT else 0.0
        log_stretch = jump if proposal == STRETCH else 0.0
        stretch = math.exp(log_stretch)
        for i in range(len(w)):
            new_w[i] = stretch * w[i] + shift
        new_tau2 = state.tau2[0] * stretch**2

        log_sigma2_ratio = 0.0
        if proposal == SHIFT or n_free_w > 1:
            log_sigma2_ratio = _mean_log_complement(data, new_w) - _mean_log_complement(data, w)
        new_sigma2 = state.sigma2[0] * math.exp(log_sigma2_ratio)

        new_log_sds = _fit_all_areas(approximation, data, new_w, new_sigma2)
        residual = 0.0
        for cell in range(n_cells):
            residual = smoother.next_residual(approximation, cell, residual, u[cell])
            new_r[cell] = residual

        log_precision, squares = moves.proposed_statistics(data, new_w, new_r)
        new_logp = _count_log_likelihood(data, approximation.mean, new_r, FIRST, n_cells)
        new_logp += likelihood.log_likelihood(log_precision, squares, new_sigma2)
        new_logp += _log_prior(data, new_w[:n_free_w], new_sigma2, new_tau2, lam)

        log_jacobian = new_log_sds - log_sds  # From r.
        log_jacobian += log_sigma2_ratio  # From sigma2.
        log_jacobian += (n_free_w + 2) * log_stretch  # From W and tau2.
        if accept_and_record(new_logp - logp + log_jacobian, accepted, proposal, rng):
            state.sigma2[0] = new_sigma2
            state.tau2[0] = new_tau2
            moves.set_w(state, new_w, log_precision, squares)
            _set_residuals(state, new_r, FIRST, n_cells)
            logp = new_logp
            log_sds = new_log_sds
    return logp - initial_logp
