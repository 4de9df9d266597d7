"""Fits the scheme that updates the whole field as one block, once before sampling.

The fit affects only how fast the chains mix, and it does not depend on the user's seed.

1. `modes` fits the pseudo-observations at the main mode of the hyperparameters.
2. `rotation` chooses the rotation in time to suit those pseudo-observations.
3. A mixture of Student t distributions is fitted to the Laplace approximation of the hyperparameters' marginal, by
   importance sampling from every mode that is found. Two effects that compete can leave a second mode far away, beyond
   a valley that no local move crosses.
"""

from collections.abc import Sequence

import numpy as np

from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.data import Block
from zoo.latent.sampler.layout import Layout
from zoo.latent.sampler.modes import ModeSearch
from zoo.latent.sampler.rotation import LONG_SERIES, choose_rotation
from zoo.latent.sampler.scheme import SHARED, WHOLE, Scheme
from zoo.latent.sampler.starts import dispersed_state
from zoo.numerics import laplace, student
from zoo.numerics.student import Students
from zoo.steps.base import Values
from zoo.steps.compiled import MoveLoop

# The operations that are spent on importance sampling, within these bounds on the points for each hyperparameter.
IMPORTANCE_OPERATIONS = 3e9
FEWEST_POINTS = 40
MOST_POINTS = 300

# Where pilot runs are needed, there are this many runs, each of this many draws that lie this many sweeps apart.
PILOT_RUNS = 6
PILOT_DRAWS = 40
PILOT_THIN = 8

# A short pilot run understates the posterior's covariance, which is therefore inflated and given a ridge.
PILOT_INFLATION = 2.0
PILOT_RIDGE = 1e-3


def fit_whole_block(assembly: Assembly, jointly_updated: np.ndarray, directions: Sequence[Values]) -> Scheme:
    """Return the scheme with the whole block, and with the shared block if there is one.

    If the whole block needs period weights, the Laplace approximation of its marginal is biased. The proposal is then
    fitted to short pilot runs instead.

    Parameters
    ----------
    assembly : Assembly
    jointly_updated : array of int
        The indices in theta of the hyperparameters that are updated jointly with a block.
    directions : sequence of dict
        The lines for slice updates.
    """
    fitter = Fitter(assembly, jointly_updated)
    fitted = Scheme(assembly, _by_name(*fitter.fit()), directions)
    if np.ptp(fitted.blocks[WHOLE].period_weights) == 0:
        return fitted

    rng = np.random.default_rng(0)
    state = dispersed_state(fitted, rng)
    thetas = []
    for _ in range(PILOT_RUNS):
        loop = MoveLoop(*fitted.sweep())
        scales = loop.first_scales()
        for draw in range(PILOT_DRAWS):
            loop.run(state, scales, PILOT_THIN, draw * PILOT_THIN, rng)
            thetas.append(state.theta.copy())

        burn_in = len(thetas) // 4
        fitted = Scheme(assembly, _by_name(*fitter.refit(np.array(thetas[burn_in:]))), directions)
    return fitted


def _by_name(whole: Block, shared: Block | None) -> dict[str, Block]:
    return {WHOLE: whole} if shared is None else {WHOLE: whole, SHARED: shared}


