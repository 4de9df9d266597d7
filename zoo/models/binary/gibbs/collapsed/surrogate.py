"""The surrogate: an approximate posterior of beta and the mixture, with the levels integrated out on a grid.

Clusters whose likelihoods have nearly the same centre and width are taken together as a group. Binary outcomes say
little about a level, so ten thousand clusters fall into a few hundred groups. The log of a group's mean likelihood
differs from the mean of the logs only in the second order, which is close enough to shape a proposal.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.models.binary import quadrature
from zoo.models.binary.cells import fixed_predictors
from zoo.models.binary.gibbs.collapsed import narrow
from zoo.models.binary.gibbs.state import Data, State, global_log_prior, level_mean, level_sd
from zoo.models.binary.quadrature import Grid
from zoo.numerics.jit import Array, Rng, inlined, kernel, vectorised
from zoo.numerics.records import as_record, by_reference
from zoo.numerics.vectors import add_scaled, dot

# A zoomed grid's anchor is drawn about the mean intercept with this SD, in nodes.
ANCHOR_SD = 5.0

# The trapezoid rule cannot integrate a component that has fewer nodes per SD than this.
FEWEST_NODES_PER_SD = 0.6

# Likelihoods are put into classes by the log of their variance over the nodes.
WIDTH_CLASSES = 64
WIDTH_CLASSES_PER_LOG = 3.5

# This prime spreads neighbouring keys over the hash table of groups.
HASH_MULTIPLIER = 7919
NO_GROUP = -1


@by_reference
class Groups(NamedTuple):
    """The clusters' likelihoods at the nodes, for one value of beta."""

    pattern_likelihoods: Array  # (pattern, node), each scaled to a maximum of 1
    likelihoods: Array  # (group, node): the mean over the group's clusters, each scaled to a sum of 1
    sizes: Array  # (group,): the number of clusters
    log_scale: float  # The sum of the logs of the clusters' normalising constants, which `likelihoods` leaves out.


@by_reference
class Masses(NamedTuple):
    """The prior probability of each node. A component that is too narrow for the grid is widened until it is not."""

    by_component: Array  # (component, node)
    overall: Array  # (node,)
    wide: Array  # (node,): the part of `overall` that comes from the components which were not widened
    variance: Array  # (component,): after any widening


@kernel
def draw_grid(widest: Grid, state: State, rng: Rng) -> Grid:
    """Draw a grid with the best zoom, rounded up or down at random, about a point near the mean intercept."""
    best_zoom = quadrature.best_zoom(widest, level_sd(state))
    if not best_zoom > 0:
        return widest

    zoom = int(best_zoom)
    if rng.random() < best_zoom - zoom:
        zoom += 1
    anchor_sd = ANCHOR_SD * widest.spacing / quadrature.ZOOM_FACTOR**zoom
    anchor = state.beta[0] + level_mean(state) + anchor_sd * rng.standard_normal()
    return quadrature.zoomed(widest, zoom, anchor)


@kernel
def log_prior(data: Data, grid: Grid, state: State) -> float:
    """Return the log prior density on the proposals' scale, plus the log density of `draw_grid` giving this grid.

    The proposals move the logs of the overall SD, of the variances, and of the weights' ratios.
    """
    total = global_log_prior(data.hyper, state) + math.log(state.overall_sd[0])
    for k in range(len(state.variance)):
        total += math.log(state.variance[k]) + math.log(state.weight[k])

    zoom_probability = 1.0 - abs(quadrature.best_zoom(grid, level_sd(state)) - grid.zoom)
    total += math.log(max(zoom_probability, 0.0))
    if grid.zoom:
        total -= 0.5 * ((state.beta[0] + level_mean(state) - grid.anchor) / (ANCHOR_SD * grid.spacing)) ** 2
    return total


@kernel
def empty_masses(grid: Grid, state: State) -> Masses:
    """Return work space for `fill_masses`."""
    n_components = len(state.mean)
    masses = Masses(
        by_component=np.empty((n_components, grid.size)),
        overall=np.empty(grid.size),
        wide=np.empty(grid.size),
        variance=np.empty(n_components),
    )
    return as_record(masses)


@kernel
def fill_masses(masses: Masses, grid: Grid, state: State) -> None:
    """Set the prior probability of each node, under each component and under the mixture."""
    overall = masses.overall
    wide = masses.wide
    for node in range(len(overall)):
        overall[node] = 0.0
        wide[node] = 0.0

    for k in range(len(state.weight)):
        mean = state.beta[0] + state.mean[k]
        is_narrow = narrow.is_narrow(grid, mean, state.variance[k], FEWEST_NODES_PER_SD)
        masses.variance[k] = (FEWEST_NODES_PER_SD * grid.spacing) ** 2 if is_narrow else state.variance[k]
        component = masses.by_component[k]
        quadrature.node_masses(component, grid, mean, masses.variance[k])
        add_scaled(overall, state.weight[k], component)
        if not is_narrow:
            add_scaled(wide, state.weight[k], component)


