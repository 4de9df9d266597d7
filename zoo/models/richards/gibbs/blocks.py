"""The scan over blocks of units, with alpha and beta integrated out.

A block is one unit, or all the units that have the same covariates. Where the covariates explain nearly everything,
such units can move only together. A block's move shifts all its members by the same amount, so it is a move of their
mean, whose prior is its conditional distribution given the other units.

With alpha_l ~ N(m, v) and beta_l integrated out, the precision of theta_l - m is Q / sigma2_l, where

    Q = (I - 11'/N - BB') + w 11'/N + B M^-1 B',    w = 1 / (1 + N v / sigma2_l)

and B is an orthonormal basis of the columns of X.
M = I + tau^2 B'X Lambda X'B is the M of `horseshoe.py` in that basis.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from zoo.models.richards.curve import RATE, SIZE, TIME
from zoo.models.richards.gibbs import horseshoe, regression
from zoo.models.richards.gibbs.population import (
    CurvePrior,
    Gaussian,
    ModelData,
    ModelState,
    Population,
    copy_matrix,
    mean_curve,
)
from zoo.numerics import dense
from zoo.numerics.jit import Array, Rng, kernel
from zoo.numerics.vectors import add_scaled, copy_into, dot, sum_of

# Numba would compile a kernel again for each literal row that it is given. These are not literals.
SIZE_ROW: Any = np.int64(SIZE)
RATE_ROW: Any = np.int64(RATE)
TIME_ROW: Any = np.int64(TIME)

type BlockMove = Callable[[Any, Any, Array, CurvePrior, Array, Array, Rng], float]


class _Marginal(NamedTuple):
    """The summaries of the thetas from which a product with Q follows. Each has a row for each theta."""

    inverse: Array  # M^-1
    projection: Array  # B'theta_l, which equals B'(theta_l - alpha_l) since the columns of X are centred
    mean: Array  # 1'theta_l / N


@kernel
def _marginal(population: Population, state: ModelState) -> _Marginal:
    rank = population.basis.shape[1]
    marginal = _Marginal(np.empty((3, rank, rank)), np.empty((3, rank)), np.empty(3))
    for row in range(3):
        signal = horseshoe.signal_covariance(population, state.lam[row])
        copy_matrix(marginal.inverse[row], dense.inverse(horseshoe.marginal_cholesky(signal, state.tau[row])))
        projection, _ = horseshoe.project_residual(population, state, row)
        copy_into(marginal.projection[row], projection)
        marginal.mean[row] = sum_of(state.theta[row]) / len(state.xi)
    return marginal


@kernel
def _given_other_units(
    population: Population, state: ModelState, marginal: _Marginal, members: Array, row: int, block_mean: float
) -> Gaussian:
    """The prior of the block's mean of one theta, given the thetas of the other units."""
    if not population.pooled:
        return Gaussian(population.location_mean[row, members[0]], population.location_variance[row, members[0]])

    n_members = len(members)
    share = n_members / len(state.xi)
    sigma2 = state.sigma2_theta[row]
    w = 1.0 / (1.0 + len(state.xi) * population.alpha_variance[row] / sigma2)
    basis_row = population.basis[members[0]]
    projection = marginal.projection[row]
    overall_mean = marginal.mean[row]

    # With e the indicator of the members, `precision` is e'Qe and `residual` is e'Q(theta_l - m), each over the number
    # of members. The loop adds their terms in M^-1.
    precision = max(1.0 - share - n_members * dot(basis_row, basis_row), 0.0) + w * share
    residual = block_mean - overall_mean - dot(basis_row, projection) + w * (overall_mean - population.alpha_mean[row])
    for a in range(len(basis_row)):
        solved = dot(marginal.inverse[row, a], basis_row)
        precision += n_members * solved * basis_row[a]
        residual += solved * projection[a]
    return Gaussian(block_mean - residual / precision, sigma2 / (n_members * precision))


def build_scan(move_block: BlockMove) -> Callable[[Any, Any, Array, Array, Rng], float]:
    """Make the compiled move that updates each block in turn, and then draws alpha and beta.

    Parameters
    ----------
    move_block : kernel
        `move_block(data, state, members, prior, scales, accepted, rng)` updates the curves of the units `members`,
        whose mean has the `CurvePrior` `prior`, and returns the change in the log density. Each block has an equal
        part of the move's scales.
    """

    def scan(data: ModelData, state: ModelState, scales: Array, accepted: Array, rng: Rng) -> float:
        population = data.population
        block_starts = population.block_starts
        n_blocks = len(block_starts) - 1
        scales_per_block = len(scales) // n_blocks

        change = 0.0
        if population.pooled:
            change -= regression.alpha_log_density(population, state) + regression.beta_log_density(population, state)
        marginal = _marginal(population, state)

        for block in range(n_blocks):
            members = population.block_members[block_starts[block] : block_starts[block + 1]]
            old_mean = mean_curve(state, members)
            prior = CurvePrior(
                _given_other_units(population, state, marginal, members, SIZE_ROW, old_mean.size),
                _given_other_units(population, state, marginal, members, RATE_ROW, old_mean.rate),
                _given_other_units(population, state, marginal, members, TIME_ROW, old_mean.time),
                Gaussian(0.0, 1.0 / len(members)),  # The mean of the members' standard normal etas
            )

            part = slice(block * scales_per_block, (block + 1) * scales_per_block)
            change += move_block(data, state, members, prior, scales[part], accepted[part], rng)

            # The next block is conditioned on this block's new thetas.
            new_mean = mean_curve(state, members)
            for row in range(3):
                total_shift = len(members) * (new_mean[row] - old_mean[row])
                add_scaled(marginal.projection[row], total_shift, population.basis[members[0]])
                marginal.mean[row] += total_shift / len(state.xi)

        if population.pooled:
            change += regression.draw_alpha(population, state, rng)
            change += regression.draw_beta(population, state, rng)
        return change

    return kernel(scan)
