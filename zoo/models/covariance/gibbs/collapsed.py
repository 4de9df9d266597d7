"""The GARPs' labels and zeros, updated with the candidates' values integrated out.

Given the labels, the candidates that are used and not zero are jointly normal. Freeing one GARP adds one
coordinate to that normal, and each label it could take is then a linear constraint, whose marginal likelihood is a
density at zero (Dickey 1971). So a GARP can change while its correlated neighbours make up for it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.models.covariance.numerics import sticks
from zoo.models.covariance.numerics.garps import unused, zero_chance
from zoo.models.covariance.numerics.state import (
    DRAW,
    KEEP,
    Data,
    Part,
    State,
    choose,
    count_users,
    draw_whitened,
    first_of,
)
from zoo.numerics import normal
from zoo.numerics.jit import Array, inlined, inner, leaf
from zoo.numerics.mixture import pick


class Belief(NamedTuple):
    """The normal of the `size[0]` active candidates. Candidate h of block b has the id h * blocks + b."""

    mean: Array
    covariance: Array
    size: Array
    owner: Array  # the id in each slot
    slot: Array  # of each id, or -1
    users: Array  # of each id
    at: Array  # each GARP's id
    column: Array  # scratch
    gain: Array


@leaf
def _extend(b: Belief, precision: float, linear: float) -> int:
    """Add a coordinate with this precision and linear term, and `b.column` as its precision with the others."""
    n = b.size[0]
    for i in range(n):
        b.gain[i] = normal.dot(b.covariance[i, :n], b.column[:n])
    spread = 1.0 / (precision - normal.dot(b.gain[:n], b.column[:n]))
    b.mean[n], b.covariance[n, n] = spread * (linear - normal.dot(b.mean[:n], b.column[:n])), spread
    for i in range(n):
        b.mean[i] -= b.gain[i] * b.mean[n]
        normal.add(spread * b.gain[i], b.gain[:n], b.covariance[i, :n])
        b.covariance[i, n] = b.covariance[n, i] = -spread * b.gain[i]
    b.size[0], b.owner[n] = n + 1, -1
    return n


@leaf
def _add_to(b: Belief, k: int, sign: float, other: int) -> None:
    """Make coordinate k stand for itself plus `sign` times another."""
    b.mean[k] += sign * b.mean[other]
    for i in range(b.size[0]):
        b.covariance[k, i] += sign * b.covariance[other, i]
    for i in range(b.size[0]):
        b.covariance[i, k] += sign * b.covariance[i, other]


@leaf
def _observe_zero(b: Belief, k: int, noise: float) -> None:
    n, mean, spread = b.size[0], b.mean[k], b.covariance[k, k] + noise
    for i in range(n):
        b.gain[i] = b.covariance[k, i]
    for i in range(n):
        b.mean[i] -= b.gain[i] * mean / spread
        normal.add(-b.gain[i] / spread, b.gain[:n], b.covariance[i, :n])


@leaf
def _drop(b: Belief, k: int) -> None:
    """Integrate coordinate k out. The last takes its slot."""
    last = b.size[0] = b.size[0] - 1
    if b.owner[k] >= 0:
        b.slot[b.owner[k]] = -1
    if k < last:
        for i in range(last + 1):
            b.covariance[k, i] = b.covariance[last, i]
        for i in range(last):
            b.covariance[i, k] = b.covariance[i, last]
        b.mean[k], b.owner[k] = b.mean[last], b.owner[last]
        if b.owner[k] >= 0:
            b.slot[b.owner[k]] = k


@inlined
def _at_zero(mean: float, spread: float) -> float:
    return -0.5 * (math.log(spread) + mean * mean / spread)


@leaf
def _set_column(b: Belief, cross: Array, ids: Array, k: int, weight: float) -> None:
    """Add the precision of a row's k-th GARP with the row's active candidates."""
    for other in range(len(ids)):
        if b.slot[ids[other]] >= 0:
            b.column[b.slot[ids[other]]] += weight * cross[k, other]


@leaf
def _clear_column(b: Belief) -> None:
    for i in range(b.size[0]):
        b.column[i] = 0.0


@inlined
def _gain_of(b: Belief, k: int, slots: Array, values: Array) -> float:
    total = 0.0
    for i in range(len(slots)):
        total += b.covariance[k, slots[i]] * values[i]
    return total


@leaf
def _options(
    b: Belief, cross: Array, ids: Array, k: int, weight: float, slab: float, slots: Array, logs: Array
) -> bool:
    """Set `logs` to the log marginal likelihood of a row's k-th GARP being each active candidate of its block,
    and its last two entries to that of zero and of a new value. False if the GARP has no data."""
    n, own, blocks = 0, b.slot[ids[k]], len(b.slot) // (len(logs) - 2)
    for other in range(len(ids)):
        if b.slot[ids[other]] >= 0:
            slots[n], b.gain[n], n = b.slot[ids[other]], weight * cross[k, other], n + 1
    slots, values = slots[:n], b.gain[:n]
    precision, shift = weight * cross[k, k], weight * cross[len(ids), k]
    for i in range(n):
        precision -= values[i] * _gain_of(b, slots[i], slots, values)
        shift -= values[i] * b.mean[slots[i]]
    if not precision > 1e-12 * weight * cross[k, k]:
        return False
    mean, spread, lever = 0.0, 0.0, 1.0
    if own >= 0:
        mean, spread, lever = b.mean[own], b.covariance[own, own], 1.0 - _gain_of(b, own, slots, values)
    logs[-2] = _at_zero(mean + lever * shift / precision, spread + lever**2 / precision)
    logs[-1] = _at_zero(mean + lever * shift / precision, spread + lever**2 / precision + slab)
    for h in range(len(logs) - 2):
        tie, logs[h] = b.slot[h * blocks + ids[k] % blocks], -math.inf
        if tie >= 0 and (tie != own or b.users[ids[k]] > 1):
            arm = lever + _gain_of(b, tie, slots, values)
            apart = spread + b.covariance[tie, tie] - (2 * b.covariance[own, tie] if own >= 0 else 0.0)
            logs[h] = _at_zero(mean - b.mean[tie] + arm * shift / precision, apart + arm**2 / precision)
    return True


@leaf
def _move(b: Belief, cross: Array, ids: Array, k: int, weight: float, slab: float, new: int, active: bool) -> None:
    """Give a row's k-th GARP the candidate `new`, which will be `active` or zero."""
    old, own = ids[k], b.slot[ids[k]]
    alone, fresh = b.users[old] == 1, active and (b.slot[new] < 0 or (new == old and b.users[old] == 1))
    if own >= 0 and alone and fresh:  # only its name changes
        b.slot[old] = -1
        b.slot[new], b.owner[own] = own, new
    elif (own >= 0 or active) and not (new == old and not alone):
        _clear_column(b)
        _set_column(b, cross, ids, k, weight)
        free = _extend(b, weight * cross[k, k], weight * cross[len(ids), k])
        if own >= 0:
            _add_to(b, free, 1.0, own)
        if active and not fresh:
            _add_to(b, free, -1.0, b.slot[new])
        _observe_zero(b, free, slab if fresh else 0.0)
        if fresh:
            b.slot[new], b.owner[free] = free, new
        else:
            _drop(b, free)
        if own >= 0 and alone:
            _drop(b, own)
    b.users[old] -= 1
    b.users[new] += 1
    ids[k] = new


