"""A joint update of beta, the mixture and the levels, which is proposed with the levels integrated out.

This is the surrogate transition method of Liu (2001), "Monte Carlo Strategies in Scientific Computing":

1. Draw a quadrature grid that suits the state.
2. Run a short reversible Metropolis chain (`proposals`) on an approximate marginal posterior of beta and the mixture
   (`surrogate`).
3. Draw new levels from an approximation to their conditional (`levels`).
4. Accept or reject the whole by the model's own density, which makes the move exact however coarse the grid is.

Steps 2 to 4 keep the posterior given the grid, so the probability of drawing that grid counts as part of the density.
"""

import math

import numpy as np

from zoo.models.binary.gibbs.collapsed import levels, proposals, surrogate
from zoo.models.binary.gibbs.collapsed.surrogate import Groups
from zoo.models.binary.gibbs.state import (
    Data,
    State,
    cluster_densities,
    copy_global_parameters,
    copy_state,
    global_log_prior,
    stretch_mixture,
)
from zoo.models.binary.quadrature import Grid
from zoo.numerics import dense, metropolis
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.vectors import add_scaled, copy_into, standard_normals, sum_of

# The kinds of proposal. All but the last have an adapted scale, at this position among the move's scales.
MIXTURE = 0
COEFFICIENTS = 1
RESCALE = 2
STRETCH = 3
N_KINDS = 4

STRETCH_SHARE = 0.15  # Of the proposals that change the mixture alone.
RESCALE_SHARE = 1 / 3  # Of the proposals that change the coefficients.


@kernel
def update_collapsed(data: Data, state: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Update beta, the mixture and the levels together."""
    # The inner chain is reversible for the surrogate, so its forward and reverse densities are in the same ratio as
    # the surrogate's densities at its end and its start. Those stand in for them in `forward_logq` and `reverse_logq`.
    grid = surrogate.draw_grid(data.grid, state, rng)
    groups = surrogate.group_clusters(data, grid, state)
    surrogate_logp = surrogate.logp(data, grid, state, groups, surrogate.empty_masses(grid, state))
    reverse_logq = surrogate_logp + levels.log_proposal_density(grid, state, groups.pattern_likelihoods)

    proposal = copy_state(state)
    surrogate_logp, groups = _run_surrogate_chain(data, grid, proposal, surrogate_logp, groups, scales, accepted, rng)
    levels.draw_levels(grid, proposal, groups.pattern_likelihoods, rng)
    forward_logq = surrogate_logp + levels.log_proposal_density(grid, proposal, groups.pattern_likelihoods)

    clusters_change = sum_of(cluster_densities(data, proposal, proposal.level).logp)
    clusters_change -= sum_of(cluster_densities(data, state, state.level).logp)
    prior_change = surrogate.log_prior(data, grid, proposal) - surrogate.log_prior(data, grid, state)
    if not metropolis.accept(clusters_change + prior_change + reverse_logq - forward_logq, rng):
        return 0.0

    change = clusters_change + global_log_prior(data.hyper, proposal) - global_log_prior(data.hyper, state)
    copy_global_parameters(state, proposal)
    copy_into(state.level, proposal.level)
    return change


@kernel
def _pick_kind(data: Data, state: State, rng: Rng) -> int:
    """Pick the kind of the next proposal. A fixed order would not make the chain reversible."""
    mixture_tries = state.tuning.mixture_tries
    coefficient_tries = state.tuning.coefficient_tries
    place = rng.random() * (mixture_tries + coefficient_tries)

    if data.hyper.sd_scale and place < STRETCH_SHARE * mixture_tries:
        return STRETCH
    if place < mixture_tries:
        return MIXTURE
    if place < mixture_tries + RESCALE_SHARE * coefficient_tries:
        return RESCALE
    return COEFFICIENTS


@kernel
def _run_surrogate_chain(
    data: Data, grid: Grid, state: State, logp: float, groups: Groups, scales: Array, accepted: Array, rng: Rng
) -> tuple[float, Groups]:
    """Move `state` by Metropolis steps on the surrogate, and return the `logp` and the `groups` where it ends."""
    proposal = copy_state(state)
    masses = surrogate.empty_masses(grid, state)
    tries = np.zeros(N_KINDS)
    acceptances = np.zeros(N_KINDS)

    # The Fisher information about the mixture at the current state. It is computed when a proposal needs it.
    information = np.empty((0, 0))
    has_information = False

    for _ in range(state.tuning.mixture_tries + state.tuning.coefficient_tries):
        kind = _pick_kind(data, state, rng)
        copy_global_parameters(proposal, state)
        proposal_groups = groups
        proposal_information = information
        log_hastings = 0.0

        if kind == MIXTURE:
            if not has_information:
                surrogate.fill_masses(masses, grid, state)
                information = proposals.mixture_information(grid, state, masses)
                has_information = True
            proposal_logp, log_hastings, proposal_information = proposals.propose_mixture(
                data, grid, proposal, groups, masses, information, scales[kind], rng
            )
        else:
            if kind == STRETCH:
                # The jump's size is random, since the best size depends on how much the data say about the SD.
                log_factor = rng.standard_normal() * len(state.level) ** (-0.3 * rng.random())
                stretch_mixture(proposal, math.exp(log_factor))
                log_hastings = len(state.mean) * log_factor  # The means' Jacobian; the rest move on the log scale.
            elif kind == RESCALE:
                log_hastings = proposals.rescale(data, proposal, scales[kind] * rng.standard_normal())
            else:
                jump = dense.solve_transposed(state.tuning.beta_cholesky, standard_normals(len(state.beta), rng))
                add_scaled(proposal.beta, scales[kind], jump)

            if kind != STRETCH:
                proposal_groups = surrogate.group_clusters(data, grid, proposal)
            proposal_logp = surrogate.logp(data, grid, proposal, proposal_groups, masses)

        tries[kind] += 1.0
        if metropolis.accept(proposal_logp - logp + log_hastings, rng):
            acceptances[kind] += 1.0
            copy_global_parameters(state, proposal)
            logp = proposal_logp
            groups = proposal_groups
            information = proposal_information
            has_information = kind == MIXTURE

    for kind in range(len(accepted)):
        if tries[kind]:
            accepted[kind] = acceptances[kind] / tries[kind]
    return logp, groups
