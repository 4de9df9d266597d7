"""Chooses the blocks of a field by the cost of their Cholesky factors.

Nested terms factorise without fill-in, but crossed terms fill in until the smaller one is dense. Where that is dear,
each large term is updated given the terms that it is crossed with, and jointly with all the others, such as the fixed
effects. See Papaspiliopoulos, Roberts and Zanella (2020), "Scalable inference for crossed random effects models".
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse

from zoo.latent.sampler.layout import Layout
from zoo.latent.terms import Term

# The core of a block is the terms whose part of the factor fills in. A partial block's has at most this many elements.
LARGEST_CORE = 50

# The whole pattern is analysed only if crossing is expected to add fewer entries than this to the factor.
MOST_ENTRIES = 300_000

# Terms are nearly nested if an element meets fewer elements of the other term than this, on average. Only about this
# share of the entries between the smaller term's elements then fill in.
NEARLY_NESTED = 2.0
NEARLY_NESTED_FILL = 0.02

# The whole block mixes better than partial blocks do, which is worth this multiple of their cost.
WORTH_OF_WHOLE = 4.0


def choose(terms: Sequence[Term]) -> list[tuple[list[Term], Layout]]:
    """Return the terms and the layout of each block. Every term is in at least one block."""
    crossings = _Crossings(terms)
    blocks = [(members, Layout(terms, members)) for members in crossings.partial_blocks()]
    if len(blocks) == 1 or crossings.entries() > MOST_ENTRIES:
        return blocks

    whole = Layout(terms, terms)
    if whole.cost > WORTH_OF_WHOLE * sum(layout.cost for _, layout in blocks):
        return blocks
    return [(list(terms), whole)]


class _Crossings:
    """Which terms are crossed with which, judged by their designs alone."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = list(terms)
        self._largest_first = sorted(terms, key=lambda term: -term.size)
        patterns = {term: sparse.csr_array(term.design != 0) for term in terms}

        # For each crossed pair, how many pairs of elements meet in a row, and how many would if the terms were nested.
        self._links: dict[tuple[Term, Term], tuple[int, int]] = {}
        for larger, smaller in combinations(self._largest_first, 2):
            per_row = np.diff(patterns[smaller].indptr).max(initial=0)
            if per_row == smaller.size:
                continue
            if_nested = per_row * np.count_nonzero(np.bincount(patterns[larger].indices))
            links = (patterns[larger].T @ patterns[smaller]).nnz
            if links > if_nested:
                self._links[larger, smaller] = (links, if_nested)

    def _core(self, members: Sequence[Term]) -> dict[Term, tuple[int, int]]:
        """Return the terms that fill in when the larger terms are eliminated first, with the links that fill them."""
        core: dict[Term, tuple[int, int]] = {}
        for (larger, smaller), links in self._links.items():
            if larger in members and smaller in members and larger not in core:
                core.setdefault(smaller, links)
        return core

    def entries(self) -> float:
        """Return roughly how many entries the crossing adds to the factor of the whole field."""
        core = self._core(self._terms)
        entries = sum(links for links, _ in core.values())
        dense_entries = sum(term.size for term in core) ** 2 / 2
        if all(links < NEARLY_NESTED * if_nested for links, if_nested in core.values()):
            return NEARLY_NESTED_FILL * dense_entries
        return entries + dense_entries

    def partial_blocks(self) -> list[list[Term]]:
        """Return blocks that cover the terms. Each has the largest term that is left, and all else that is cheap."""
        blocks: list[list[Term]] = []
        for leader in self._largest_first:
            if any(leader in block for block in blocks):
                continue
            members = [leader]
            for term in reversed(self._largest_first):
                if term is not leader and sum(each.size for each in self._core([*members, term])) <= LARGEST_CORE:
                    members.append(term)
            blocks.append([term for term in self._terms if term in members])
        return blocks
