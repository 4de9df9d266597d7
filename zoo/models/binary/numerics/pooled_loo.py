"""A row's density given its cluster's other rows, when clusters have slopes and a grid would be too large.

Each draw's effects for a cluster join a pool of others from their prior, and are integrated out over that pool. One
over the result has exactly the mean that leave-one-out's importance weights need (conditional importance sampling:
Andrieu, Doucet and Holenstein 2010). So the pool's size sets only the noise, however large a cluster is.
"""

import math

import numpy as np
from scipy.special import gammaln

from zoo.models.base import Draws
from zoo.models.binary.data import Outcomes
from zoo.models.binary.numerics.link import Link, log_likelihood
from zoo.models.binary.numerics.quadrature import exponentiate
from zoo.models.binary.results import centred, known_predictors
from zoo.numerics.jit import Array, kernel
from zoo.numerics.mixture import pick
from zoo.numerics.normal import add, dot, overwrite, total_of

POOL = 63
MOST_ROWS = 100  # of a pooled cluster. In a larger one no row moves the effects far, so it is scored given them.


def _pool(draws: Draws) -> Array:
    """Levels and slopes from their prior, as (draw, member, effect). Every block of rows gets the same."""
    (_, weight, mean, variance), factor, rng = centred(draws), draws["slope_factor"], np.random.default_rng(0)
    scores = rng.standard_normal((len(mean), POOL, factor.shape[2]))
    label = (rng.random((len(mean), POOL, 1)) > weight.cumsum(axis=1)[:, None, :-1]).sum(axis=2)
    level = np.take_along_axis(mean, label, 1) + np.take_along_axis(np.sqrt(variance), label, 1) * scores[..., 0]
    scores[..., 0] = level / np.sqrt((weight * (variance + mean**2)).sum(axis=1, keepdims=True))
    return np.concatenate([level[..., None], scores @ factor.swapaxes(1, 2)], axis=2)


def given_others(
    o: Outcomes, mapping: Array, link: Link, draws: Draws, rows: slice, shares: Array
) -> tuple[Array, Array]:
    """As `loo.given_others`, with z = x @ `mapping`."""
    wanted = np.arange(len(o.y))[rows]
    small = np.bincount(o.unit) <= MOST_ROWS
    needed = np.union1d(wanted, np.flatnonzero(small[o.unit] & np.isin(o.unit, o.unit[wanted])))
    unit, kind, y, trials = (values[needed] for values in (o.unit, o.kind, o.y, o.trials))
    sorts, sort = np.unique(np.column_stack([kind, y, trials - y]), axis=0, return_inverse=True)
    x, starts = o.distinct[sorts[:, 0].astype(int)], np.flatnonzero(np.diff(unit, prepend=-1, append=-1))
    eta, z = centred(draws)[0] @ x.T, np.column_stack([np.ones(len(x)), x @ mapping])
    known = np.ascontiguousarray(known_predictors(o, draws, o.distinct[kind], unit))
    pooled = small[unit[starts[:-1]]]
    own, pool = np.isin(needed, wanted), _pool(draws)[:, : POOL * pooled.any()].copy()
    column = np.where(own & (shares.size > 0), own.cumsum() - 1, -1)
    drawn = np.ascontiguousarray(known[:, column >= 0])
    out = _given_others(link, eta, z, sorts, sort, starts, pooled, known, pool, column, shares, drawn)
    return (out + gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1))[:, own], drawn


@kernel
def _given_others(
    link: Link,
    eta: Array,
    z: Array,
    sorts: Array,
    sort: Array,
    starts: Array,
    pooled: Array,
    known: Array,
    pool: Array,
    column: Array,
    shares: Array,
    drawn: Array,
) -> Array:
    """Rows of one sort have the same covariates, events and non-events. The last member is the cluster's own.
    A row that has a `column` of `drawn` puts there the predictor of a member that the other rows choose."""
    out, table = np.empty(known.shape), np.zeros((len(sorts), pool.shape[1] + 1))
    logs, rest = np.empty((2, table.shape[1]))
    for s in range(len(known)):
        for k in range(len(sorts)):
            for m in range(pool.shape[1]):
                table[k, m] = log_likelihood(link, sorts[k, 1], sorts[k, 2], eta[s, k] + dot(z[k], pool[s, m]))[0]
        for i in range(len(starts) - 1):
            logs[:] = 0.0
            for row in range(starts[i], starts[i + 1]):
                out[s, row] = log_likelihood(link, sorts[sort[row], 1], sorts[sort[row], 2], known[s, row])[0]
                add(1.0, table[sort[row]], logs)
                logs[-1] += out[s, row]
            if not pooled[i]:
                continue
            overwrite(rest, logs)
            whole = exponentiate(rest) + math.log(total_of(rest))
            for row in range(starts[i], starts[i + 1]):
                overwrite(rest, logs)
                add(-1.0, table[sort[row]], rest)
                rest[-1] -= out[s, row]
                out[s, row] = whole - (exponentiate(rest) + math.log(total_of(rest)))
                if column[row] >= 0:
                    member = pick(rest, shares[s, column[row]])
                    if member < pool.shape[1]:
                        drawn[s, column[row]] = eta[s, sort[row]] + dot(z[sort[row]], pool[s, member])
    return out
