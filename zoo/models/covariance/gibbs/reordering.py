"""Label-switching moves, which exchange neighbouring candidates along with their labels and sticks.

No GARP or variance changes its value. Without these moves, a large cluster keeps whatever place in the order it first
took. See Papaspiliopoulos and Roberts (2008), "Retrospective Markov chain Monte Carlo methods for Dirichlet process
hierarchical models".
"""

import math

import numpy as np

from zoo.models.covariance.gibbs.state import Part
from zoo.models.covariance.gibbs.weights import complements, pass_probability
from zoo.numerics.jit import Array, Rng, inlined, kernel
from zoo.numerics.metropolis import accept

_ALL_BLOCKS = -1


@kernel
def reorder(part: Part, blocks_are_independent: bool | np.bool_, rng: Rng) -> float:
    """Propose exchanges in all blocks at once, and then in each block alone if their candidates are independent.

    Returns the change in the log density.
    """
    u_rest = complements(part.group_stick, 1.0)
    x_rest = complements(part.entry_stick, 1.0)
    labels = part.label
    entry_block = part.block[0]
    n_separate_blocks = part.candidate.shape[1] if blocks_are_independent else 0
    buffer = np.empty(len(x_rest), dtype=np.int64)
    change = 0.0

    for block in range(_ALL_BLOCKS, n_separate_blocks):
        n_entries = 0
        highest_label = 0
        for j in range(len(x_rest)):
            if block == _ALL_BLOCKS or entry_block[j] == block:
                buffer[n_entries] = j
                n_entries += 1
                for m in range(len(labels)):
                    highest_label = max(highest_label, labels[m, j])
        entries = buffer[:n_entries]

        for h in range(u_rest.shape[1] - 1):
            if h > highest_label:
                break
            log_ratio, affects_a_label = _log_ratio(labels, u_rest, x_rest, entries, h, block == _ALL_BLOCKS)
            if affects_a_label and accept(log_ratio, rng):
                _exchange(part, u_rest, x_rest, entries, h, block)
                change += log_ratio
                highest_label = max(highest_label, h + 1)
    return change


@kernel
def _log_ratio(
    labels: Array, u_rest: Array, x_rest: Array, entries: Array, h: int, moves_u: bool
) -> tuple[float, bool]:
    """Return the log ratio of the weights if `entries` exchange h and h + 1, and whether any label is h or higher.

    The entries' X are exchanged. All blocks share the groups' U, so U is exchanged only if `moves_u`.
    """
    log_ratio = 0.0
    ratio = 1.0
    affects_a_label = False

    for m in range(len(u_rest)):
        old_first = u_rest[m, h]
        old_second = u_rest[m, h + 1]
        new_first = old_second if moves_u else old_first
        new_second = old_first if moves_u else old_second

        for j in entries:
            label = labels[m, j]
            if label < h:
                continue
            affects_a_label = True
            old_pass = pass_probability(old_first, x_rest[j, h])
            new_pass = pass_probability(new_first, x_rest[j, h + 1])
            if label == h:
                ratio *= new_pass * (1 - new_second) / (1 - old_first)
            elif label == h + 1:
                ratio *= (1 - new_first) / ((1 - old_second) * old_pass)
            else:
                ratio *= new_pass / old_pass
                ratio *= pass_probability(new_second, x_rest[j, h]) / pass_probability(old_second, x_rest[j, h + 1])

            if not 1e-100 < ratio < 1e100:  # take a logarithm only before the product would leave a float's range
                log_ratio += math.log(ratio)
                ratio = 1.0
    return log_ratio + math.log(ratio), affects_a_label


@inlined
def _swap_with_next(table: Array, row: int, h: int) -> None:
    table[row, h], table[row, h + 1] = table[row, h + 1], table[row, h]


@kernel
def _exchange(part: Part, u_rest: Array, x_rest: Array, entries: Array, h: int, block: int) -> None:
    """Exchange the candidates h and h + 1 of one block or of all, whose entries are `entries`."""
    labels = part.label
    candidate = part.candidate
    for j in entries:
        _swap_with_next(part.entry_stick, j, h)
        _swap_with_next(x_rest, j, h)
        for m in range(len(labels)):
            if labels[m, j] == h:
                labels[m, j] = h + 1
            elif labels[m, j] == h + 1:
                labels[m, j] = h

    if block == _ALL_BLOCKS:
        for m in range(len(labels)):
            _swap_with_next(part.group_stick, m, h)
            _swap_with_next(u_rest, m, h)

    for column in range(candidate.shape[1]):
        if block == _ALL_BLOCKS or column == block:
            candidate[h, column], candidate[h + 1, column] = candidate[h + 1, column], candidate[h, column]