class Fitter:
    """Fits the whole block, and the shared block if there is to be one.

    Parameters
    ----------
    assembly : Assembly
    jointly_updated : array of int
        The indices in theta of the hyperparameters that are updated jointly with a block. Those of the shared terms
        go with the shared block, and the others with the whole block. Sometimes the whole block takes them all.

    Attributes
    ----------
    whole_layout : Layout
        The layout that was chosen for the whole block.
    """

    whole_layout: Layout
    _whole_block: Block

    def __init__(self, assembly: Assembly, jointly_updated: np.ndarray) -> None:
        self.assembly = assembly
        self._search = ModeSearch(assembly)
        jointly_updated = self._search.searchable(jointly_updated)

        shared_names = [each.name for term in assembly.shared_terms for each in term.hyperparameters]
        self._shared_indices = np.intersect1d(jointly_updated, assembly.indices_of(shared_names))
        self._whole_indices = np.setdiff1d(jointly_updated, self._shared_indices)

    def fit(self) -> tuple[Block, Block | None]:
        """Return the whole block, and the shared block or None."""
        search = self._search
        terms = self.assembly.terms
        interaction = self.assembly.interaction
        search.begin_block(terms, self._shared_indices, Layout(terms, terms, interaction))
        search.fit_pseudo_observations()

        # The shared terms go first. Otherwise a smooth interaction would take up what all the units have in common.
        for indices in (self._shared_indices, self._whole_indices):
            search.begin_block(terms, indices, search.layout)
            search.find_mode(search.theta, refit=True, stages=1)

        if interaction is not None:
            choose_rotation(search, interaction)
        if self._whole_block_takes_shared():
            self._whole_indices = np.union1d(self._whole_indices, self._shared_indices)
            search.begin_block(terms, self._whole_indices, search.layout)
        whole = self._fit_proposal(refit=True)
        self.whole_layout = search.layout
        self._whole_block = search.block
        return whole, self._fit_shared_block()

    def _whole_block_takes_shared(self) -> bool:
        """Return whether the whole block is to move the shared terms' hyperparameters too.

        The units' own effects can mimic a shared series, whose hyperparameters then mix slowly given those effects.
        Moving them with the whole block pays where it has only one of its own, or where the series are long. A rotated
        block approximates their marginal density too roughly.
        """
        if len(self._shared_indices) == 0 or self._search.layout.rotated_size:
            return False
        interaction = self.assembly.interaction
        return len(self._whole_indices) == 1 if interaction is None else interaction.periods >= LONG_SERIES

    def refit(self, thetas: np.ndarray) -> tuple[Block, Block | None]:
        """Return the blocks as `fit` does, with the whole block's proposal fitted to (draw, hyperparameter) draws."""
        search = self._search
        search.layout = self.whole_layout
        search.block = self._whole_block
        positions = np.array([self.assembly.position_of(theta) for theta in thetas])
        search.theta = self.assembly.theta_at(positions.mean(axis=0))
        search.fit_pseudo_observations()

        positions = positions[:, self._whole_indices]
        covariance = PILOT_INFLATION * np.atleast_2d(np.cov(positions.T)) + PILOT_RIDGE * np.eye(positions.shape[1])
        proposal = Students(np.ones(1), positions.mean(axis=0)[None], np.linalg.cholesky(covariance)[None])
        return self._with_proposal(proposal), self._fit_shared_block()

    def _fit_shared_block(self) -> Block | None:
        """Return the partial block of the shared terms, unless the whole block serves those terms as well."""
        search = self._search
        assembly = self.assembly
        is_useful = assembly.interaction is not None or len(self._shared_indices) > 0
        if not (assembly.shared_terms and is_useful):
            return None
        search.begin_block(assembly.shared_terms, self._shared_indices, Layout(assembly.terms, assembly.shared_terms))
        return self._fit_proposal(refit=False)

    def _fit_proposal(self, refit: bool) -> Block:
        """Return the block with a fitted proposal. With `refit`, the first search refits the pseudo-observations."""
        search = self._search
        indices = search.block.hyperparameters
        if len(indices) == 0:
            return search.block

        first_start, *other_starts = {tuple(start[indices]): start for start in self.assembly.starts}.values()
        if refit:
            position = search.find_mode(search.theta, refit=True, stages=1 if self.assembly.is_normal else 2)
        else:
            position = search.find_mode(first_start, refit=False, stages=2)
        modes = [laplace.approximate(search.objective(), position)]
        for start in other_starts:
            position = search.find_mode(start, refit=False, stages=2)
            modes.append(laplace.approximate(search.objective(), position))

        affordable_points = IMPORTANCE_OPERATIONS / search.layout.cost
        points = int(np.clip(affordable_points, FEWEST_POINTS * len(indices), MOST_POINTS * len(indices)))
        around_modes = Students.around([modes[k] for k in laplace.distinct(modes)])
        return self._with_proposal(student.fitted(self._log_marginals, around_modes, points, search.rng))

    def _log_marginals(self, proposal: Students, positions: np.ndarray) -> np.ndarray:
        """Return the log marginal density of each position, from the centre of the proposal's nearest component."""
        search = self._search
        centres = self._with_proposal(proposal).centres
        offsets = positions.T - proposal.means[:, :, None]
        nearest = np.linalg.norm(np.linalg.solve(proposal.roots, offsets), axis=1).argmin(axis=0)

        surrogate = search.surrogate()
        pairs = zip(positions, nearest, strict=True)
        return np.array([search.log_marginal(surrogate, position, centres[k]) for position, k in pairs])

    def _with_proposal(self, proposal: Students) -> Block:
        """Return the block with this proposal, and with the field's mode at each of the proposal's components."""
        search = self._search
        surrogate = search.surrogate()
        centres = [surrogate.mode(search.theta_at(mean), search.field) for mean in proposal.means]
        return search.block._replace(proposal=proposal, centres=np.array(centres))
