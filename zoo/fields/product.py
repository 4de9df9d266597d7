"""The precision Q(lam) kron K of an effect in space and time, in compiled code.

It is the dearest part of a field, so it is applied one factor at a time, and K is made diagonal by a basis in time.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.numerics.jit import Array, inner, leaf
from zoo.numerics.normal import add, dot

NEAR = 6  # basis vectors further apart than this are hardly coupled


class Product(NamedTuple):
    """The effect's pieces are I, and then R, times each of `in_time`. That is empty where there is no such effect."""

    first: int  # of its unknowns in x
    members: int
    edges: Array
    piece: int  # its first
    in_time: Array  # (part, period, period)
    band: int  # how far from the diagonal they reach


@inner
def factors(p: Product, weights: Array) -> tuple[Array, float]:
    """K and s, for which the precision is (I + s R) kron K."""
    parts, periods, _ = p.in_time.shape
    k = np.zeros((periods, periods))
    for b in range(parts):
        for t in range(periods):
            add(weights[p.piece + b], p.in_time[b, t], k[t])
    return k, weights[p.piece + parts] / weights[p.piece] if parts else 0.0


@inner
def _times_k(k: Array, band: int, series: Array) -> Array:
    out, periods = np.empty(series.shape), len(k)
    for i in range(len(series)):
        for t in range(periods):
            total = 0.0
            for u in range(max(t - band, 0), min(t + band + 1, periods)):
                total += k[t, np.uint64(u)] * series[i, np.uint64(u)]
            out[i, t] = total
    return out


@inner
def add_slope(p: Product, k: Array, s: float, x: Array, slope: Array) -> float:
    """Add the slope of the effect's log density, and return that density."""
    last, periods = p.first + p.members * len(k), len(k)
    timed, own = _times_k(k, p.band, x[p.first : last].reshape(p.members, periods)), np.zeros((p.members, periods))
    for e in range(len(p.edges)):
        a, b = np.uint64(p.edges[e, 0]), np.uint64(p.edges[e, 1])
        for t in range(periods):
            difference = s * (timed[a, t] - timed[b, t])
            own[a, t] += difference
            own[b, t] -= difference
    flat = own.reshape(own.size)
    add(1.0, timed.reshape(own.size), flat)
    add(-1.0, flat, slope[p.first : last])
    return -0.5 * dot(flat, x[p.first : last])


@leaf
def _rotate(angle: float, a: Array, b: Array) -> None:
    cos, sin = math.cos(angle), math.sin(angle)
    for t in range(len(a)):
        a[t], b[t] = cos * a[t] - sin * b[t], sin * a[t] + cos * b[t]


@inner
def diagonalised(k: Array, band: int, near: Array) -> tuple[Array, Array]:
    """A basis, as rows, whose first is constant and whose others nearly diagonalise K, by one pass of
    Jacobi's rotations from a basis `near` to it. Also K's diagonal there, the first with the others integrated out."""
    basis, pulled, diagonal = near.copy(), _times_k(k, band, near), np.empty(len(near))
    for j in range(1, len(near)):
        for m in range(j + 1, min(j + NEAR, len(near))):
            gap = dot(near[m], pulled[m]) - dot(near[j], pulled[j])
            if gap != 0.0:
                _rotate(0.5 * math.atan(2.0 * dot(near[j], pulled[m]) / gap), basis[j], basis[m])
    pulled, explained = _times_k(k, band, basis), 0.0
    for j in range(len(near)):
        diagonal[j] = dot(basis[j], pulled[j])
        explained += dot(basis[0], pulled[j]) ** 2 / diagonal[j] if j else 0.0
    diagonal[0] = max(diagonal[0] - explained, 0.02 * diagonal[0])
    return basis, diagonal
