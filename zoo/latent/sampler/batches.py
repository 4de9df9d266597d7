"""Finds the batches of group effects that `zoo.latent.sampler.interweaving` can update and rescale.

A batch is the set of elements that one scale multiplies, such as a term's intercepts or one of its slopes. The elements
must be independent given everything else, so no two of them may share a row or an entry of the prior precision.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zoo.latent.hyperparameters import Scale
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.data import Groups
from zoo.latent.sampler.design import Design
from zoo.latent.terms import Term

# Two precisions are equal if they differ by less than this, relative to their diagonal.
TOLERANCE = 1e-10

# A term without batches is rescaled along with them if it has at most this many elements. Its prior is not
# rescaled, so each element narrows the range of factors that can be accepted.
LARGEST_UNBATCHED_TERM = 200


class Batch(NamedTuple):
    """A batch's term, the index of its scale in theta, and the indices of its elements in the field."""

    term: Term
    scale: int
    elements: np.ndarray


def find(assembly: Assembly) -> list[Batch]:
    """Return the batches of all the terms."""
    # At random hyperparameters, an identity between precisions cannot hold by accident.
    generic_position = np.random.default_rng(0).uniform(-1.0, 1.0, len(assembly.keys))
    theta = assembly.theta_at(assembly.position_of(assembly.starts[0]) + generic_position)

    batches: list[Batch] = []
    for term in assembly.terms:
        if type(term).weight_factors is not Term.weight_factors:
            continue
        scales = [each.name for each in term.hyperparameters if isinstance(each, Scale)]
        for scale in assembly.indices_of(scales):
            is_scaled = _independent_scaled_elements(assembly, term, theta, scale)
            elements = assembly.elements_of(term)[is_scaled]
            is_new = not any(np.intersect1d(elements, batch.elements).size for batch in batches)
            if len(elements) and is_new and np.diff(assembly.design[:, elements].indptr).max() == 1:
                batches.append(Batch(term, scale, elements))
    return batches


def _precision(assembly: Assembly, term: Term, theta: np.ndarray) -> Any:
    values = {each.name: theta[assembly.indices_of([each.name])] for each in term.hyperparameters}
    return sum(matrix.weight(values) * (matrix.root.T @ matrix.root) for matrix in term.structure_matrices)


def _independent_scaled_elements(assembly: Assembly, term: Term, theta: np.ndarray, scale: int) -> np.ndarray:
    """Mark the elements whose prior SD is proportional to this scale's SD. Mark none unless they are independent."""
    doubled = theta.copy()
    doubled[scale] *= 4.0 ** (-1 / assembly.density.hyperparameters["scale_power"][scale])
    before = _precision(assembly, term, theta)
    after = _precision(assembly, term, doubled)
    is_scaled = np.isclose(4.0 * after.diagonal(), before.diagonal(), rtol=TOLERANCE, atol=0.0)

    standardise = sparse.diags_array(before.diagonal() ** -0.5)
    stretch = standardise @ sparse.diags_array(np.where(is_scaled, 2.0, 1.0))
    correlations = sparse.csr_array(standardise @ before @ standardise)
    is_invariant = abs(stretch @ after @ stretch - correlations).max() < TOLERANCE

    among_scaled = sparse.triu(correlations[is_scaled][:, is_scaled], 1)
    is_independent = np.all(np.abs(among_scaled.data) < TOLERANCE)
    return is_scaled & is_invariant & is_independent


def no_groups(assembly: Assembly) -> Groups:
    """Return empty groups. A scheme that has them compiles the same moves as one with interweaving does."""
    return as_groups(assembly, [], np.empty(0), repeats=0)


def as_groups(assembly: Assembly, batches: list[Batch], pseudo_precisions: np.ndarray, repeats: int) -> Groups:
    """Return the batches as compiled code reads them, given the precisions of the pseudo-observations."""
    rows = assembly.design.shape[0]
    group_of_row = np.zeros((len(batches), rows), np.uint32)
    covariate = np.zeros((len(batches), rows))
    information = [np.empty(0)]
    for k, batch in enumerate(batches):
        entries = sparse.coo_array(assembly.design[:, batch.elements])
        group_of_row[k, entries.row] = entries.col
        covariate[k, entries.row] = entries.data
        information.append(np.bincount(group_of_row[k], covariate[k] ** 2 * pseudo_precisions, len(batch.elements)))

    batched_terms = [batch.term for batch in batches]
    unbatched = [term for term in assembly.terms if term not in batched_terms and term.size <= LARGEST_UNBATCHED_TERM]
    element_lists = [batch.elements for batch in batches] + [assembly.elements_of(term) for term in unbatched]
    elements = np.concatenate([np.empty(0, int), *element_lists])
    is_unscaled = np.ones(assembly.density.field_size)
    is_unscaled[elements] = 0.0
    unscaled_design = assembly.design @ sparse.diags_array(is_unscaled)
    unscaled_design.eliminate_zeros()

    names = [each.name for term in [*batched_terms, *unbatched] for each in term.hyperparameters]
    return Groups(
        starts=np.cumsum([0, *(len(batch.elements) for batch in batches)]),
        elements=elements.astype(np.uint32),
        information=np.concatenate(information),
        group_of_row=group_of_row,
        covariate=covariate,
        scales=np.array([batch.scale for batch in batches], np.int64),
        root_ranges=np.array([assembly.root_range(term) for term in batched_terms], np.int64).reshape(-1, 2),
        hyperparameters=assembly.indices_of(names),
        unbatched_weights=np.unique(assembly.prior_of(unbatched).weight_index),
        unscaled_design=Design.of(unscaled_design),
        repeats=repeats,
    )
