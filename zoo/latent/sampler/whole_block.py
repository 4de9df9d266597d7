"""Fits the scheme that updates the whole field as one block, once before sampling.

The fit affects only how fast the chains mix, and it does not depend on the user's seed.

1. `modes` fits the pseudo-observations at the main mode of the hyperparameters.
2. `rotation` chooses the rotation in time to suit those pseudo-observations. Long series of counts are not rotated.
3. A mixture of Student t distributions is fitted to the Laplace approximation of the hyperparameters' marginal, by
   importance sampling from every mode that is found. Two effects that compete can leave a second mode far away, beyond
   a valley that no local move crosses.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from zoo.latent.effects import RandomEffect
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.data import PROPOSALS, Block
from zoo.latent.sampler.layout import Layout
from zoo.latent.sampler.modes import ModeSearch
from zoo.latent.sampler.rotation import choose_rotation, prefers_band
from zoo.latent.sampler.scheme import GROUPS, SHARED, WHOLE, Scheme
from zoo.latent.sampler.starts import dispersed_state
from zoo.latent.terms import Term
from zoo.numerics import laplace, student
from zoo.numerics.student import Students
from zoo.steps.base import Values
from zoo.steps.compiled import MoveLoop

# The operations that are spent on importance sampling, within these bounds on the points for each hyperparameter.
IMPORTANCE_OPERATIONS = 3e9
FEWEST_POINTS = 40
MOST_POINTS = 300

# A partial block makes further proposals while they cost less than this share of one of the whole block's.
PARTIAL_COST_SHARE = 0.4

# Where pilot runs are needed, there are this many runs, each of this many draws that lie this many sweeps apart.
PILOT_RUNS = 6
PILOT_DRAWS = 40
PILOT_THIN = 8

# A short pilot run understates the posterior's covariance, which is therefore inflated and given a ridge.
PILOT_INFLATION = 2.0
PILOT_RIDGE = 1e-3


def fit_whole_block(assembly: Assembly, jointly_updated: np.ndarray, directions: Sequence[Values]) -> Scheme:
    """Return the scheme with the whole block, and with any partial blocks of the shared terms.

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
    fitted = Scheme(assembly, fitter.fit(), directions)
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
        fitted = Scheme(assembly, fitter.refit(np.array(thetas[burn_in:])), directions)
    return fitted


