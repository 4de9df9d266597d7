"""The precision Q(lam) kron K of an effect in space and time, in compiled code.

It is the dearest part of a field, so it is applied one factor at a time, and K is made diagonal by a basis in time.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.numerics import quads
from zoo.numerics.jit import Array, inner, leaf
from zoo.numerics.normal import add, dot

NEAR = 6  # basis vectors further apart than this are hardly coupled
STRIDE = 3 * quads.WIDTH  # periods that are worked on at once


class Product(NamedTuple):
    """The effect's pieces are I, and then R, times each of `in_time`. That is empty where there is no such effect."""

    first: int  # of its unknowns in x
    neighbour_starts: Array
    neighbours: Array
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
def times(series: Array, matrix: Array, band: int) -> Array:
    """The product of a square matrix with each of some series that lie end to end. It has an overhang."""
    periods = len(matrix)
    out, columns = np.empty(len(series) + STRIDE), np.zeros(periods * periods + STRIDE)
    for t in range(periods):
        for u in range(max(t - band, 0), min(t + band + 1, periods)):
            columns[u * periods + t] = matrix[t, u]
    for first in range(0, len(series), periods):
        for t in range(0, periods, STRIDE):
            a = b = c = quads.full(0.0)
            for u in range(max(t - band, 0), min(t + STRIDE + band, periods)):
                own, top = quads.full(series[np.uint64(first + u)]), u * periods + t
                a, b = a + own * quads.load(columns, top), b + own * quads.load(columns, top + 4)
                c = c + own * quads.load(columns, top + 8)
            quads.store(out, first + t, a)
            quads.store(out, first + t + 4, b)
            quads.store(out, first + t + 8, c)
    return out[: len(series)]


@inner
def add_slope(p: Product, k: Array, s: float, x: Array, slope: Array) -> float:
    """Add the slope of the effect's log density, and return that density."""
    starts, neighbours, periods = p.neighbour_starts, p.neighbours, len(k)
    size = (len(starts) - 1) * periods
    timed, own = times(x[p.first : p.first + size], k, p.band), np.empty(size + quads.WIDTH)
    for i in range(len(starts) - 1):
        for t in range(0, periods, quads.WIDTH):
            here, rough = quads.load(timed, i * periods + t), quads.full(0.0)
            for e in range(starts[i], starts[i + 1]):
                rough = rough + (here - quads.load(timed, neighbours[e] * periods + t))
            quads.store(own, i * periods + t, here + quads.full(s) * rough)
    add(-1.0, own[:size], slope[p.first :])
    return -0.5 * dot(own[:size], x[p.first :])


@leaf
def _rotate(angle: float, a: Array, b: Array) -> None:
    cos, sin = math.cos(angle), math.sin(angle)
    for t in range(len(a)):
        a[t], b[t] = cos * a[t] - sin * b[t], sin * a[t] + cos * b[t]


@inner
def diagonalised(k: Array, band: int, near: Array) -> tuple[Array, Array]:
    """A basis, as rows, whose first is constant and whose others nearly diagonalise K, by one pass of
    Jacobi's rotations from a basis `near` to it. Also K's diagonal there, the first with the others integrated out."""
    n, basis, diagonal = len(near), near.copy(), np.empty(len(near))
    pulled = times(near.ravel(), k, band)
    for j in range(1, n):
        for m in range(j + 1, min(j + NEAR, n)):
            gap = dot(near[m], pulled[m * n :]) - dot(near[j], pulled[j * n :])
            if gap != 0.0:
                _rotate(0.5 * math.atan(2.0 * dot(near[j], pulled[m * n :]) / gap), basis[j], basis[m])
    pulled, explained = times(basis.ravel(), k, band), 0.0
    for j in range(n):
        diagonal[j] = dot(basis[j], pulled[j * n :])
        explained += dot(basis[0], pulled[j * n :]) ** 2 / diagonal[j] if j else 0.0
    diagonal[0] = max(diagonal[0] - explained, 0.02 * diagonal[0])
    return basis, diagonal


@inner
def transposed(matrix: Array) -> Array:
    out = np.empty(matrix.shape)
    for t in range(len(out)):
        for u in range(len(out)):
            out[t, u] = matrix[u, t]
    return out
