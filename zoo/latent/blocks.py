"""The sparse precision of a block of terms, analysed once and then assembled by one product.

An effect of n members over T periods costs about T^3 times as much to factorise as one period does. So a block may
be rotated. A cell's weight is supposed to be its member's mean weight times its period's in a `season`. Each series is
put in a basis that is orthonormal under the season and nearly diagonalises the prior. The periods then factorise apart.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.special import logit

from zoo.latent.approximation import Measurements
from zoo.latent.terms import RandomEffect, Term, indicators
from zoo.numerics import lanes
from zoo.numerics.sparse import Matrix

# Rows are classed by the log odds of their noise's share, which sets how their working precision depends on its scale.
CLASS_WIDTH, FURTHEST_CLASS = 0.7, 6.0


def _without_rounding(matrix: Any) -> sparse.csr_array:
    kept = sparse.csr_array(matrix)
    kept.data[np.abs(kept.data) < 1e-11] = 0.0
    kept.eliminate_zeros()
    return kept


def _places(terms: Sequence[Term]) -> list[np.ndarray]:
    """Of each term's unknowns, when they lie end to end."""
    ends = np.cumsum([term.size for term in terms])
    return np.split(np.arange(ends[-1]), ends[:-1])


class Layout:
    """`chosen` are among all of a field's `terms`. `grid` is the effect whose members and periods set a rotation,
    to the rows of `basis` or else to cosines. A `season` has mean 1, and needs a basis."""

    def __init__(
        self,
        terms: Sequence[Term],
        chosen: Sequence[Term],
        grid: RandomEffect | None = None,
        basis: Any = None,
        season: np.ndarray | None = None,
    ) -> None:
        periods = grid.periods if grid else 1
        timed = [term for term in chosen if grid and term.periods == periods]
        ordered = [*timed, *(term for term in chosen if term not in timed)]
        places = dict(zip(terms, _places(terms), strict=True))
        self.unknowns, self.timed = np.concatenate([places[term] for term in ordered]), sum(t.size for t in timed)
        self.basis = np.ascontiguousarray(fft.dct(np.eye(periods), norm="ortho", axis=0) if basis is None else basis)
        self.season = np.ones(periods) if season is None else season

        if grid is None:
            self.design = sparse.hstack([term.design for term in ordered], format="csr")
            self.pooling = sparse.eye_array(self.design.shape[0], format="csr")
        else:
            rotated = [_rotated(term, term in timed, grid, self.basis, self.season) for term in ordered]
            self.design = sparse.hstack(rotated, format="csr")
            by_member = indicators(grid.index[0], grid.shape[0]).T / periods
            self.pooling = sparse.csr_array(sparse.kron(by_member, np.ones((periods, 1)), format="csr"))

        selections, priors = {}, {}
        for term, own in zip(ordered, _places(ordered), strict=True):
            selections[term] = selection = indicators(own, len(self.unknowns))
            matrices = _by_basis_vector(grid) if term is grid else _priors(term, self.basis if term in timed else None)
            priors[term] = [selection.T @ matrix @ selection for matrix in matrices]
        series = [own.reshape(-1, periods)[:, 1:] for own in _places(ordered)[: len(timed)]]
        members = series.pop(timed.index(grid)) if grid else np.empty((0, 0), np.int64)
        others = np.tile(np.arange(self.timed, len(self.unknowns))[:, None], periods - 1)
        self._analyse([matrix for own in priors.values() for matrix in own], members, np.vstack([*series, others]))

        def column(term: Term, k: int) -> sparse.csc_array:
            piece = term.structure_matrices[k]
            if term not in chosen or term is grid:
                return self._nothing(len(piece.lengths))
            return (
                self._column_by_row(piece.root @ selections[term])
                if piece.has_row_weights
                else self._column(priors[term][k])
            )

        columns = [column(term, k) for term in terms for k in range(len(term.structure_matrices))]
        self.priors = sparse.hstack([*columns, self._nothing(1)])
        self.product = sparse.hstack([*map(self._column, priors[grid])]) if grid else self._nothing(2)

        nodes = self.pattern.order.astype(np.int64)
        level = (nodes >= self.timed) | (nodes % periods == 0)
        self.level = np.flatnonzero(level & (grid is not None))

    def _analyse(self, priors: list[Any], members: np.ndarray, others: np.ndarray) -> None:
        """Find the edges, each as a key, and the pattern of the factor. The nodes of the grid's `members` and of
        the `others` are given for each basis vector but the first."""
        size, linked = len(self.unknowns), sum(map(abs, priors)) + abs(self.design).T @ abs(self.design)
        links = sparse.triu(linked, 1, format="coo")
        self.keys = np.sort(links.row.astype(np.int64) * size + links.col)
        edges = np.column_stack(np.divmod(self.keys, size))
        border = others[np.isin(others, edges[np.isin(edges, members).any(axis=1)]).any(axis=1)]
        self.lanes, self.pattern = lanes.analyse(size, edges, members, border)

    @property
    def cost(self) -> float:
        """Roughly the operations in one factorisation and its use."""
        in_lanes = np.tile(np.diff(self.lanes.pattern.starts), self.lanes.nodes.shape[1])
        counts = np.append(np.diff(self.pattern.starts), in_lanes).astype(float)
        return float(counts @ counts + 20 * counts.sum() + 20 * self.design.nnz)

    def _columns(self, i: np.ndarray, j: np.ndarray, values: np.ndarray, column: np.ndarray, width: int) -> Any:
        """Entries at i <= j of several precisions. A column has one's diagonal, and then its entries at the edges."""
        size = len(self.unknowns)
        places = np.where(i == j, i, size + np.searchsorted(self.keys, i.astype(np.int64) * size + j))
        return sparse.csc_array((values.astype(float), (places, column)), shape=(size + len(self.keys), width))

    def _nothing(self, width: int) -> sparse.csc_array:
        return sparse.csc_array((len(self.unknowns) + len(self.keys), width))

    def _column(self, precision: Any) -> sparse.csc_array:
        upper = sparse.triu(precision, format="coo")
        return self._columns(upper.row, upper.col, upper.data, 0 * upper.row, 1)

    def _column_by_row(self, root: Any) -> sparse.csc_array:
        """A column for each row's outer product."""
        own = sparse.coo_array(root)
        in_row = indicators(own.row, root.shape[0])
        a, b = (in_row @ in_row.T).nonzero()
        a, b = a[own.col[a] <= own.col[b]], b[own.col[a] <= own.col[b]]
        return self._columns(own.col[a], own.col[b], own.data[a] * own.data[b], own.row[a], root.shape[0])

    def entries(self, measured: Measurements) -> tuple[Matrix, np.ndarray]:
        """`Block.entries` and `Block.shares`."""
        classes = np.round(logit(measured.share).clip(-FURTHEST_CLASS, FURTHEST_CLASS) / CLASS_WIDTH)
        columns, shares = [], []
        for own in np.unique(classes):
            working = measured.working * (classes == own)
            weights = self.pooling @ working
            rows = self.design[weights > 0]
            columns.append(self._column(rows.T @ (rows * weights[weights > 0, None])))
            shares.append(working @ measured.share / working.sum())
        return Matrix.of(sparse.hstack([self.priors, *columns, self.product], format="csr")), np.array(shares)


