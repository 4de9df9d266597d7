"""Chooses the rotation in time of a block that has a space-time interaction. `layout` explains the rotation."""

from typing import Any

import numpy as np
from scipy import linalg

from zoo.latent.effects import RandomEffect
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.layout import OPERATIONS_PER_ENTRY, Layout
from zoo.latent.sampler.modes import ModeSearch

# A rotation that misplaces more than this share of the precision slows the moves.
LARGEST_MISMATCH = 0.05

# The most operations that a factorisation without the rotation may take.
LARGEST_EXACT_COST = 1e7

# Period weights need pilot runs and longer trajectories. On long series, a factorisation without the rotation is
# therefore worth this multiple of one with it.
LONG_SERIES = 50
WORTH_OF_EXACT = 10.0

# The pattern without the rotation is analysed only if a banded factor would have fewer entries than this.
MOST_BANDED_ENTRIES = 2_000_000

# A wider map than this, in units for each period, makes a rotation worth trying.
MOST_UNITS_PER_PERIOD = 2

# The longest HMC trajectories, for the worst mismatch.
MOST_QUARTER_TURNS = 4.0

# This share of the mean weight is added to every period's weight, so that a period without cases has some.
PERIOD_WEIGHT_FLOOR = 1e-3

# The cosine basis is kept if each of its vectors is at least this well aligned with an eigenvector of the prior.
ALIGNED_COSINE = 0.995


def prefers_band(assembly: Assembly) -> bool:
    """Return whether to factorise an interaction without trying a rotation, as a band along time.

    The cost of a band grows only linearly with the periods. A rotation's cost grows with their square, and it seldom
    suits long series of counts, whose precisions rise and fall with the counts.
    """
    interaction = assembly.interaction
    if interaction is None or assembly.is_normal:
        return False
    return _band_is_affordable(interaction) and interaction.units <= MOST_UNITS_PER_PERIOD * interaction.periods


def _band_is_affordable(interaction: RandomEffect) -> bool:
    """In the order of time, the precision has a band that is as wide as the map."""
    return interaction.periods >= LONG_SERIES and interaction.size * interaction.units <= MOST_BANDED_ENTRIES


def choose_rotation(search: ModeSearch, interaction: RandomEffect) -> None:
    """Give the search's block the layout that suits its pseudo-observations and its correlation in time.

    The precisions can be very uneven in time, as they are in an outbreak. The block then does without the rotation
    if that is affordable, and otherwise gets period weights and longer trajectories.
    """
    terms = search.assembly.terms
    indices = search.block.hyperparameters

    if _mismatch(search, interaction) <= LARGEST_MISMATCH:
        search.begin_block(terms, indices, _aligned_layout(search, interaction))
    elif exact := _affordable_exact_layout(search, interaction):
        search.begin_block(terms, indices, exact)
    else:
        search.begin_block(terms, indices, _weighted_layout(search, interaction))
        quarter_turns = np.clip(2 * _mismatch(search, interaction) / LARGEST_MISMATCH - 1, 1, MOST_QUARTER_TURNS)
        search.begin_block(terms, indices, search.layout, float(quarter_turns))


def _affordable_exact_layout(search: ModeSearch, interaction: RandomEffect) -> Layout | None:
    """Return the layout without a rotation, unless it is too dear."""
    terms = search.assembly.terms
    rotated_cost = search.layout.cost
    if rotated_cost * interaction.periods**2 / OPERATIONS_PER_ENTRY < LARGEST_EXACT_COST:
        return Layout(terms, terms)

    # That estimate is too high for long series.
    if not _band_is_affordable(interaction):
        return None
    exact = Layout(terms, terms)
    return exact if exact.cost < WORTH_OF_EXACT * rotated_cost else None


def _mismatch(search: ModeSearch, interaction: RandomEffect) -> float:
    """Return the share of the precision that the rotation misplaces, along a random whitened direction."""
    unit, period = interaction.index
    precision = search.pseudo_observations.precision
    unit_means = (search.layout.pooling @ precision)[:: interaction.periods]
    assumed = unit_means[unit] * search.layout.period_weights[period]

    _, [deviation] = search.mode_and_deviations(1)
    return float(np.abs(precision - assumed) @ (search.assembly.design @ deviation) ** 2 / len(deviation))


def _time_precision(search: ModeSearch, interaction: RandomEffect) -> Any:
    """Return the interaction's prior precision in time at the current theta, up to a factor."""
    assert interaction.time is not None
    values = {name: value for (name, _), value in zip(search.assembly.keys, search.theta, strict=True)}
    return sum(matrix.weight(values) * (matrix.root.T @ matrix.root) for matrix in interaction.time.matrices)


def _aligned_layout(search: ModeSearch, interaction: RandomEffect) -> Layout:
    """Return the current layout, with its basis turned to the prior's eigenvectors if those differ much."""
    constant = search.layout.basis[0]
    contrasts = search.layout.basis[1:]
    eigenvectors = np.linalg.eigh(contrasts @ _time_precision(search, interaction) @ contrasts.T).eigenvectors
    nearest_contrast = np.abs(eigenvectors).argmax(axis=0)
    eigenvectors = eigenvectors[:, np.argsort(nearest_contrast, kind="stable")]
    if np.abs(eigenvectors.diagonal()).min() >= ALIGNED_COSINE:
        return search.layout

    terms = search.assembly.terms
    return Layout(terms, terms, interaction, basis=np.vstack([constant, eigenvectors.T @ contrasts]))


def _weighted_layout(search: ModeSearch, interaction: RandomEffect) -> Layout:
    """Return the layout in which each period is weighted by the total precision of its pseudo-observations."""
    _, period = interaction.index
    totals = np.bincount(period, search.pseudo_observations.precision, interaction.periods)
    totals += PERIOD_WEIGHT_FLOOR * totals.mean()
    period_weights = totals / totals.mean()

    contrasts = linalg.null_space(totals[None]).T
    prior = contrasts @ _time_precision(search, interaction) @ contrasts.T
    _, eigenvectors = linalg.eigh(prior, (contrasts * period_weights) @ contrasts.T)
    constant = np.full(interaction.periods, interaction.periods**-0.5)
    basis = np.vstack([constant, eigenvectors.T @ contrasts])

    terms = search.assembly.terms
    return Layout(terms, terms, interaction, basis=basis, period_weights=period_weights)
