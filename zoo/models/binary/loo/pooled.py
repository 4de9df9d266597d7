"""Leave-one-out densities for clusters with slopes, where a grid would be too large.

In each draw, a cluster's own effects join a pool of effects drawn from their prior, and the effects are integrated out
over that pool. This is conditional importance sampling (Andrieu, Doucet and Holenstein 2010, "Particle Markov chain
Monte Carlo methods"). The reciprocal of the result has exactly the mean that leave-one-out's importance weights need,
so the size of the pool affects only the noise, however large a cluster is.
"""

import math

import numpy as np

from zoo.models.base import Draws
from zoo.models.binary import results
from zoo.models.binary.data import Outcomes
from zoo.models.binary.link_function import Link, log_likelihood_of, log_likelihoods
from zoo.models.binary.loo.grid import LeftOut
from zoo.models.binary.parameters import mixture_moments
from zoo.models.binary.quadrature import exponentiate_scaled, log_binomial_coefficient
from zoo.numerics.jit import Array, kernel
from zoo.numerics.vectors import add_scaled, copy_into, pick_category, sum_of

# The cluster's own effects make 64 members, which vectorised loops take with no remainder.
POOL_SIZE = 63

# In a cluster with more rows than this, no row moves the effects far, so the rows are scored given the effects.
MOST_POOLED_ROWS = 100


def by_importance_sampling(
    outcomes: Outcomes, link: Link, draws: Draws, rows: slice, uniforms: Array | None
) -> LeftOut:
    """Return the leave-one-out densities of some rows, and with `uniforms` of shape (draw, row) their predictors."""
    assert outcomes.slopes is not None
    is_small = np.bincount(outcomes.unit) <= MOST_POOLED_ROWS

    # A small cluster is needed whole, even if only some of its rows are wanted.
    wanted = np.arange(len(outcomes.y))[rows]
    pooled_rows = np.flatnonzero(is_small[outcomes.unit] & np.isin(outcomes.unit, outcomes.unit[wanted]))
    needed = np.union1d(wanted, pooled_rows)
    is_wanted = np.isin(needed, wanted)
    is_pooled = np.isin(needed, pooled_rows)

    y = outcomes.y[needed]
    trials = outcomes.trials[needed]
    x = outcomes.distinct_x[outcomes.design_row[needed]]
    eta = results.cluster_predictors(outcomes, draws, x, outcomes.unit[needed])
    log_density = log_likelihood_of(link, y, trials - y, eta)

    if len(pooled_rows):
        pooled_uniforms = None
        if uniforms is not None:
            needed_uniforms = np.zeros(eta.shape)
            needed_uniforms[:, is_wanted] = uniforms
            pooled_uniforms = needed_uniforms[:, is_pooled]
        given_effects = LeftOut(log_density[:, is_pooled], eta[:, is_pooled])
        log_density[:, is_pooled], eta[:, is_pooled] = _integrate_over_pool(
            outcomes, outcomes.slopes.mapping, link, draws, pooled_rows, given_effects, pooled_uniforms
        )

    log_density += log_binomial_coefficient(trials, y)
    return LeftOut(log_density[:, is_wanted], eta[:, :0] if uniforms is None else eta[:, is_wanted])


def _draw_pool(draws: Draws) -> Array:
    """Draw levels and slopes from their prior, as (draw, member, effect). Every block of rows gets the same pool."""
    rng = np.random.default_rng(0)
    _, weight, mean, variance = results.centred(draws)
    factor = draws["slope_factor"]

    scores = rng.standard_normal((len(mean), POOL_SIZE, factor.shape[2]))
    thresholds = weight.cumsum(axis=1)[:, None, :-1]
    label = np.count_nonzero(rng.random((len(mean), POOL_SIZE, 1)) > thresholds, axis=2)
    level = np.take_along_axis(mean, label, 1) + np.take_along_axis(np.sqrt(variance), label, 1) * scores[..., 0]

    _, sd = mixture_moments(weight, mean, variance)
    scores[..., 0] = level / sd
    return np.concatenate([level[..., None], scores @ factor.swapaxes(1, 2)], axis=2)


def _integrate_over_pool(
    outcomes: Outcomes,
    mapping: Array,
    link: Link,
    draws: Draws,
    rows: Array,
    given_effects: LeftOut,
    uniforms: Array | None,
) -> LeftOut:
    """Return the rows of some whole clusters given their other rows, from the same rows given the clusters' effects."""
    # Rows of one case have the same covariates and outcomes, and so the same likelihood under the pool.
    y = outcomes.y[rows]
    keys = np.column_stack([outcomes.design_row[rows], y, outcomes.trials[rows] - y])
    distinct_keys, case = np.unique(keys, axis=0, return_inverse=True)
    design_row, events, non_events = distinct_keys.T
    events = np.repeat(events, POOL_SIZE)
    non_events = np.repeat(non_events, POOL_SIZE)

    x = outcomes.distinct_x[design_row.astype(int)]
    z = np.column_stack([np.ones(len(x)), x @ mapping])
    fixed = results.centred(draws).beta @ x.T
    cluster_starts = np.flatnonzero(np.diff(outcomes.unit[rows], prepend=-1, append=-1))

    log_density = given_effects.log_density.copy(order="C")
    eta = given_effects.eta.copy(order="C")
    uniforms = np.empty((len(eta), 0)) if uniforms is None else np.ascontiguousarray(uniforms)
    for draw, pool in enumerate(_draw_pool(draws)):
        pool_eta = fixed[draw][:, None] + z @ pool.T
        pool_logp, _ = log_likelihoods(link, events, non_events, pool_eta.ravel())
        pool_logp = pool_logp.reshape(pool_eta.shape)
        _leave_each_row_out(log_density[draw], eta[draw], pool_logp, pool_eta, case, cluster_starts, uniforms[draw])
    return LeftOut(log_density, eta)


@kernel
def _leave_each_row_out(
    log_density: Array, eta: Array, pool_logp: Array, pool_eta: Array, case: Array, starts: Array, uniforms: Array
) -> None:
    """Replace one draw's log densities and predictors given each cluster's effects by those given its other rows.

    `pool_logp` and `pool_eta` are (case, member). The predictors are left as they are if `uniforms` is empty.
    """
    # The last member is the cluster's own effects.
    cluster_logp = np.empty(POOL_SIZE + 1)
    weights = np.empty(POOL_SIZE + 1)

    for cluster in range(len(starts) - 1):
        for member in range(POOL_SIZE + 1):
            cluster_logp[member] = 0.0
        for row in range(starts[cluster], starts[cluster + 1]):
            add_scaled(cluster_logp, 1.0, pool_logp[case[row]])
            cluster_logp[POOL_SIZE] += log_density[row]
        copy_into(weights, cluster_logp)
        log_scale = exponentiate_scaled(weights)
        log_marginal = log_scale + math.log(sum_of(weights))

        for row in range(starts[cluster], starts[cluster + 1]):
            copy_into(weights, cluster_logp)
            add_scaled(weights, -1.0, pool_logp[case[row]])
            weights[POOL_SIZE] -= log_density[row]
            log_scale = exponentiate_scaled(weights)
            log_density[row] = log_marginal - (log_scale + math.log(sum_of(weights)))

            if len(uniforms):
                member = pick_category(weights, uniforms[row])
                if member < POOL_SIZE:
                    eta[row] = pool_eta[case[row], member]
