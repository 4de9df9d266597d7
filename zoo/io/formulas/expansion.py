"""Refuse a formula that would expand into too many terms, before formulaic expands it.

A product of n factors has 2**n - 1 terms, so a short formula could take hours to expand. This module follows the same
rules of Wilkinson's notation on plain sets of names, and stops at the first operation that is too large.
"""

from typing import Any

from formulaic.parser.types import ASTNode

from zoo.errors import InputError
from zoo.io import limits

type TermSet = set[frozenset[str]]  # Each term is the set of its factors.

# The products that one operator may form, before those that are alike are merged.
_MOST_PRODUCTS = 200_000

_REMEDY = "Use + for main effects, and name the interactions that matter, as in a + b + c + a:b."


def require_few_terms(root: Any, formula: str) -> None:
    """Check the size of a formula's expansion.

    Parameters
    ----------
    root : formulaic ASTNode, Token or None
        The parsed formula.
    formula : str
        Its text, for the message.

    Raises
    ------
    InputError
        If any part of the formula has more than `limits.MOST_TERMS` terms.
    """
    # A long sum is a deep tree, so the nodes are listed, parents first, without recursion.
    nodes = [] if root is None else [root]
    for node in nodes:
        if isinstance(node, ASTNode):
            nodes.extend(node.args)

    terms_of: dict[int, TermSet] = {}
    for node in reversed(nodes):
        if isinstance(node, ASTNode):
            operands = [terms_of[id(argument)] for argument in node.args]
            terms = _apply(node.operator.symbol, operands, formula)
        else:
            terms = {frozenset([node.token])}
        limits.require_at_most(len(terms), limits.MOST_TERMS, "or more terms", f"--covariates '{formula}'", _REMEDY)
        terms_of[id(node)] = terms


def _apply(symbol: str, operands: list[TermSet], formula: str) -> TermSet:
    match symbol, operands:
        case "-", [left, right]:
            return left - right
        case ":", [left, right]:
            return _interactions(left, right, formula)
        case "*", [left, right]:
            return left | right | _interactions(left, right, formula)
        case ("/", [outer, inner]) | ("in", [inner, outer]):
            every_outer_factor = frozenset[str]().union(*outer)
            return outer | {every_outer_factor | term for term in inner}
        case "**" | "^", [base, exponent]:
            return _power(base, exponent, formula)
    return set[frozenset[str]]().union(*operands)


def _interactions(left: TermSet, right: TermSet, formula: str) -> TermSet:
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise InputError(f"--covariates '{formula}' multiplies out into too many terms. {_REMEDY}")
    return {first | second for first in left for second in right}


def _power(base: TermSet, exponent: TermSet, formula: str) -> TermSet:
    # formulaic itself refuses an exponent that is not a whole number.
    numbers = [float(factor) for term in exponent for factor in term if factor.isascii() and factor.isdecimal()]
    order = max(numbers, default=1)

    # formulaic forms every ordered product, and 2**64 of them is far more than enough to refuse.
    if max(len(base), 2) ** int(min(order, 64)) > _MOST_PRODUCTS:
        raise InputError(f"--covariates '{formula}': the power {order:.0f} makes too many interactions. Lower it.")
    terms = base
    for _ in range(int(order) - 1):
        terms = _interactions(terms, base, formula)
    return terms
