"""Chooses and tunes the scheme of a model by itself, once before sampling.

The choice affects only how fast the chains mix. It depends neither on the user's seed nor on any timing.

1. `partition` chooses the blocks.
2. The Laplace approximation gives each block first pseudo-observations, and a first proposal for its hyperparameters.
3. Short pilot runs refit both to the posterior's own moments. The Laplace approximation is biased for small counts, for
   a dispersion and for a partial block, and it does not see the long tail of a standard deviation towards zero.
4. If the scales of some groups still mix slowly, `interweaving` joins the sweep.
5. A move that mixes better than it needs to is made with fewer proposals or repeats.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zoo.latent.likelihoods import NormalLikelihood
from zoo.latent.sampler import batches, partition
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.cross_products import SufficientStatistics
from zoo.latent.sampler.data import PROPOSALS, Block, PseudoObservations, State
from zoo.latent.sampler.modes import ModeSearch
from zoo.latent.sampler.pilot import AUTOCORRELATION_BOUNDS, PilotChain, PilotRun, autocorrelation_time
from zoo.latent.sampler.scheme import WHOLE, Scheme
from zoo.numerics import laplace
from zoo.numerics.student import Students
from zoo.steps.base import Values

# How often the search for the mode passes through the blocks.
MODE_PASSES = 2

# The operations that are spent on the longest pilot run, within these bounds on its sweeps.
PILOT_OPERATIONS = 1e8
FEWEST_SWEEPS = 60
MOST_SWEEPS = 600

# The lengths of the earlier pilot runs, as shares of the last one. The first run is also the burn-in.
EARLY_SHARES = (0.3, 0.5)

# Interweaving is tried if a batch's scale has a longer autocorrelation time than this, in sweeps.
SLOW_SCALE = 3.5

# The operations in one pass of interweaving over a row and over a group.
OPERATIONS_PER_ROW = 15
OPERATIONS_PER_GROUP = 30

# The bounds on the repeats of interweaving in the pilot runs, and the most that those runs may multiply them by.
FIRST_REPEATS_BOUNDS = (2, 10)
REPEATS_GROWTH = 3

# A lower autocorrelation of the hyperparameters than this is not worth further proposals or repeats.
AMPLE_AUTOCORRELATION = 0.25

# The suggested thinning leaves about this autocorrelation time between draws, and is at most this.
THINNED_AUTOCORRELATION_TIME = 1.7
MOST_THIN = 20


class Tuner:
    """Fits the scheme of a model that has neither noise nor a space-time interaction.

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
        self._directions = directions
        self._partition = partition.choose(assembly.terms)
        self._cost = sum(layout.cost for _, layout in self._partition)

        likelihood = assembly.likelihood
        self._statistics = None
        self._no_groups = None
        self._batches = []
        if isinstance(likelihood, NormalLikelihood):
            self._statistics = SufficientStatistics(assembly, likelihood)
        else:
            self._batches = batches.find(assembly)
            self._no_groups = batches.no_groups(assembly)
        self._search = ModeSearch(assembly, self._statistics, self._no_groups)

        # The likelihood's own scale is updated with every block.
        row_scales = [each.name for each in likelihood.hyperparameters]
        self._indices = []
        for terms, _ in self._partition:
            names = [each.name for term in terms for each in term.hyperparameters]
            self._indices.append(np.intersect1d(jointly_updated, assembly.indices_of(names + row_scales)))

    def tune(self) -> Scheme:
        """Return the tuned scheme."""
        search = self._search
        scheme = Scheme(self._assembly, self._blocks_at_mode(), self._directions, self._statistics, self._no_groups)
        field = scheme.draw_field(search.theta, search.field, search.rng)
        chain = PilotChain(State(search.theta.copy(), field, np.empty(0)), search.rng)
        sweeps = int(np.clip(PILOT_OPERATIONS / self._cost, FEWEST_SWEEPS, MOST_SWEEPS))

        for share in EARLY_SHARES:
            run = chain.run(scheme, int(share * sweeps))
            scheme = self._refitted(scheme, run)

        times = autocorrelation_time(run.autocorrelations)
        if any(times[batch.scale] > SLOW_SCALE for batch in self._batches):
            scheme = self._with_interweaving(scheme, self._first_repeats())
            scheme = self._refitted(scheme, chain.run(scheme, int(EARLY_SHARES[0] * sweeps)))

        run = chain.run(scheme, sweeps)
        scheme = _economised(self._refitted(scheme, run), run)
        slowest = autocorrelation_time(run.autocorrelations).max(initial=1.0)
        return replace(scheme, suggested_thin=int(np.clip(round(slowest / THINNED_AUTOCORRELATION_TIME), 1, MOST_THIN)))

    def _blocks_at_mode(self) -> dict[str, Block]:
        """Return the blocks by name, each with a proposal from the Laplace approximation given the other blocks."""
        search = self._search
        blocks: dict[int, Block] = {}
        for _ in range(MODE_PASSES):
            for k, (terms, layout) in enumerate(self._partition):
                # A block is begun again only if another block has changed the pseudo-observations since.
                if k in blocks and self._statistics is not None:
                    search.block = blocks[k]
                elif k not in blocks or len(blocks) > 1:
                    search.begin_block(terms, search.searchable(self._indices[k]), layout)
                    search.fit_pseudo_observations()
                search.find_mode(search.theta, refit=True, stages=1)
                blocks[k] = search.block

        names = [WHOLE] if len(blocks) == 1 else [f"block_{k + 1}" for k in blocks]
        return {names[k]: self._with_first_proposal(block, self._indices[k]) for k, block in blocks.items()}

    def _with_first_proposal(self, block: Block, indices: np.ndarray) -> Block:
        """Return a block that the search has fitted, with a proposal for the hyperparameters at these indices."""
        search = self._search
        search.block = block._replace(centres=search.field[None].copy())
        position = self._assembly.position_of(search.theta)

        # The search leaves out a dispersion, which comes last. Each row is taken to add 1 to its position's precision.
        covariance = np.eye(len(indices)) / len(search.predictor_mean)
        searched = len(block.hyperparameters)
        if searched:
            root = laplace.approximate(search.objective(), position[block.hyperparameters]).root
            covariance[:searched, :searched] = root @ root
        proposal = Students(np.ones(1), position[indices][None], np.linalg.cholesky(covariance)[None])
        return search.block._replace(hyperparameters=indices, proposal=proposal, proposals=max(PROPOSALS, len(indices)))

    def _first_repeats(self) -> int:
        """Return how many repeats of interweaving cost about as much as factorising the blocks."""
        passes = 2 * len(self._batches) + 1
        groups = sum(len(batch.elements) for batch in self._batches)
        one_repeat = OPERATIONS_PER_ROW * passes * self._assembly.design.shape[0] + OPERATIONS_PER_GROUP * groups
        return int(np.clip(round(self._cost / one_repeat), *FIRST_REPEATS_BOUNDS))

    def _with_interweaving(self, scheme: Scheme, repeats: int) -> Scheme:
        groups = batches.as_groups(self._assembly, self._batches, scheme.pseudo_observations.precision, repeats)
        return replace(scheme, groups=groups)

    def _refitted(self, scheme: Scheme, run: PilotRun) -> Scheme:
        """Return the scheme with its proposals and pseudo-observations fitted to a pilot run."""
        blocks = {}
        for name, block in scheme.blocks.items():
            blocks[name] = block._replace(proposal=run.proposal_for(block), centres=run.field_mean[None])
        if self._statistics is not None:
            return replace(scheme, blocks=blocks)

        pseudo = self._pseudo_observations_of(run)
        for name, (_, layout) in zip(blocks, self._partition, strict=True):
            precision_map, class_shares = layout.precision_map(pseudo)
            blocks[name] = blocks[name]._replace(
                pseudo_observations=pseudo, precision_map=precision_map, class_shares=class_shares
            )
        scheme = replace(scheme, blocks=blocks)
        if scheme.groups is not None and scheme.groups.repeats:
            return self._with_interweaving(scheme, scheme.groups.repeats)
        return scheme

    def _pseudo_observations_of(self, run: PilotRun) -> PseudoObservations:
        assembly = self._assembly
        row_precision = assembly.row_precision(assembly.theta_at(run.positions.mean(axis=0)))
        likelihood = assembly.likelihood
        value, precision = likelihood.gaussian_approximation(run.predictor_mean, run.predictor_variance, row_precision)
        if not assembly.has_dispersion:
            return PseudoObservations(value, precision, np.zeros(len(value)), row_precision)

        # A negative binomial's pseudo-observation has the variance 1 / mean + 1 / dispersion, as if it had noise.
        means = likelihood.mean(run.predictor_mean, {})
        return PseudoObservations(value, precision, means / (means + row_precision), row_precision)


def _economised(scheme: Scheme, run: PilotRun) -> Scheme:
    """Return the scheme with as many proposals and repeats as a pilot run shows that its hyperparameters need."""

    def needed(count: int, indices: np.ndarray) -> int:
        # The autocorrelation falls about geometrically with the count.
        slowest = run.autocorrelations[indices].max(initial=AUTOCORRELATION_BOUNDS[0])
        return math.ceil(count * math.log(AMPLE_AUTOCORRELATION) / math.log(slowest))

    # Further proposals would not help, since they all keep the same whitened field.
    blocks = {}
    for name, block in scheme.blocks.items():
        blocks[name] = block._replace(proposals=min(needed(block.proposals, block.hyperparameters), block.proposals))

    groups = scheme.groups
    if groups is not None and groups.repeats:
        groups = groups._replace(repeats=min(needed(groups.repeats, groups.scales), REPEATS_GROWTH * groups.repeats))
    return replace(scheme, blocks=blocks, groups=groups)
