"""Chooses and tunes the scheme of a model by itself, once before sampling.

The choice affects only how fast the chains mix. It depends neither on the user's seed nor on any timing.

1. `partition` chooses the blocks.
2. The Laplace approximation gives each block first pseudo-observations, and a first proposal for its hyperparameters.
3. Short pilot runs refit both to the posterior's own moments. The Laplace approximation is biased for small counts, for
   a dispersion and for a partial block, and it does not see the long tail of a standard deviation towards zero.
4. If the scales of some groups still mix slowly, `interweaving` joins the sweep.
5. If any hyperparameter still mixes slowly, longer runs fit a mixture as the proposal. Two terms that compete for the
   same variance give a bent ridge, which no single Student t can follow.
6. Each move is given as many proposals or repeats as it needs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zoo.latent.likelihoods import NormalLikelihood
from zoo.latent.sampler import batches, partition
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.cross_products import SufficientStatistics
from zoo.latent.sampler.data import PROPOSALS, Block, State
from zoo.latent.sampler.laplace import surrogate_of
from zoo.latent.sampler.layout import Layout
from zoo.latent.sampler.modes import ModeSearch
from zoo.latent.sampler.pilot import AUTOCORRELATION_BOUNDS, PilotRun, run_pilot, with_tails
from zoo.latent.sampler.rotation import choose_rotation
from zoo.latent.sampler.scheme import SHARED, WHOLE, Scheme
from zoo.latent.sampler.starts import draw_field
from zoo.latent.terms import Term
from zoo.numerics import laplace, student
from zoo.numerics.student import Students
from zoo.steps.base import Values

# How often the search for the mode passes through the blocks.
MODE_PASSES = 2

# The operations that are spent on the longest pilot run, within these bounds on its sweeps. The run also has at least
# so many sweeps for each hyperparameter of a block, or it would not see the shape of their posterior.
PILOT_OPERATIONS = 1e8
FEWEST_SWEEPS = 60
MOST_SWEEPS = 600
SWEEPS_PER_HYPERPARAMETER = 30

# The lengths of the earlier pilot runs, as shares of the last one. The first run is also the burn-in.
EARLY_SHARES = (0.3, 0.5)

# A hyperparameter mixes slowly if it has a longer autocorrelation time than this, in sweeps.
SLOW_TIME = 3.5

# While any does, there are up to this many further runs. Each lasts this many autocorrelation times, which is a small
# share of what sampling would otherwise need, but at most this many times as long as the last ordinary run.
FURTHER_RUNS = 4
FURTHER_RUN_TIMES = 40
LONGEST_FURTHER_SHARE = 4

# The operations in one pass of interweaving over a row and over a group.
OPERATIONS_PER_ROW = 15
OPERATIONS_PER_GROUP = 30

# The bounds on the repeats of interweaving in the pilot runs, and the most that those runs may multiply them by.
FIRST_REPEATS_BOUNDS = (2, 10)
REPEATS_GROWTH = 3

# A lower autocorrelation of the hyperparameters than this is not worth further proposals or repeats.
AMPLE_AUTOCORRELATION = 0.25

# The suggested thinning leaves at least this autocorrelation time between draws, and is at most this.
THINNED_AUTOCORRELATION_TIME = 2.0
MOST_THIN = 20


class BlockPlan(NamedTuple):
    """A block as it was chosen, before anything is fitted."""

    terms: list[Term]
    layout: Layout
    quarter_turns: float = 1.0


class Tuner:
    """Fits the scheme of a model that has no noise.

    Parameters
    ----------
    assembly : Assembly
    jointly_updated : array of int
        The indices in theta of the hyperparameters that are updated jointly with a block.
    directions : sequence of dict
        The lines for slice updates.
    """

    def __init__(self, assembly: Assembly, jointly_updated: np.ndarray, directions: Sequence[Values]) -> None:
        self._assembly = assembly
        self._jointly_updated = jointly_updated
        self._directions = directions

        # The collapsed update needs an exact factor, which the block of an interaction may not have.
        likelihood = assembly.likelihood
        self._statistics = None
        self._no_groups = None
        if isinstance(likelihood, NormalLikelihood) and assembly.interaction is None:
            self._statistics = SufficientStatistics(assembly, likelihood)
        else:
            self._no_groups = batches.no_groups(assembly)

        self._search = ModeSearch(assembly, self._statistics, self._no_groups)
        self._plans = self._plan_blocks()
        self._cost = sum(plan.layout.cost for plan in self._plans.values())

    def tune(self) -> Scheme:
        """Return the tuned scheme."""
        search = self._search
        rng = search.rng
        scheme = Scheme(self._assembly, self._blocks_at_mode(), self._directions, self._statistics, self._no_groups)
        state = State(search.theta.copy(), draw_field(scheme, search.theta, search.field, rng), np.empty(0))
        dimension = max(len(block.hyperparameters) for block in scheme.blocks.values())
        wanted_sweeps = max(PILOT_OPERATIONS / self._cost, SWEEPS_PER_HYPERPARAMETER * dimension)
        sweeps = int(np.clip(wanted_sweeps, FEWEST_SWEEPS, MOST_SWEEPS))

        for share in EARLY_SHARES:
            run = run_pilot(scheme, state, int(share * sweeps), rng)
            scheme = self._refitted(scheme, run)

        scheme = self._with_interweaving_if_slow(scheme, run)
        run = run_pilot(scheme, state, sweeps, rng)
        scheme = self._refitted(scheme, run)

        positions = run.positions
        for _ in range(FURTHER_RUNS):
            slowest = run.autocorrelation_times.max(initial=0.0)
            if slowest <= SLOW_TIME:
                break
            scheme = self._with_interweaving_if_slow(scheme, run)
            further_sweeps = np.clip(FURTHER_RUN_TIMES * slowest, sweeps, LONGEST_FURTHER_SHARE * sweeps)
            run = run_pilot(scheme, state, int(further_sweeps), rng)
            positions = np.vstack([positions, run.positions])
            scheme = self._refitted(scheme, replace(run, positions=positions), as_mixture=True)

        slowest = run.autocorrelation_times.max(initial=0.0)
        thin = np.clip(slowest // THINNED_AUTOCORRELATION_TIME, 1, MOST_THIN)
        return replace(_economised(scheme, run), suggested_thin=int(thin))

    # The blocks

    def _plan_blocks(self) -> dict[str, BlockPlan]:
        """Choose the blocks, and name them."""
        assembly = self._assembly
        terms = assembly.terms
        if assembly.interaction is None:
            plans = [BlockPlan(*block) for block in partition.choose(terms)]
            return {WHOLE: plans[0]} if len(plans) == 1 else {f"block_{k + 1}": plan for k, plan in enumerate(plans)}

        search = self._search
        layout = Layout(terms, terms, assembly.interaction)
        search.begin_block(terms, search.searchable(self._indices_of(terms)), layout)
        search.fit_pseudo_observations()
        search.find_mode(search.theta, refit=True, stages=1)
        choose_rotation(search, assembly.interaction)

        # A rotation misplaces some of the shared terms' precision, so those terms get an exact block as well.
        by_name = {WHOLE: BlockPlan(terms, search.layout, search.block.quarter_turns)}
        if search.layout.rotated_size and assembly.shared_terms:
            by_name[SHARED] = BlockPlan(assembly.shared_terms, Layout(terms, assembly.shared_terms))
        return by_name

    def _indices_of(self, terms: Sequence[Term]) -> np.ndarray:
        """Return the indices in theta of what is updated jointly with some terms. The likelihood's scale always is."""
        hyperparameters = [each for term in terms for each in term.hyperparameters]
        names = [each.name for each in hyperparameters + self._assembly.likelihood.hyperparameters]
        return np.intersect1d(self._jointly_updated, self._assembly.indices_of(names))

    def _blocks_at_mode(self) -> dict[str, Block]:
        """Return the blocks by name, each with a proposal from the Laplace approximation given the other blocks."""
        search = self._search
        blocks: dict[str, Block] = {}
        for _ in range(MODE_PASSES):
            for name, (terms, layout, quarter_turns) in self._plans.items():
                # A block is begun again only if another block has changed the pseudo-observations since.
                if name in blocks and self._statistics is not None:
                    search.block = blocks[name]
                elif name not in blocks or len(blocks) > 1:
                    search.begin_block(terms, search.searchable(self._indices_of(terms)), layout, quarter_turns)
                    search.fit_pseudo_observations()
                search.find_mode(search.theta, refit=True, stages=1)
                blocks[name] = search.block

        for name, plan in self._plans.items():
            blocks[name] = self._with_first_proposal(blocks[name], self._indices_of(plan.terms))
        return blocks

    def _with_first_proposal(self, block: Block, indices: np.ndarray) -> Block:
        """Return a block that the search has fitted, with a proposal for the hyperparameters at these indices."""
        search = self._search
        search.block = block._replace(centres=search.field[None].copy())
        position = self._assembly.position_of(search.theta)

        # The search leaves out a dispersion, which comes last. The variance of its log is first guessed as 1 / rows.
        covariance = np.eye(len(indices)) / len(search.predictor_mean)
        searched = len(block.hyperparameters)
        if searched:
            root = laplace.approximate(search.objective(), position[block.hyperparameters]).root
            covariance[:searched, :searched] = root @ root
        proposal = Students(np.ones(1), position[indices][None], np.linalg.cholesky(covariance)[None])
        return search.block._replace(hyperparameters=indices, proposal=proposal, proposals=max(PROPOSALS, len(indices)))

    # The pilot runs

    @cached_property
    def _batches(self) -> list[batches.Batch]:
        return [] if self._assembly.is_normal else batches.find(self._assembly)

    def _with_interweaving_if_slow(self, scheme: Scheme, run: PilotRun) -> Scheme:
        """Add interweaving if a batch's scale mixed slowly, with repeats that cost about one factorisation in all."""
        is_interwoven = scheme.groups is not None and scheme.groups.repeats > 0
        if is_interwoven or not any(run.autocorrelation_times[each.scale] > SLOW_TIME for each in self._batches):
            return scheme

        # Interweaving moves the batches' scales too, so the joint update makes one proposal fewer for each.
        blocks = {}
        for name, block in scheme.blocks.items():
            scales = np.intersect1d(block.hyperparameters, [batch.scale for batch in self._batches])
            blocks[name] = block._replace(proposals=max(block.proposals - len(scales), 1))
        scheme = replace(scheme, blocks=blocks)

        passes = 2 * len(self._batches) + 1
        groups = sum(len(batch.elements) for batch in self._batches)
        one_repeat = OPERATIONS_PER_ROW * passes * self._assembly.design.shape[0] + OPERATIONS_PER_GROUP * groups
        return self._with_interweaving(scheme, int(np.clip(round(self._cost / one_repeat), *FIRST_REPEATS_BOUNDS)))

    def _with_interweaving(self, scheme: Scheme, repeats: int) -> Scheme:
        groups = batches.as_groups(self._assembly, self._batches, scheme.pseudo_observations.precision, repeats)
        return replace(scheme, groups=groups)

    def _refitted(self, scheme: Scheme, run: PilotRun, as_mixture: bool = False) -> Scheme:
        """Return the scheme with its pseudo-observations, proposals and scales fitted to a pilot run."""
        blocks = {name: self._refitted_block(name, block, run, as_mixture) for name, block in scheme.blocks.items()}
        scheme = replace(scheme, blocks=blocks, first_scales=run.scales, anchor=run.anchor)
        if scheme.groups is not None and scheme.groups.repeats:
            return self._with_interweaving(scheme, scheme.groups.repeats)
        return scheme

    def _refitted_block(self, name: str, block: Block, run: PilotRun, as_mixture: bool) -> Block:
        assembly = self._assembly
        if run.pseudo_observations is not None:
            precision_map, class_shares = self._plans[name].layout.precision_map(run.pseudo_observations)
            block = block._replace(
                pseudo_observations=run.pseudo_observations, precision_map=precision_map, class_shares=class_shares
            )

        proposal = run.proposal_for(block)
        if as_mixture and len(block.hyperparameters):
            proposal = student.fitted_to_draws(proposal, run.positions[:, block.hyperparameters])
        proposal = with_tails(proposal, assembly.density.hyperparameters["scale_power"][block.hyperparameters])

        surrogate = surrogate_of(assembly.density, block, self._statistics, self._no_groups)
        mean_theta = assembly.theta_at(run.positions.mean(axis=0))
        thetas = [assembly.with_position(mean_theta, block.hyperparameters, mean) for mean in proposal.means]
        centres = np.array([surrogate.mode(theta, run.field_mean) for theta in thetas])
        return block._replace(proposal=proposal, centres=centres)


def _economised(scheme: Scheme, run: PilotRun) -> Scheme:
    """Return the scheme with as many proposals and repeats as a pilot run shows that its hyperparameters need."""

    def needed(count: int, indices: np.ndarray) -> int:
        # The autocorrelation falls about geometrically with the count.
        slowest = run.autocorrelations[indices].max(initial=AUTOCORRELATION_BOUNDS[0])
        return math.ceil(count * math.log(AMPLE_AUTOCORRELATION) / math.log(slowest))

    # The number of proposals may fall but never rises. All those of one move keep the same whitened field, so more of
    # them would not improve mixing.
    blocks = {}
    for name, block in scheme.blocks.items():
        blocks[name] = block._replace(proposals=min(needed(block.proposals, block.hyperparameters), block.proposals))

    groups = scheme.groups
    if groups is not None and groups.repeats:
        groups = groups._replace(repeats=min(needed(groups.repeats, groups.scales), REPEATS_GROWTH * groups.repeats))
    return replace(scheme, blocks=blocks, groups=groups)