def _priors(term: Term, basis: np.ndarray | None) -> list[Any]:
    """Each piece's matrix."""
    roots = [
        piece if basis is None else piece._replace(time_root=piece.time_root @ basis.T)
        for piece in term.structure_matrices
    ]
    return [piece.root.T @ piece.root for piece in roots]


def _by_basis_vector(grid: RandomEffect) -> list[Any]:
    """Each part in space, for each basis vector alone."""
    assert grid.space is not None
    alone = [sparse.csr_array(([1.0], ([k], [k])), shape=(grid.periods, grid.periods)) for k in range(grid.periods)]
    return [sparse.kron(part.root.T @ part.root, own, format="csr") for part in grid.space.parts for own in alone]


def _rotated(term: Term, timed: bool, grid: RandomEffect, basis: np.ndarray, season: np.ndarray) -> sparse.csr_array:
    """The term's design for each member and basis vector. A cell with no row takes its member's mean."""
    members, periods = grid.shape

    def mean_by(groups: Any) -> Any:
        return sparse.diags_array(1 / groups.sum(axis=0).clip(1e-9)) @ groups.T

    means = mean_by(indicators(grid.index[0], members) * season[grid.index[1], None]) @ term.design
    if timed:
        by_series = means @ indicators(np.arange(term.size) // periods, term.size // periods)
        return sparse.csr_array(sparse.kron(by_series, sparse.eye_array(periods), format="csr"))
    departures = _without_rounding(mean_by(grid.design) @ (term.design - sparse.csr_array(means)[grid.index[0]]))
    level = sparse.kron(means, np.sqrt(periods) * sparse.eye_array(periods, 1), format="csr")
    if not departures.nnz:
        return _without_rounding(level)
    return _without_rounding(level + sparse.kron(sparse.eye_array(members), basis * season, format="csr") @ departures)
