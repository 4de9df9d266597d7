"""The sweep of a latent Gaussian model.

- `parameters` updates the hyperparameters given the field. With the cross-products of a normal likelihood it uses
  `collapsed.slice_given_cross_products`. Otherwise it uses Gibbs and Metropolis updates (`hyperparameter_updates`) if
  `Assembly.is_conjugate`, and slice sampling (`slice_updates`) if not. Any `prior=` counts as not conjugate.
- `whole` is the joint block update of hyperparameters and field (Knorr-Held and Rue 2002), followed by Hamiltonian
  Monte Carlo on the whitened field (`block_update.update_block`). With the cross-products of a normal likelihood it is
  a collapsed update, followed by a draw of the field (`collapsed.update_collapsed`).
- `shared` makes the same updates for the small terms that all units have in common, such as fixed effects and a common
  trend, given the other terms. It is added if the whole block is rotated in time. `whole_block` also adds it for any
  interaction, or if those terms have jointly updated hyperparameters.
- `groups` is a second such step, for shared terms that have a series for each group of units.
- `block_1`, `block_2` and so on replace `whole` where terms are crossed (`partition`).
- `interweaving` updates small groups one at a time, with their scales (`interweaving.interweave`).
- `noise_scale` is the non-centred update of the noise's scale (`hyperparameter_updates.update_noise_scale`).
- `lines` makes slice updates along directions that the model names (`line_updates.update_along_lines`).

A step is left out if the model has nothing for it to do. `tuning` chooses among these steps for most models, and
`whole_block` serves the others.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from zoo.latent.hyperparameters import Scale
from zoo.latent.sampler import block_update, collapsed
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.cross_products import SufficientStatistics
from zoo.latent.sampler.data import Block, Data, Groups, Lines, PseudoObservations, State
from zoo.latent.sampler.hyperparameter_updates import update_given_field, update_noise_scale
from zoo.latent.sampler.interweaving import interweave
from zoo.latent.sampler.line_updates import update_along_lines
from zoo.latent.sampler.slice_updates import slice_given_field
from zoo.numerics.sparse import Matrix
from zoo.steps.base import Values
from zoo.steps.compiled import Move, Program

# The names of the blocks, and of their steps.
WHOLE = "whole"
SHARED = "shared"
GROUPS = "groups"

# The first SD of a random walk on the log or logit scale.
FIRST_WALK_SCALE = 0.5


class Anchor(NamedTuple):
    """A posterior draw towards which a start is moved if it is too far out.

    Attributes
    ----------
    theta, field : array
    usual_grads : (row,) array
        How large the gradient of each row's log likelihood usually is, at most.
    likelihood_parameters : dict
        The values of the likelihood's own hyperparameters at which those gradients are taken.
    """

    theta: np.ndarray
    field: np.ndarray
    usual_grads: np.ndarray
    likelihood_parameters: Values


@dataclasses.dataclass(frozen=True, eq=False)
class Scheme:
    """The moves of a model, with all that was fitted for them.

    Attributes
    ----------
    assembly : Assembly
    blocks : dict
        The blocks of the field that are updated at once, by name.
    directions : sequence of dict
        The lines for slice updates, each as the change in some of the terms' variables.
    statistics : SufficientStatistics, optional
        With these, the blocks get collapsed updates.
    groups : Groups, optional
        The batches for interweaving, which is left out if they have no repeats.
    suggested_thin : int
        How many sweeps make one draw that is worth keeping.
    first_scales : dict
        The scales with which some of the moves begin their warm-up, by name.
    anchor : Anchor, optional
    """

    assembly: Assembly
    blocks: dict[str, Block]
    directions: Sequence[Values]
    statistics: SufficientStatistics | None = None
    groups: Groups | None = None
    suggested_thin: int = 1
    first_scales: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    anchor: Anchor | None = None
    _values_with_offset: list[np.ndarray] = dataclasses.field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        # With its offset added, a pseudo-observation depends on the data alone.
        offset = self.assembly.likelihood.offset
        self._values_with_offset.extend(block.pseudo_observations.value + offset for block in self.blocks.values())

    def follow_offset(self) -> None:
        """Bring the pseudo-observations up to date with the likelihood's offset, in place."""
        for block, with_offset in zip(self.blocks.values(), self._values_with_offset, strict=True):
            block.pseudo_observations.value[:] = with_offset - self.assembly.likelihood.offset

    @property
    def _first_block(self) -> Block:
        return next(iter(self.blocks.values()))

    @property
    def pseudo_observations(self) -> PseudoObservations:
        """The pseudo-observations of the first block."""
        return self._first_block.pseudo_observations

    def sweep(self) -> tuple[Program, list[Move]]:
        """Return the program and the moves of one sweep."""
        assembly = self.assembly
        data = Data(assembly.density, self._first_block, self._lines(), groups=self.groups)
        data = self._for_block(data, self._first_block)
        noise = [] if assembly.noise is None else [assembly.noise.name]

        moves = [self._parameters_move()] if assembly.hyperparameters else []
        for name, block in self.blocks.items():
            moves.append(self._block_move(name, self._for_block(data, block), noise))

        if self.groups is not None and self.groups.repeats:
            variables = self._variables(self.groups.hyperparameters, self.groups.elements)
            moves.append(Move(interweave, "interweaving", variables, scales=np.ones(2), target=np.nan))
        if assembly.noise is not None:
            variables = [assembly.noise.scale.name, *noise]
            moves.append(Move(update_noise_scale, "noise_scale", variables, np.array([FIRST_WALK_SCALE])))
        if self.directions:
            moves.append(Move(update_along_lines, "lines", [*assembly.shapes, *noise]))
        moves = [dataclasses.replace(move, scales=self.first_scales.get(move.name, move.scales)) for move in moves]

        # Fitting the blocks has compiled most of what the block update calls, in this process.
        return Program(data, self.state, assembly.variables, compiles_in_parallel=False), moves

    def state(self, values: Values) -> State:
        """Return the state that has these values of the PyMC variables, and bring the data up to date."""
        if self.statistics is not None:
            self.statistics.refresh()
        return self.assembly.state(values)

    def _for_block(self, data: Data, block: Block) -> Data:
        cross_products = None if self.statistics is None else self.statistics.of(block)
        return data._replace(block=block, cross_products=cross_products)

    def _parameters_move(self) -> Move:
        assembly = self.assembly
        names = [hyperparameter.name for hyperparameter in assembly.hyperparameters]
        if self.statistics is not None:
            return Move(collapsed.slice_given_cross_products, "parameters", names)
        if not assembly.is_conjugate:
            return Move(slice_given_field, "parameters", names)

        has_walks = not all(isinstance(hyperparameter, Scale) for hyperparameter in assembly.hyperparameters)
        scales = np.full(len(assembly.keys) if has_walks else 0, FIRST_WALK_SCALE)
        return Move(update_given_field, "parameters", names, scales)

    def _block_move(self, name: str, data: Data, noise: list[str]) -> Move:
        variables = self._variables(data.block.hyperparameters, data.block.elements) + noise
        scales = np.array(block_update.FIRST_SCALES)
        targets = np.array(block_update.TARGET_ACCEPTANCES)
        if self.statistics is None:
            return Move(block_update.update_block, name, variables, scales, targets, hamiltonian=True, data=data)

        proposal_size = [block_update.PROPOSAL_SIZE]
        return Move(
            collapsed.update_collapsed, name, variables, scales[proposal_size], targets[proposal_size], data=data
        )

    def _variables(self, indices: np.ndarray, elements: np.ndarray) -> list[str]:
        """Return the PyMC variables that change with these hyperparameters and these elements of the field."""
        assembly = self.assembly
        variables = list(dict.fromkeys(assembly.keys[index][0] for index in indices))
        for term in assembly.terms:
            if term.is_predictor or np.isin(assembly.elements_of(term), elements).any():
                variables += term.shapes
        return variables

    def _lines(self) -> Lines:
        assembly = self.assembly
        no_change = {name: np.zeros(shape) for name, shape in assembly.shapes.items()}
        vectors = [assembly.stack(no_change | direction) for direction in self.directions]
        in_field = sparse.csr_array(np.reshape(vectors, (-1, assembly.density.field_size)))
        in_predictors = in_field @ assembly.design.T
        return Lines(
            field=Matrix.of(in_field),
            predictors=Matrix.of(in_predictors),
            roots=Matrix.of(in_field @ assembly.roots.T),
            information=(in_predictors * in_predictors) @ self.pseudo_observations.precision,
        )
