"""The kicks and drifts of a Hamiltonian path in a u that is nearly standard normal.

A path turns exactly as it would on a standard normal, and between the turns it is kicked by what the true force has
beyond -u. To first order its error is that of a quadrature of those kicks. Lobatto's rule makes that far smaller than
even steps do (Laskar and Robutel 2001, "High order symplectic integrators for perturbed Hamiltonian systems"), but
even steps are the more stable where some direction is stiff.
"""

import math

import numpy as np

from zoo.numerics.jit import Array, inner

MOST_LEAPS, LONGEST_RULE = 50, 4


def _lobatto() -> tuple[Array, Array]:
    """The gaps and the weights on a unit interval, with a row for each count of leaps."""
    gaps, weights = np.zeros((2, LONGEST_RULE + 1, LONGEST_RULE + 1))
    for n in range(2, LONGEST_RULE + 1):
        legendre = np.polynomial.Legendre.basis(n)
        inside = np.sort(legendre.deriv().roots().real)
        nodes = np.concatenate([[-1.0], (inside - inside[::-1]) / 2, [1.0]])
        gaps[n, :n], weights[n, : n + 1] = np.diff(nodes) / 2, 1 / (n * (n + 1) * legendre(nodes) ** 2)
    return gaps, weights


GAPS, WEIGHTS = _lobatto()


@inner
def plan(angle: float, longest: float, lobatto: bool) -> tuple[Array, Array, Array]:
    """At each stop of a path whose leaps are at most `longest` on average: the multiples of the force and of u that
    are added to the momentum, and then of the momentum that is added to u. It reads the same backwards."""
    leaps = min(math.ceil(angle / longest), MOST_LEAPS)
    angle, rules = min(angle, leaps * longest), -(-leaps // LONGEST_RULE) if lobatto else leaps
    each = -(-leaps // rules)
    kicks, pulls, drifts = np.zeros(rules * each + 1), np.zeros(rules * each + 1), np.zeros(rules * each + 1)
    for leap in range(rules * each):
        k = leap % each
        turn = angle / rules * (GAPS[each, k] if each > 1 else 1.0)
        drifts[leap], half = math.sin(turn), math.tan(turn / 2)
        before = angle / rules * WEIGHTS[each, k] if each > 1 else half
        after = angle / rules * WEIGHTS[each, each] * (k == each - 1) if each > 1 else half
        kicks[leap], kicks[leap + 1] = kicks[leap] + before, after
        pulls[leap], pulls[leap + 1] = pulls[leap] + before - half, after - half
    return kicks, pulls, drifts