@inner
def _relabel(d: Data, s: State, b: Belief, rows: Array, a: Array, x: Array, rng: np.random.Generator) -> float:
    (size, blocks), slab, change = s.garps.candidate.shape, s.slab_variance[0], 0.0
    logs, chances, slots = np.empty(size + 2), np.empty(size), np.empty(d.present.shape[1], dtype=np.int64)
    for m, t in rows:
        ids, weight, cross = b.at[m, first_of(t) : first_of(t + 1)], math.exp(-s.variances.value[m, t]), s.cross[m, t]
        for k in range(t):
            if not _options(b, cross, ids, k, weight, slab, slots, logs):
                continue
            old, block, top = ids[k], ids[k] % blocks, -math.inf
            for value in logs:
                top = max(top, value)
            eps, zero = zero_chance(d, s, block), math.exp(logs[-2] - top)
            fresh = (1 - eps) * math.exp(logs[-1] - top)
            sticks.weights(a, x, m, first_of(t) + k, chances)
            was = chances[old // blocks]
            for h in range(size):
                own = h * blocks + block
                if b.users[own] == (own == old):  # no other GARP has it
                    chances[h] *= eps * zero + fresh
                else:
                    chances[h] *= math.exp(logs[h] - top) if b.slot[own] >= 0 else zero
            was = chances[old // blocks] if b.users[old] > 1 else was * (fresh if b.slot[old] >= 0 else eps * zero)
            h = pick(chances, rng.random())
            new, now = h * blocks + block, chances[h]
            active = b.slot[new] >= 0
            if b.users[new] == (new == old):
                active = rng.random() * (eps * zero + fresh) < fresh
                now *= (fresh if active else eps * zero) / (eps * zero + fresh)
            _move(b, cross, ids, k, weight, slab, new, active)
            change += math.log(now / was) if now != was else 0.0
    return change


@inner
def _toggle(d: Data, s: State, b: Belief, rows: Array, own: int, rng: np.random.Generator) -> float:
    """Draw whether a used candidate is zero."""
    block, k, slab = own % s.garps.candidate.shape[1], b.slot[own], s.slab_variance[0]
    active, precision, linear = k >= 0, 1 / slab, 0.0
    if not active:
        _clear_column(b)
        for m, t in rows:
            place, ids = t - 1 - d.lag[block], b.at[m, first_of(t) : first_of(t + 1)]
            if place >= 0 and ids[place] == own:
                weight = math.exp(-s.variances.value[m, t])
                _set_column(b, s.cross[m, t], ids, place, weight)
                precision += weight * s.cross[m, t, place, place]
                linear += weight * s.cross[m, t, t, place]
        left, shift, n = precision, linear, b.size[0]
        for i in range(n):
            if b.column[i]:
                left -= b.column[i] * normal.dot(b.covariance[i, :n], b.column[:n])
                shift -= b.column[i] * b.mean[i]
        odds = -_at_zero(shift / left, 1 / left)
    else:
        odds = -_at_zero(b.mean[k], b.covariance[k, k])
    eps = zero_chance(d, s, block)
    odds += math.log((1 - eps) / eps) - 0.5 * math.log(slab)
    if math.isnan(odds) or (rng.logistic(0.0, 1.0) < odds) == active:
        return 0.0
    if active:
        _observe_zero(b, k, 0.0)
        _drop(b, k)
        return -odds
    k = _extend(b, precision, linear)
    b.slot[own], b.owner[k] = k, own
    return odds


@inner
def _canonical(s: State, b: Belief, rows: Array) -> tuple[Array, Array]:
    """The Cholesky factor L of the active candidates' precision, and L^-1 times their linear term."""
    n = b.size[0]
    precision, linear = np.zeros((n, n)), np.zeros(n)
    for i in range(n):
        precision[i, i] = 1 / s.slab_variance[0]
    for m, t in rows:
        ids, weight = b.at[m, first_of(t) : first_of(t + 1)], math.exp(-s.variances.value[m, t])
        for k in range(t):
            i = b.slot[ids[k]]
            if i >= 0:
                linear[i] += weight * s.cross[m, t, t, k]
                for other in range(t):
                    if b.slot[ids[other]] >= 0:
                        precision[i, b.slot[ids[other]]] += weight * s.cross[m, t, k, other]
    lower = normal.lower_factor(precision)
    return lower, normal.forward(lower, linear)


@leaf
def _log_normal(lower: Array, whitened: Array, values: Array, owner: Array) -> float:
    total = 0.0
    for j in range(len(lower)):
        deviation = -whitened[j]
        for i in range(j, len(lower)):
            deviation += lower[i, j] * values[owner[i]]
        total += math.log(lower[j, j] / math.sqrt(2 * math.pi)) - 0.5 * deviation**2
    return total


@inner
def _update_run(d: Data, s: State, b: Belief, rows: Array, a: Array, x: Array, rng: np.random.Generator) -> float:
    values, visited, change = s.garps.candidate.reshape(-1), np.zeros(len(b.slot)), 0.0
    b.size[0] = 0
    for m, t in rows:
        for own in b.at[m, first_of(t) : first_of(t + 1)]:
            if values[own] != 0 and b.slot[own] < 0:
                b.slot[own], b.owner[b.size[0]] = b.size[0], own
                b.size[0] += 1
    lower, whitened = _canonical(s, b, rows)
    change -= _log_normal(lower, whitened, values, b.owner)
    covariance, mean = normal.inverse(lower), normal.backward(lower, whitened)
    for i in range(len(mean)):
        b.mean[i] = mean[i]
        for j in range(len(mean)):
            b.covariance[i, j] = covariance[i, j]
    if a.size:
        change += _relabel(d, s, b, rows, a, x, rng)
    for m, t in rows:
        for own in b.at[m, first_of(t) : first_of(t + 1)]:
            if len(s.zero_chance) and not visited[own]:
                change += _toggle(d, s, b, rows, own, rng)
            visited[own], values[own] = True, 0.0
    lower, whitened = _canonical(s, b, rows)
    for i, value in enumerate(draw_whitened(lower, whitened, rng)):
        values[b.owner[i]] = value
    return change + _log_normal(lower, whitened, values, b.owner)


@inner
def _empty_belief(d: Data, part: Part, users: Array) -> Belief:
    """With room for the largest run's active candidates."""
    most = 0
    for run in range(len(d.run_starts) - 1):
        entries = 0
        for row in range(d.run_starts[run], d.run_starts[run + 1]):
            entries += d.rows[row, 1]
        most = max(most, min(users.size, entries))
    room, at = most + 2, np.empty(part.label.shape, dtype=np.int64)
    for m in range(len(at)):
        for j in range(at.shape[1]):
            at[m, j] = part.label[m, j] * users.shape[1] + part.block[m, j]
    return Belief(
        mean=np.empty(room),
        covariance=np.empty((room, room)),
        size=np.full(1, -1),
        owner=np.full(room, -1),
        slot=np.full(users.size, -1),
        users=users.reshape(-1),
        at=at,
        column=np.empty(room),
        gain=np.empty(room),
    )


@inner
def garp_block(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Every label, then whether each used candidate is zero, then the values of all."""
    part, users = s.garps, count_users(s.garps)
    b = _empty_belief(d, part, users)
    a, x = sticks.rests(part.group_stick, 1.0), sticks.rests(part.entry_stick, 1.0)
    change = -unused(d, s, users, KEEP, rng)
    for run in range(len(d.run_starts) - 1):
        change += _update_run(d, s, b, d.rows[d.run_starts[run] : d.run_starts[run + 1]], a, x, rng)
    for m in range(len(b.at)):
        for j in range(b.at.shape[1]):
            part.label[m, j] = b.at[m, j] // users.shape[1]
    change += unused(d, s, users, DRAW, rng)
    choose(part)
    return change
