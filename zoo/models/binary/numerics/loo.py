"""A row's density given its cluster's other rows, with the cluster's level integrated out.

Given the level instead, importance sampling would fail in small clusters, where one row moves the level far.
"""

import math

import numpy as np
from scipy.special import gammaln

from zoo.models.base import Draws
from zoo.models.binary.numerics.arrays import Arrays
from zoo.models.binary.numerics.link import log_likelihood
from zoo.models.binary.numerics.quadrature import (
    add_cell,
    best_zoom,
    cluster_logs,
    exponentiate,
    node_weights,
    shifted_place,
    zoomed,
)
from zoo.models.binary.numerics.state import Data, Grid, Seen, sd_of
from zoo.numerics.jit import Array, inlined, kernel
from zoo.numerics.mixture import pick
from zoo.numerics.normal import add, dot, overwrite, total_of

LEAST_LOG = -150.0  # of a chance that a cluster's likelihood, which is tabulated down to exp(-200), may be divided by


def given_others(arrays: Arrays, draws: Draws, rows: slice, shares: Array) -> tuple[Array, Array]:
    """The log densities as (draw, row); and a draw of each predictor given the other rows, from the uniform `shares`,
    unless those have no columns. Clusters too large for the grid pin their levels down, and are scored given them."""
    o, beta = arrays.outcomes, draws["beta_std"]
    unit, kind, y, trials = o.unit[rows], o.kind[rows], o.y[rows], o.trials[rows]
    mean, ways = draws["component_mean"], gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)
    weight = draws.get("component_weight", np.ones_like(mean))
    out, small = np.empty((len(beta), len(unit))), arrays.on_grid[unit]
    drawn, wanted = np.empty(shares.shape), shares.size > 0
    if (large := ~small).any():
        eta = beta @ o.distinct[kind[large]].T + draws["unit_effect"][:, unit[large]]
        eta = np.ascontiguousarray(eta + (weight * mean).sum(axis=1, keepdims=True))
        out[:, large] = _given_levels(arrays.data, eta, y[large], (trials - y)[large])
        if wanted:
            drawn[:, large] = eta
    if small.any():
        seen = arrays.seen
        twin = np.empty(len(o.units), dtype=np.int64)  # the first cluster of the same pattern
        twin[seen.members] = np.repeat(seen.members[seen.pattern_starts[:-1]], np.diff(seen.pattern_starts))
        cells = np.column_stack([twin[unit], arrays.data.kind[arrays.cell[rows]], y, trials - y])[small]
        keys, inverse = np.unique(cells, axis=0, return_inverse=True)
        parts = map(np.ascontiguousarray, (beta, weight, mean, draws["component_variance"]))
        order = np.flatnonzero(small)[np.argsort(inverse, kind="stable")]
        starts = np.r_[0, np.bincount(inverse).cumsum()] * wanted
        reciprocals = np.exp(-np.maximum(arrays.data.grid.shifted, LEAST_LOG))
        found = _given_others(
            arrays.data, seen, reciprocals, keys.astype(np.int64), order, starts, shares, drawn, *parts
        )
        out[:, small] = found[:, inverse]
    return ways + out, drawn


@kernel
def _given_levels(d: Data, eta: Array, events: Array, others: Array) -> Array:
    out = np.empty(eta.shape)
    for s in range(len(eta)):
        for c in range(len(events)):
            out[s, c] = log_likelihood(d.link, events[c], others[c], eta[s, c])[0]
    return out


@inlined
def _without_trial(grid: Grid, reciprocals: Array, event: int, shift: float, posterior: Array) -> float:
    """The log of the sum of `posterior` over a single trial's chance, which needs no exponentials. It is nan if
    that chance is too small somewhere, which it would be at one end."""
    first, fraction, rest = shifted_place(grid, shift)
    last, logs, own = first + grid.size, grid.shifted[event], reciprocals[event]
    if min(logs[fraction, first], logs[fraction + 1, last - 1]) < LEAST_LOG:
        return np.nan
    low, high = dot(posterior, own[fraction, first:last]), dot(posterior, own[fraction + 1, first:last])
    return (1.0 - rest) * math.log(low) + rest * math.log(high)


@kernel
def _given_others(
    d: Data,
    seen: Seen,
    reciprocals: Array,
    keys: Array,
    order: Array,
    starts: Array,
    shares: Array,
    drawn: Array,
    beta: Array,
    weight: Array,
    mean: Array,
    variance: Array,
) -> Array:
    """`keys` has a cluster, a row of x, events and non-events on each row, in order of cluster. A key's part of
    `order`, from its place in `starts`, has the columns of `drawn` that it fills."""
    out, eta, size = np.empty((len(beta), len(keys))), np.empty(len(d.x)), d.grid.size
    share, logs, rest, posterior = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for s in range(len(beta)):
        nodes, top, whole = np.zeros(size), 0.0, 0.0
        zoom = round(best_zoom(d.grid, sd_of(weight[s], mean[s], variance[s])))
        grid = zoomed(d.grid, zoom, beta[s, 0] + dot(weight[s], mean[s]))
        narrowest = (grid.spacing / 2) ** 2  # a component must not slip between the nodes
        for k in range(weight.shape[1]):
            node_weights(grid, beta[s, 0] + mean[s, k], max(variance[s, k], narrowest), share)
            add(weight[s, k], share, nodes)
        for row in range(len(keys)):
            i, kind, events, others = keys[row, 0], keys[row, 1], keys[row, 2], keys[row, 3]
            if row == 0 or i != keys[row - 1, 0]:
                for own in d.kind[d.starts[i] : d.starts[i + 1]]:
                    eta[own] = dot(d.x[own], beta[s])
                cluster_logs(d, grid, seen, eta, beta[s, 0], i, logs)
                overwrite(posterior, logs)
                top = exponentiate(posterior)
                for g in range(size):
                    posterior[g] *= nodes[g]
                whole = math.log(total_of(posterior))
            out[s, row] = np.nan
            if events + others == 1:
                out[s, row] = whole - _without_trial(grid, reciprocals, events, eta[kind] - beta[s, 0], posterior)
            if starts[row] == starts[row + 1] and not math.isnan(out[s, row]):
                continue
            overwrite(rest, logs)
            add_cell(grid, -1.0 * events, -1.0 * others, eta[kind] - beta[s, 0], rest)
            without = exponentiate(rest) + math.log(dot(rest, nodes))
            if math.isnan(out[s, row]):  # or the density would depend on whether copies are drawn
                out[s, row] = top + whole - without
            if starts[row] < starts[row + 1]:
                for g in range(len(rest)):
                    rest[g] *= nodes[g]
                for c in order[starts[row] : starts[row + 1]]:
                    drawn[s, c] = grid.first + grid.spacing * pick(rest, shares[s, c]) + eta[kind] - beta[s, 0]
    return out
