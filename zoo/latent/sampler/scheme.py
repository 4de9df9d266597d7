"""The sweep of a latent Gaussian model, and the start of a chain.

- `parameters` updates the hyperparameters given the field (`hyperparameter_updates.update_given_field`).
- `whole` is the joint block update of hyperparameters and field (Knorr-Held and Rue 2002), followed by Hamiltonian
  Monte Carlo on the whitened field (`block_update.update_block`).
- `shared` is the same move for the partial block of the shared terms, given the other terms.
- `noise_scale` is the non-centred update of the noise's scale (`hyperparameter_updates.update_noise_scale`).
- `lines` makes slice updates along directions that the model names (`line_updates.update_along_lines`).

A step is left out if the model has nothing for it to do.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from zoo.latent.hyperparameters import Scale
from zoo.latent.sampler import block_update
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.data import Block, Data, Lines, State
from zoo.latent.sampler.fitting import Fitter
from zoo.latent.sampler.hyperparameter_updates import update_given_field, update_noise_scale
from zoo.latent.sampler.laplace import Laplace
from zoo.latent.sampler.line_updates import update_along_lines
from zoo.numerics import student
from zoo.numerics.sparse import Matrix
from zoo.steps.base import Values
from zoo.steps.compiled import Move, MoveLoop, Program

# The names of the blocks, and of their steps.
WHOLE = "whole"
SHARED = "shared"

# The first SD of a random walk on the log or logit scale.
FIRST_WALK_SCALE = 0.5

# Where pilot runs are needed, there are this many runs, each of this many draws that lie this many sweeps apart.
PILOT_RUNS = 6
PILOT_DRAWS = 40
PILOT_THIN = 8

# The SD, on the log or logit scale, of the start of a hyperparameter that has no fitted proposal.
START_SD = 0.7

# Other hyperparameters start uniformly within this many scales of a component of their proposal.
START_RANGE = 3.0

# The last columns of the Cholesky factor are the field's broadest directions. This many start twice as widely spread.
OVERDISPERSED_COLUMNS = 20


def sweep(assembly: Assembly, blocks: dict[str, Block], directions: Sequence[Values]) -> tuple[Program, list[Move]]:
    """Return the program and the moves of one sweep.

    Parameters
    ----------
    assembly : Assembly
    blocks : dict
        The blocks by name, from `fit_blocks`.
    directions : sequence of dict
        The lines for slice updates, each as the change in some of the terms' variables.
    """
    data = Data(assembly.density, blocks[WHOLE], _lines(assembly, blocks[WHOLE], directions))
    noise = [] if assembly.noise is None else [assembly.noise.name]
    moves = []

    if assembly.hyperparameters:
        names = [hyperparameter.name for hyperparameter in assembly.hyperparameters]
        is_conjugate = all(isinstance(hyperparameter, Scale) for hyperparameter in assembly.hyperparameters)
        scales = np.full(0 if is_conjugate else len(assembly.keys), FIRST_WALK_SCALE)
        moves.append(Move(update_given_field, "parameters", names, scales))

    for name, block in blocks.items():
        variables = list(dict.fromkeys(assembly.keys[index][0] for index in block.hyperparameters))
        for term in assembly.terms:
            if name == WHOLE or term.is_shared or term.is_predictor:
                variables += term.shapes
        move = Move(
            block_update.update_block,
            name,
            variables + noise,
            scales=np.array(block_update.FIRST_SCALES),
            target=block_update.TARGET_ACCEPTANCES,
            hamiltonian=True,
            data=data._replace(block=block),
        )
        moves.append(move)

    if assembly.noise is not None:
        variables = [assembly.noise.scale.name, *noise]
        moves.append(Move(update_noise_scale, "noise_scale", variables, np.array([FIRST_WALK_SCALE])))
    if directions:
        moves.append(Move(update_along_lines, "lines", [*assembly.shapes, *noise]))

    # Fitting the blocks has compiled most of what the block update calls, in this process.
    return Program(data, assembly.state, assembly.variables, compiles_in_parallel=False), moves


def _lines(assembly: Assembly, block: Block, directions: Sequence[Values]) -> Lines:
    no_change = {name: np.zeros(shape) for name, shape in assembly.shapes.items()}
    vectors = [assembly.stack(no_change | direction) for direction in directions]
    in_field = sparse.csr_array(np.reshape(vectors, (-1, assembly.density.field_size)))
    in_predictors = in_field @ assembly.design.T
    return Lines(
        field=Matrix.of(in_field),
        predictors=Matrix.of(in_predictors),
        roots=Matrix.of(in_field @ assembly.roots.T),
        information=(in_predictors * in_predictors) @ block.pseudo_observations.precision,
    )


def fit_blocks(
    assembly: Assembly, jointly_updated: Sequence[str] | None, directions: Sequence[Values]
) -> dict[str, Block]:
    """Return the fitted blocks by name: the whole block, and the shared block if there is one.

    If the whole block needs period weights, the Laplace approximation of its marginal is biased. The proposal is then
    fitted to short pilot runs instead.

    Parameters
    ----------
    assembly : Assembly
    jointly_updated : sequence of str or None
        The hyperparameters that are updated jointly with a block, or None for all.
    directions : sequence of dict
        As for `sweep`.
    """
    if jointly_updated is None:
        jointly_updated = [hyperparameter.name for hyperparameter in assembly.hyperparameters]
    fitter = Fitter(assembly, assembly.indices_of(jointly_updated))
    blocks = _by_name(*fitter.fit())
    if np.ptp(blocks[WHOLE].period_weights) == 0:
        return blocks

    rng = np.random.default_rng(0)
    state = dispersed_state(assembly, blocks, rng)
    thetas = []
    for _ in range(PILOT_RUNS):
        loop = MoveLoop(*sweep(assembly, blocks, directions))
        scales = loop.first_scales()
        for draw in range(PILOT_DRAWS):
            loop.run(state, scales, PILOT_THIN, draw * PILOT_THIN, rng)
            thetas.append(state.theta.copy())

        burn_in = len(thetas) // 4
        blocks = _by_name(*fitter.refit(np.array(thetas[burn_in:])))
    return blocks


def _by_name(whole: Block, shared: Block | None) -> dict[str, Block]:
    return {WHOLE: whole} if shared is None else {WHOLE: whole, SHARED: shared}


def dispersed_state(assembly: Assembly, blocks: dict[str, Block], rng: np.random.Generator) -> State:
    """Draw hyperparameters that are about twice as widely spread as the posterior, and a field that suits them.

    From far away, a chain can fall into a trap that has no mass, such as a correlation near -1 at which an effect
    vanishes. A chain therefore starts only at those components of a proposal that have some mass.
    """
    position = assembly.position_of(assembly.starts[0]) + rng.normal(0.0, START_SD, len(assembly.keys))
    components = {}
    for name, block in blocks.items():
        proposal = block.proposal
        component = components[name] = rng.choice(np.flatnonzero(proposal.weights > student.LEAST_WEIGHT))
        offset = proposal.roots[component] @ rng.uniform(-START_RANGE, START_RANGE, len(block.hyperparameters))
        position[block.hyperparameters] = proposal.means[component] + offset
    theta = assembly.theta_at(position)

    whole = blocks[WHOLE]
    normals = rng.standard_normal(len(whole.elements))
    columns = len(whole.pattern.starts) - 1
    normals[max(columns - OVERDISPERSED_COLUMNS, 0) : columns] *= 2
    centre = whole.centres[components[WHOLE]]
    mode, [deviation] = Laplace(assembly.density, whole).mode_and_deviations(theta, centre, normals[None])
    field = mode + deviation
    if assembly.noise is None:
        return State(theta, field, np.empty(0))

    # The noise is drawn given the field and the pseudo-observations.
    pseudo = whole.pseudo_observations
    row_precision = assembly.row_precision(theta)
    share = pseudo.noise_share / (pseudo.noise_share + (1 - pseudo.noise_share) * row_precision / pseudo.row_precision)
    noise = rng.normal(share * (pseudo.value - assembly.design @ field), np.sqrt((1 - share) / row_precision))
    return State(theta, field, noise)