class Fitter:
    """Fits the whole block, and any partial blocks of the shared terms.

    Parameters
    ----------
    assembly : Assembly
    jointly_updated : array of int
        The indices in theta of the hyperparameters that are updated jointly with a block. Those of the shared terms
        go with the partial blocks, and the others with the whole block. Sometimes the whole block takes them all.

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

        self._shared_indices = np.intersect1d(jointly_updated, self._indices_of(assembly.shared_terms))
        self._whole_indices = np.setdiff1d(jointly_updated, self._shared_indices)

    def fit(self) -> dict[str, Block]:
        """Return the whole block and any partial blocks, by name."""
        search = self._search
        terms = self.assembly.terms
        interaction = self.assembly.interaction
        is_banded = prefers_band(self.assembly)
        search.begin_block(terms, self._shared_indices, Layout(terms, terms, None if is_banded else interaction))
        search.fit_pseudo_observations()

        # The shared terms go first. Otherwise a smooth interaction would take up what all the units have in common.
        if is_banded and self.assembly.shared_terms:
            self._climb_shared_given_others()
        else:
            search.find_mode(search.theta, refit=True, stages=1)
        search.move_hyperparameters(self._whole_indices)
        search.find_mode(search.theta, refit=True, stages=1)

        if interaction is not None and not is_banded:
            choose_rotation(search, interaction)
        if self._whole_block_takes_shared():
            self._whole_indices = np.union1d(self._whole_indices, self._shared_indices)
            search.move_hyperparameters(self._whole_indices)
        whole = self._fit_band() if is_banded else self._fit_proposal(refit=True, starts=self.assembly.starts)
        self._save_whole_block()
        return {WHOLE: whole} | self._fit_partial_blocks()

    def _save_whole_block(self) -> None:
        """Keep the search's current block as the whole block, before the search turns to a partial one."""
        self.whole_layout = self._search.layout
        self._whole_block = self._search.block

    def _restore_whole_block(self) -> None:
        self._search.layout = self.whole_layout
        self._search.block = self._whole_block

    def _climb_shared_given_others(self) -> None:
        """Find a rough mode of the shared terms' hyperparameters, without the dear factorisations of a band."""
        search = self._search
        shared_terms = self.assembly.shared_terms
        self._save_whole_block()
        search.begin_block(shared_terms, self._shared_indices, Layout(self.assembly.terms, shared_terms))
        search.theta = search.theta_at(search.find_mode(search.theta, refit=False, stages=1))
        self._restore_whole_block()

    def _whole_block_takes_shared(self) -> bool:
        """Return whether the whole block is to move the shared terms' hyperparameters too.

        The units' own effects can mimic a shared series, whose hyperparameters then mix slowly given those effects.
        Moving them with the whole block pays where it has only one of its own.
        """
        has_one_of_its_own = self.assembly.interaction is None and len(self._whole_indices) == 1
        return has_one_of_its_own and len(self._shared_indices) > 0

    def _fit_band(self) -> Block:
        """Return the whole block of long series, without the terms that have a step of their own.

        The proposal is fitted with those terms integrated out, so that it covers every value that they take. Long
        series leave no doubt about which effect is the smooth one, so no second mode is sought.
        """
        search = self._search
        terms = self.assembly.terms
        left_out = [term for term in terms if isinstance(term, RandomEffect) and term.has_own_step]
        self._whole_indices = np.setdiff1d(self._whole_indices, self._indices_of(left_out))
        search.move_hyperparameters(self._whole_indices)
        block = self._fit_proposal(refit=True, starts=self.assembly.starts[:1])
        if not left_out:
            return block

        kept = [term for term in terms if term not in left_out]
        search.begin_block(kept, self._whole_indices, Layout(terms, kept))
        return self._with_proposal(block.proposal)

    def refit(self, thetas: np.ndarray) -> dict[str, Block]:
        """Return the blocks as `fit` does, with the whole block's proposal fitted to (draw, hyperparameter) draws."""
        search = self._search
        self._restore_whole_block()
        positions = np.array([self.assembly.position_of(theta) for theta in thetas])
        search.theta = self.assembly.theta_at(positions.mean(axis=0))
        search.fit_pseudo_observations()

        positions = positions[:, self._whole_indices]
        covariance = PILOT_INFLATION * np.atleast_2d(np.cov(positions.T)) + PILOT_RIDGE * np.eye(positions.shape[1])
        proposal = Students(np.ones(1), positions.mean(axis=0)[None], np.linalg.cholesky(covariance)[None])
        return {WHOLE: self._with_proposal(proposal)} | self._fit_partial_blocks()

    def _fit_partial_blocks(self) -> dict[str, Block]:
        """Return the partial blocks of the shared terms, unless the whole block serves those terms as well."""
        search = self._search
        assembly = self.assembly
        shared_terms = assembly.shared_terms
        is_useful = assembly.interaction is not None or len(self._shared_indices) > 0
        if not (shared_terms and is_useful):
            return {}

        # The hyperparameters of the groups' series depend far more on the other terms than those of a single series do.
        # Their proposal is therefore kept apart, and is fitted with the other terms integrated out.
        by_group = [term for term in shared_terms if term.periods > 1 and term.size > term.periods]
        common = [term for term in shared_terms if term not in by_group]

        # The other terms are held at a draw. Their mode is too smooth, and would make the shared terms look so too.
        mode, [deviation] = search.mode_and_deviations(1)
        search.field = mode + deviation

        blocks = {}
        if by_group:
            indices = np.intersect1d(self._shared_indices, self._indices_of(by_group))
            search.move_hyperparameters(indices)
            proposal = self._fit_proposal(refit=False, starts=[search.theta]).proposal
            search.begin_block(shared_terms, indices, Layout(assembly.terms, shared_terms))
            blocks[GROUPS] = self._with_more_proposals(self._with_proposal(proposal))

        if common:
            indices = np.intersect1d(self._shared_indices, self._indices_of(common))
            search.begin_block(common, indices, Layout(assembly.terms, common))
            blocks[SHARED] = self._with_more_proposals(self._fit_proposal(refit=False, starts=assembly.starts))
        return blocks

    def _with_more_proposals(self, block: Block) -> Block:
        """Give the current partial block up to one further proposal for each hyperparameter, if those are cheap."""
        affordable = PARTIAL_COST_SHARE * self.whole_layout.cost / self._search.layout.cost
        return block._replace(proposals=int(np.clip(affordable, PROPOSALS, PROPOSALS + len(block.hyperparameters))))

    def _indices_of(self, terms: Sequence[Term]) -> np.ndarray:
        """Return the indices in theta of some terms' hyperparameters."""
        return self.assembly.indices_of([each.name for term in terms for each in term.hyperparameters])

    def _fit_proposal(self, refit: bool, starts: Iterable[np.ndarray]) -> Block:
        """Return the block with a proposal that is fitted around the modes that are found from these thetas.

        With `refit`, the first search begins at the current theta instead, and refits the pseudo-observations.
        """
        search = self._search
        indices = search.block.hyperparameters
        if len(indices) == 0:
            return search.block

        first_start, *other_starts = {tuple(start[indices]): start for start in starts}.values()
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
