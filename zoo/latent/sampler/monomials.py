"""Turns the weights of the structure matrices into the tables from which compiled code evaluates them."""

from collections.abc import Sequence

import numpy as np

from zoo.latent.hyperparameters import Key, Polynomial, Powers
from zoo.latent.sampler.data import FACTOR, SUMMAND

# The weights that a monomial adds to, its coefficient, and its powers of the hyperparameters.
type Monomial = tuple[range, float, Powers]

# The constant and the sign of a, 1 - a and 1 + a, whose exponents `Powers` hold.
BASES = ((0.0, 1.0), (1.0, -1.0), (1.0, 1.0))


def monomial_tables(monomials: Sequence[Monomial], keys: Sequence[Key]) -> tuple[np.ndarray, np.ndarray]:
    """Return `Density.factors` and `Density.summands`, given the key of each entry of theta."""
    slot_of: dict[Key | Polynomial, int] = {key: slot for slot, key in enumerate(keys)}
    by_slot: list[Monomial] = []

    def add_polynomials(powers: Powers) -> None:
        for key in powers:
            if isinstance(key, Polynomial) and key not in slot_of:
                for _, inner_powers in key.summands:
                    add_polynomials(inner_powers)
                slot = len(slot_of)
                slot_of[key] = slot
                by_slot.extend((range(slot, slot + 1), *summand) for summand in key.summands)

    for _, _, powers in monomials:
        add_polynomials(powers)
    first_weight = len(slot_of)
    for weights, coefficient, powers in monomials:
        by_slot.append((range(first_weight + weights.start, first_weight + weights.stop), coefficient, powers))

    factors = []
    summands = []
    for monomial, (slots, coefficient, powers) in enumerate(by_slot):
        if not slots:
            continue
        summands += [(slot, monomial, coefficient) for slot in slots]
        for key, exponents in powers.items():
            for (constant, sign), exponent in zip(BASES, exponents, strict=True):
                if exponent:
                    factors.append((monomial, slot_of[key], constant, sign, exponent))
    return np.array(factors, FACTOR), np.array(summands, SUMMAND)