@kernel
def logp(data: Data, grid: Grid, state: State, groups: Groups, masses: Masses) -> float:
    """Return the surrogate's log density, and leave the state's prior probabilities in `masses`."""
    fill_masses(masses, grid, state)
    wide = masses.wide
    likelihoods = groups.likelihoods
    sizes = groups.sizes

    marginals = np.empty(len(sizes))
    for group in range(len(sizes)):
        marginals[group] = dot(likelihoods[group], wide)

    for k in range(len(state.weight)):
        mean = state.beta[0] + state.mean[k]
        if narrow.is_narrow(grid, mean, state.variance[k], FEWEST_NODES_PER_SD):
            weight = state.weight[k]
            mean_in_nodes = (mean - grid.first_node) / grid.spacing
            variance_in_nodes = state.variance[k] / grid.spacing**2
            for group in range(len(sizes)):
                marginals[group] += weight * narrow.tilt(likelihoods[group], mean_in_nodes, variance_in_nodes).mass

    total = log_prior(data, grid, state) + groups.log_scale
    for group in range(len(sizes)):
        total += sizes[group] * math.log(marginals[group])
    return total


@vectorised
def _moments(likelihood: Array, nodes: Array) -> tuple[float, float, float]:
    """Return the likelihood's sum, and the mean and the variance of the nodes that it weights."""
    total = 0.0
    first_moment = 0.0
    second_moment = 0.0
    for node in range(len(nodes)):
        total += likelihood[node]
        first_moment += likelihood[node] * nodes[node]
        second_moment += likelihood[node] * nodes[node] * nodes[node]
    mean = first_moment / total
    return total, mean, second_moment / total - mean**2


@inlined
def _find_slot(slot_keys: Array, slot_groups: Array, key: int) -> int:
    """Return the slot of the hash table that holds this key, or else a free slot, by linear probing."""
    slot = key * HASH_MULTIPLIER % len(slot_keys)
    while slot_groups[slot] != NO_GROUP and slot_keys[slot] != key:
        slot = (slot + 1) % len(slot_keys)
    return slot


@kernel
def group_clusters(data: Data, grid: Grid, state: State) -> Groups:
    """Tabulate each pattern's likelihood at the nodes, and group the patterns whose likelihoods are alike."""
    cells = data.cells
    counts = state.counts
    members = counts.members
    pattern_starts = counts.pattern_starts
    n_patterns = len(pattern_starts) - 1

    shifts = fixed_predictors(cells, state.beta)
    intercept = state.beta[0]
    for row in range(len(shifts)):
        shifts[row] -= intercept
    nodes = np.empty(grid.size)
    for node in range(len(nodes)):
        nodes[node] = node

    # Grouping makes an error in the log density that grows as the root of the number of clusters, times the square of
    # the width of a class of centres. So more clusters get narrower classes.
    centre_classes_per_node = max(4.0, 0.5 * len(members) ** 0.25)

    pattern_likelihoods = np.empty((n_patterns, len(nodes)))
    likelihoods = np.empty((n_patterns, len(nodes)))
    sizes = np.zeros(n_patterns)
    slot_keys = np.empty(2 * n_patterns + 1, dtype=np.int64)
    slot_groups = np.full(2 * n_patterns + 1, NO_GROUP)
    n_groups = 0
    log_scale = 0.0

    for pattern in range(n_patterns):
        n_members = pattern_starts[pattern + 1] - pattern_starts[pattern]
        likelihood = pattern_likelihoods[pattern]
        quadrature.cluster_log_likelihood(likelihood, grid, cells, counts, shifts, members[pattern_starts[pattern]])
        log_maximum = quadrature.exponentiate_scaled(likelihood)
        total, centre, variance = _moments(likelihood, nodes)
        log_scale += n_members * (log_maximum + math.log(total))

        width_class = int(WIDTH_CLASSES_PER_LOG * math.log(1.0 + variance))
        key = WIDTH_CLASSES * int(centre_classes_per_node * centre) + width_class
        slot = _find_slot(slot_keys, slot_groups, key)
        if slot_groups[slot] == NO_GROUP:
            slot_keys[slot] = key
            slot_groups[slot] = n_groups
            for node in range(len(nodes)):
                likelihoods[n_groups, node] = 0.0
            n_groups += 1

        group = slot_groups[slot]
        add_scaled(likelihoods[group], n_members / total, likelihood)
        sizes[group] += n_members

    for group in range(n_groups):
        share = 1.0 / sizes[group]
        for node in range(len(nodes)):
            likelihoods[group, node] *= share
    return as_record(Groups(pattern_likelihoods, likelihoods[:n_groups], sizes[:n_groups], log_scale))
