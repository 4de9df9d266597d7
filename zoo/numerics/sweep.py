"""The compiled loop that runs a list of moves, with no Python between them.

A move is a kernel ``move(data, state, scales, accepted, rng)``:

- `data` and `state` are named tuples of arrays, or records if their classes are marked (see `zoo.numerics.records`).
  The move changes `state` in place. It returns the change in the log density that it works with, which the
  conditional check compares with the change in the model's logp.
- `scales` has a proposal scale or a step size for each Metropolis decision that the move may make.
- The move sets the matching entry of `accepted` to 0 or 1, or to an acceptance probability, or to `DIVERGED`. An entry
  that is left alone was not tried.

Each move is compiled and cached as a function of its own. The loop calls the moves as Numba's first-class functions, so
a fit compiles only the moves that it uses, and several processes can compile them side by side.
"""

from typing import Any, NamedTuple

import numpy as np

from zoo.numerics import metropolis
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.records import as_record, by_reference

MOST_MOVES = 16

# What `accepted` holds, besides an acceptance.
NOT_TRIED = -1.0
DIVERGED = -2.0

# The rows of a tally, which has a column for each scale.
ACCEPTANCES = 0
TRIES = 1
DIVERGENCES = 2
TALLY_ROWS = 3


@by_reference
class _MoveWithData(NamedTuple):
    function: Any
    data: Any


@kernel
def bind(function: Any, data: Any) -> Any:
    """Hand a move and its data to compiled code once, rather than at every draw. Python receives a handle."""
    return as_record(_MoveWithData(function, data))


@by_reference
class Chain(NamedTuple):
    """All that a run of sweeps reads and changes.

    Attributes
    ----------
    moves : tuple
        The results of `bind`, in order. They are padded to `MOST_MOVES`, so that one compiled loop serves any number.
    scale_starts : (move + 1,) array
        Move k owns the scales from `scale_starts[k]` up to `scale_starts[k + 1]`.
    targets : (scale,) array
        The acceptance rate that each scale is steered to, or nan for a scale that does not adapt.
    state : NamedTuple
        The state, which is changed in place.
    scales : (scale,) array
        The proposal scales of all the moves, which adapt in place.
    rng : numpy.random.Generator
    """

    moves: tuple[Any, ...]
    scale_starts: Array
    targets: Array
    state: Any
    scales: Array
    rng: Rng


@kernel
def hold(chain: Chain) -> Chain:
    """Hand a chain to compiled code once for many draws, because that takes as long as the sweep of a small model."""
    return as_record(chain)


@kernel
def run(chain: Chain, tally: Array, sweeps: int, tuned: int) -> float:
    """Run a number of sweeps, and return the total change in the log density.

    Parameters
    ----------
    chain : Chain
        The result of `hold`.
    tally : (TALLY_ROWS, scale) array
        Each scale's acceptances, tries and divergences are added to this.
    sweeps : int
    tuned : int
        How many tuning sweeps came before, or a negative number if the scales must stay as they are.
    """
    moves = chain.moves
    scale_starts = chain.scale_starts
    scales = chain.scales
    accepted = np.empty(len(scales))
    change = 0.0

    for sweep in range(sweeps):
        for j in range(len(accepted)):
            accepted[j] = NOT_TRIED

        for k in range(len(scale_starts) - 1):
            first = scale_starts[k]
            last = scale_starts[k + 1]
            move = moves[k]
            function = move.function
            change += function(move.data, chain.state, scales[first:last], accepted[first:last], chain.rng)

        _count_and_adapt(accepted, tally, scales, chain.targets, tuned + sweep + 1 if tuned >= 0 else 0)
    return change


@kernel
def _count_and_adapt(accepted: Array, tally: Array, scales: Array, targets: Array, tuning_sweep: int) -> None:
    """Add one sweep's decisions to the tally, and adapt the scales unless `tuning_sweep` is 0."""
    for j in range(len(scales)):
        if accepted[j] == NOT_TRIED:
            continue

        acceptance = accepted[j]
        if acceptance == DIVERGED:
            acceptance = 0.0
            tally[DIVERGENCES, j] += 1.0
        tally[ACCEPTANCES, j] += acceptance
        tally[TRIES, j] += 1.0

        if tuning_sweep and not np.isnan(targets[j]):
            scales[j] = metropolis.adapted_scale(scales[j], acceptance, targets[j], 1.0 * tuning_sweep)
