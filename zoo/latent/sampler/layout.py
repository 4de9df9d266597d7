"""The sparsity pattern of a block's approximate precision, and the linear map that assembles that precision.

A space-time interaction over T periods costs about T^3 times as much to factorise as one period does. A block that has
an interaction may therefore be rotated in time:

1. The precision of the pseudo-observations in a cell (a unit in a period) is approximated by the unit's mean precision
   times a weight for the period.
2. Every series is expressed in a basis that is orthonormal under those period weights, and that nearly diagonalises the
   interaction's prior precision in time. The first basis vector is constant.
3. The interaction's coordinates on different basis vectors are then nearly independent, and are factorised apart.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.special import logit

from zoo.latent.effects import RandomEffect
from zoo.latent.sampler.data import PseudoObservations
from zoo.latent.structures import grouped_by_root
from zoo.latent.terms import Term, indicators
from zoo.numerics import lanes
from zoo.numerics.sparse import Matrix

# A pseudo-observation's precision depends on the row precision through its noise share. Rows are classed by the logit
# of that share, in classes of this width up to this bound, and the precisions of a class are scaled together. The
# error biases the proposal of the noise's variance in proportion to the squared width.
CLASS_WIDTH = 0.3
LARGEST_CLASS_LOGIT = 6.0

# The diagonal is raised by these shares of the data's part and of the prior's part, so that rounding leaves the
# precision positive definite. Vast counts beside a vague prior would otherwise leave no digits along a ridge. The
# prior's share is as small as rounding allows, because a long random walk's smoothest directions have little precision.
DATA_JITTER = 1e-13
PRIOR_JITTER = 1e-15

# An entry of a rotated design that is smaller than this is a rounding error, and would only cause fill-in.
ROUNDING_ERROR = 1e-11

# The operations that are spent on each stored entry when a factor is used, beside those of the factorisation.
OPERATIONS_PER_ENTRY = 20


class Layout:
    """The order, rotation and sparsity pattern of one block.

    Parameters
    ----------
    terms : sequence of Term
        All the terms of the model.
    block_terms : sequence of Term
        The terms in the block.
    interaction : RandomEffect, optional
        The interaction whose units and periods define a rotation. By default the block is not rotated.
    basis : (period, period) array, optional
        The basis of the rotation, as rows. By default it is that of the discrete cosine transform.
    period_weights : (period,) array, optional
        The weights, of mean 1, under which `basis` is orthonormal. By default they are equal.

    Attributes
    ----------
    elements, rotated_size, basis, period_weights, lanes, pattern, mean_columns
        See `zoo.latent.sampler.data.Block`.
    design : sparse array
        The block's design. If the block is rotated, the design has a row for each unit and basis vector.
    pooling : sparse array
        The map from the precisions of the pseudo-observations to those of the rows of `design`.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        block_terms: Sequence[Term],
        interaction: RandomEffect | None = None,
        basis: np.ndarray | None = None,
        period_weights: np.ndarray | None = None,
    ) -> None:
        periods = interaction.periods if interaction else 1
        if basis is None:
            basis = fft.dct(np.eye(periods), norm="ortho", axis=0)
        self.basis = np.ascontiguousarray(basis)
        self.period_weights = np.ones(periods) if period_weights is None else period_weights

        self._interaction = interaction
        self._rotated_terms = [term for term in block_terms if interaction and term.periods == periods]
        ordered_terms = self._rotated_terms + [term for term in block_terms if term not in self._rotated_terms]
        in_field = _indices_by_term(terms)
        self._in_block = _indices_by_term(ordered_terms)
        self.elements = np.concatenate([in_field[term] for term in ordered_terms])
        self.rotated_size = int(sum(term.size for term in self._rotated_terms))

        if interaction is None:
            self.design = sparse.hstack([term.design for term in ordered_terms], format="csr")
            self.pooling = sparse.eye_array(self.design.shape[0], format="csr")
        else:
            designs = [self._rotated_design(term, interaction) for term in ordered_terms]
            self.design = sparse.hstack(designs, format="csr")
            unit_means = indicators(interaction.index[0], interaction.units).T / periods
            self.pooling = sparse.csr_array(sparse.kron(unit_means, np.ones((periods, 1)), format="csr"))

        priors = {term: self._prior_matrices(term) for term in ordered_terms}
        self._edge_keys = self._find_edges([matrix for matrices in priors.values() for matrix in matrices])
        self.lanes, self.pattern = self._analyse()
        self._weight_columns = self._columns_for_weights(terms, priors)

        if interaction is None:
            self._interaction_columns = self._empty_columns(2 * periods)
            self.mean_columns = np.empty(0, np.int64)
        else:
            self._interaction_columns = sparse.hstack([self._column(matrix) for matrix in priors[interaction]])
            nodes = self.pattern.order.astype(np.int64)
            self.mean_columns = np.flatnonzero((nodes >= self.rotated_size) | (nodes % periods == 0))

    @property
    def cost(self) -> float:
        """Roughly the number of operations in one factorisation and its use."""
        in_lanes = np.tile(np.diff(self.lanes.pattern.starts), self.lanes.nodes.shape[1])
        column_lengths = np.append(np.diff(self.pattern.starts), in_lanes).astype(float)
        return float(column_lengths @ column_lengths + OPERATIONS_PER_ENTRY * (column_lengths.sum() + self.design.nnz))

    def precision_map(self, pseudo: PseudoObservations) -> tuple[Matrix, np.ndarray]:
        """Return `Block.precision_map` and `Block.class_shares` for these pseudo-observations.

        The map's columns belong to the weights, to the classes of rows, and then to the interaction's identity and
        Laplacian on each basis vector. Its rows are the precision's diagonal, followed by its entries at the edges.
        """
        classes = np.round(logit(pseudo.noise_share).clip(-LARGEST_CLASS_LOGIT, LARGEST_CLASS_LOGIT) / CLASS_WIDTH)
        class_columns = []
        class_shares = []
        for label in np.unique(classes):
            precision = np.where(classes == label, pseudo.precision, 0.0)
            pooled = self.pooling @ precision
            design = self.design[pooled > 0]
            class_columns.append(self._column(design.T @ (design * pooled[pooled > 0, None])))
            class_shares.append(precision @ pseudo.noise_share / precision.sum())

        columns = sparse.hstack([self._weight_columns, *class_columns, self._interaction_columns], format="csr")
        jitters = np.full(columns.shape[1], DATA_JITTER)
        jitters[: self._weight_columns.shape[1]] = PRIOR_JITTER
        on_diagonal = slice(columns.indptr[len(self.elements)])
        columns.data[on_diagonal] *= 1.0 + jitters[columns.indices[on_diagonal]]
        return Matrix.of(columns), np.array(class_shares)

    def _rotated_design(self, term: Term, interaction: RandomEffect) -> sparse.csr_array:
        """Return a term's design for each unit and basis vector. A cell without a row takes its unit's mean."""
        unit, period = interaction.index
        periods = interaction.periods
        weighted_units = indicators(unit, interaction.units) * self.period_weights[period, None]
        unit_means = _averaging(weighted_units) @ term.design

        if term in self._rotated_terms:
            by_series = unit_means @ indicators(np.arange(term.size) // periods, term.size // periods)
            return sparse.csr_array(sparse.kron(by_series, sparse.eye_array(periods), format="csr"))

        design = sparse.kron(unit_means, np.sqrt(periods) * sparse.eye_array(periods, 1), format="csr")
        within_units = term.design - sparse.csr_array(unit_means)[unit]
        deviations = _without_rounding_errors(_averaging(interaction.design) @ within_units)
        if deviations.nnz:
            rotation = sparse.kron(sparse.eye_array(interaction.units), self.basis * self.period_weights, format="csr")
            design = design + rotation @ deviations
        return _without_rounding_errors(design)

    def _selection(self, term: Term) -> sparse.csr_array:
        """Return the matrix that picks a term's elements out of the block."""
        return indicators(self._in_block[term], len(self.elements))

    def _prior_matrices(self, term: Term) -> list[Any]:
        """Return the matrices, each of the block's size, of which a term's prior precision is a weighted sum."""
        matrices = []
        if term is self._interaction:
            assert self._interaction is not None and self._interaction.space is not None
            for in_space in self._interaction.space.matrices:
                spatial = in_space.root.T @ in_space.root
                for k in range(term.periods):
                    one_basis_vector = sparse.csr_array(([1.0], ([k], [k])), shape=self.basis.shape)
                    matrices.append(sparse.kron(spatial, one_basis_vector, format="csr"))
        else:
            for structure, *_ in grouped_by_root(term.structure_matrices):
                root = structure.root
                if term in self._rotated_terms:
                    root = structure._replace(time_root=structure.time_root @ self.basis.T).root
                matrices.append(root.T @ root)

        selection = self._selection(term)
        return [selection.T @ matrix @ selection for matrix in matrices]

    def _find_edges(self, prior_matrices: list[Any]) -> np.ndarray:
        """Return the sorted keys `i * size + j` of the precision's entries above the diagonal."""
        links = abs(self.design).T @ abs(self.design) + sum(abs(matrix) for matrix in prior_matrices)
        upper = sparse.triu(links, 1, format="coo")
        return np.sort(upper.row.astype(np.int64) * len(self.elements) + upper.col)

    def _analyse(self) -> tuple[Any, Any]:
        """Return the patterns of the factor. The interaction has a lane for each basis vector but the first."""
        size = len(self.elements)
        edges = np.column_stack(np.divmod(self._edge_keys, size))
        if self._interaction is None:
            no_nodes = np.empty((0, 0), np.int64)
            return lanes.analyse(size, edges, no_nodes, no_nodes)

        # Each array of nodes has a column for each lane. A node that is not rotated belongs to every lane.
        periods = self._interaction.periods
        by_lane = {term: self._in_block[term].reshape(-1, periods)[:, 1:] for term in self._rotated_terms}
        members = by_lane.pop(self._interaction)
        unrotated = np.tile(np.arange(self.rotated_size, size)[:, None], periods - 1)
        others = np.vstack([*by_lane.values(), unrotated])

        edges_of_members = edges[np.isin(edges, members).any(axis=1)]
        border = others[np.isin(others, edges_of_members).any(axis=1)]
        return lanes.analyse(size, edges, members, border)

    def _columns_for_weights(self, terms: Sequence[Term], priors: dict[Term, list[Any]]) -> Any:
        """Return a column for each weight. Those of the interaction, of other blocks and of the rows are empty."""
        columns = []
        for term in terms:
            for k, (structure, *_) in enumerate(grouped_by_root(term.structure_matrices)):
                if term not in priors or term is self._interaction:
                    columns.append(self._empty_columns(len(structure.rows_per_weight)))
                elif structure.has_row_weights:
                    columns.append(self._outer_product_columns(structure.root @ self._selection(term)))
                else:
                    columns.append(self._column(priors[term][k]))
        return sparse.hstack([*columns, self._empty_columns(1)])

    def _empty_columns(self, count: int) -> sparse.csc_array:
        return sparse.csc_array((len(self.elements) + len(self._edge_keys), count))

    def _column(self, matrix: Any) -> sparse.csc_array:
        """Return a symmetric matrix as one column of the map."""
        upper = sparse.triu(matrix, format="coo")
        return self._columns(upper.row, upper.col, upper.data, np.zeros_like(upper.row), count=1)

    def _outer_product_columns(self, root: Any) -> sparse.csc_array:
        """Return the outer product of each row of a root with itself, as columns of the map."""
        entries = sparse.coo_array(root)
        row_of_entry = indicators(entries.row, root.shape[0])
        left, right = (row_of_entry @ row_of_entry.T).nonzero()
        is_upper = entries.col[left] <= entries.col[right]
        left = left[is_upper]
        right = right[is_upper]

        products = entries.data[left] * entries.data[right]
        return self._columns(entries.col[left], entries.col[right], products, entries.row[left], count=root.shape[0])

    def _columns(self, i: np.ndarray, j: np.ndarray, values: np.ndarray, column: np.ndarray, count: int) -> Any:
        """Return columns of the map, given the entries at i <= j of the matrix that each column stands for."""
        size = len(self.elements)
        edge = np.searchsorted(self._edge_keys, i.astype(np.int64) * size + j)
        row = np.where(i == j, i, size + edge)
        return sparse.csc_array((values.astype(float), (row, column)), shape=(size + len(self._edge_keys), count))


def _indices_by_term(terms: Sequence[Term]) -> dict[Term, np.ndarray]:
    """Return the indices of each term's elements when the terms lie end to end."""
    stops = np.cumsum([term.size for term in terms])
    return dict(zip(terms, np.split(np.arange(stops[-1]), stops[:-1]), strict=True))


def _averaging(membership: Any) -> Any:
    """Return the matrix of weighted means over each group, given the (row, group) weights. An empty group gets 0."""
    totals = membership.sum(axis=0)
    return sparse.diags_array(1 / np.where(totals > 0, totals, 1.0)) @ membership.T


def _without_rounding_errors(matrix: Any) -> sparse.csr_array:
    cleaned = sparse.csr_array(matrix)
    cleaned.data[np.abs(cleaned.data) < ROUNDING_ERROR] = 0.0
    cleaned.eliminate_zeros()
    return cleaned
