"""Intercepts and slopes that vary by group."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from zoo.errors import InputError
from zoo.latent.arguments import (
    Dims,
    as_codes,
    as_numbers,
    as_positive,
    as_scale,
    checked_dims,
    require_same_rows,
    with_unseen,
)
from zoo.latent.hyperparameters import Correlation, Hyperparameter, Polynomial, Powers, Scale
from zoo.latent.structures import StructureMatrix
from zoo.latent.terms import NewEffect, Term
from zoo.steps.base import Values

# A row and a column of a lower triangular matrix.
type Entry = tuple[int, int]


class GroupEffects(Term):
    """Normal intercepts and slopes for each group, which lme4 writes as `(1 | group)` or `(1 + x | group)`.

    The correlation matrix of a group's effects has an LKJ prior. It is held as the partial correlations of a C-vine,
    which are independent under that prior (Lewandowski, Kurowicka and Joe 2009, "Generating random correlation matrices
    based on vines and extended onion method"). The variable `{name}_corr_{j}_{i}` is the correlation of the columns
    j < i, given the columns before j.

    Parameters
    ----------
    name : str
        The name of the effects, whose shape is (group,) without `x`, and otherwise (group, column).
    group : (row,) array of int
        Each row's group, coded from 0.
    x : (row, column) array, optional
        What the effects multiply. Include a column of ones for an intercept. By default there is only an intercept.
    sd : PyMC distribution or StandardDeviation, or a list with one for each column
        The prior of the effects' SD, which is named `{name}_sd`, or `{name}_sd_{column}` among several.
    correlated : bool
        Whether the effects of one group are correlated. If not, the term is lme4's `(1 + x || group)`.
    eta : float
        The shape of the LKJ prior. At 1 it is uniform, and larger values favour weak correlations.
    dims : str or tuple of str, optional

    Examples
    --------
    >>> x = np.column_stack([np.ones(len(days)), days])
    >>> GroupEffects("subject_effect", subject, x, sd=[pm.HalfNormal.dist(50), pm.HalfNormal.dist(10)])
    """

    def __init__(
        self,
        name: str,
        group: Any,
        x: Any = None,
        *,
        sd: Any,
        correlated: bool = True,
        eta: float = 2.0,
        dims: Dims = None,
    ) -> None:
        self.name = name
        self.dims = dims
        self.group = as_codes(group, "group")
        self.x = None if x is None else as_numbers(x, "x", ndim=2)
        require_same_rows(group=self.group, x=self.x)
        self.groups = int(self.group.max()) + 1
        self.columns = 1 if self.x is None else self.x.shape[1]

        given = sd if isinstance(sd, Sequence) else [sd] * self.columns
        if len(given) != self.columns or (self.columns > 1 and isinstance(sd, Scale)):
            raise InputError(f"'{name}' needs one `sd` for each of its {self.columns} columns.")
        suffixes = [""] if self.columns == 1 else [f"_{column}" for column in range(self.columns)]
        self._scales = [as_scale(each, f"{name}_sd{suffix}") for each, suffix in zip(given, suffixes, strict=True)]

        [eta] = as_positive(eta, "eta")
        self._partial_correlations: dict[Entry, Correlation] = {}
        for j, i in combinations(range(self.columns), 2) if correlated else ():
            shape = eta + (self.columns - 2 - j) / 2
            self._partial_correlations[i, j] = Correlation(f"{name}_corr_{j}_{i}", shape, shape, starts=(0.0,))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (self.groups,) if self.x is None else (self.groups, self.columns)}

    @cached_property
    def design(self) -> sparse.csr_array:
        return self._design_of(self.group, self.x, self.groups)

    def _design_of(self, group: np.ndarray, x: np.ndarray | None, groups: int) -> sparse.csr_array:
        values = np.ones(len(group)) if x is None else x.flatten()
        elements = self.columns * group[:, None] + np.arange(self.columns)
        starts = self.columns * np.arange(len(group) + 1)
        design = sparse.csr_array((values, elements.ravel(), starts), shape=(len(group), groups * self.columns))
        design.eliminate_zeros()
        return design

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [*self._partial_correlations.values(), *self._scales]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        columns = [self._in_each_group(unit_vector) for unit_vector in np.eye(self.columns)]
        if not self._partial_correlations:
            pairs = zip(columns, self._scales, strict=True)
            return [StructureMatrix(root, scale.precision_powers()) for root, scale in pairs]

        inverse = self._inverse_correlations()
        matrices = []
        for j, scale in enumerate(self._scales):
            matrices.append(StructureMatrix(columns[j], scale.precision_powers() | {inverse[j, j]: (1, 0, 0)}))

        # A cross term is a difference of squares: 2 u v = (r u + v / r)^2 - (r u)^2 - (v / r)^2. The factor r undoes
        # the columns' units, so that few digits cancel.
        assert self.x is not None
        sizes = np.sqrt(np.mean(self.x**2, axis=0))
        sizes[sizes == 0] = 1.0
        for i, j in self._partial_correlations:
            r = np.sqrt(sizes[i] / sizes[j])
            powers = self._scales[i].precision_powers(0.5) | self._scales[j].precision_powers(0.5)
            powers[inverse[i, j]] = (1, 0, 0)
            matrices.append(StructureMatrix(r * columns[i] + columns[j] / r, powers))
            matrices.append(StructureMatrix(columns[i], powers, coefficient=-(r**2)))
            matrices.append(StructureMatrix(columns[j], powers, coefficient=-(r**-2)))
        return matrices

    def _in_each_group(self, row: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(sparse.kron(sparse.eye_array(self.groups), sparse.csr_array(row[None]), format="csr"))

    def _inverse_correlations(self) -> dict[Entry, Polynomial]:
        """Return the lower triangle of M' M, where forward substitution gives M, the inverse of `_cholesky`."""
        M: dict[Entry, Polynomial] = {}
        for i in range(self.columns):
            keys = [self._partial_correlations[i, j].key for j in range(i)]
            M[i, i] = Polynomial([(1.0, dict.fromkeys(keys, (0, -0.5, -0.5)))])

            # These are L[i, k] / L[i, i], for the Cholesky factor L.
            ratios: list[Powers] = []
            for k, key in enumerate(keys):
                ratios.append(dict.fromkeys(keys[k:], (0, -0.5, -0.5)))
                ratios[k][key] = (1, -0.5, -0.5)
            for j in range(i):
                M[i, j] = Polynomial([(-1.0, ratios[k] | {M[k, j]: (1, 0, 0)}) for k in range(j, i)])

        def product(first: Polynomial, second: Polynomial) -> Powers:
            return {first: (2, 0, 0)} if first is second else {first: (1, 0, 0), second: (1, 0, 0)}

        return {(i, j): Polynomial([(1.0, product(M[k, i], M[k, j])) for k in range(i, self.columns)]) for i, j in M}

    @property
    def determinant_powers(self) -> Powers:
        powers: Powers = {each.key: (0, -self.groups, -self.groups) for each in self._partial_correlations.values()}
        for scale in self._scales:
            powers |= scale.precision_powers(self.groups)
        return powers

    def _cholesky(self, xp: Any, partial_correlations: dict[Entry, Any], one: Any) -> Any:
        """Return the Cholesky factor of the correlation matrix, on the last two axes. `xp` is NumPy or PyTensor."""
        rows = []
        for i in range(self.columns):
            row = [0 * one] * self.columns
            unexplained_sd = one
            for j in range(i) if partial_correlations else ():
                row[j] = partial_correlations[i, j] * unexplained_sd
                unexplained_sd = unexplained_sd * xp.sqrt(1 - partial_correlations[i, j] ** 2)
            row[i] = unexplained_sd
            rows.append(xp.stack(row, axis=-1))
        return xp.stack(rows, axis=-2)

    def _cholesky_at(self, draws: Values) -> np.ndarray:
        partial_correlations = {entry: draws[each.name] for entry, each in self._partial_correlations.items()}
        return self._cholesky(np, partial_correlations, np.ones(np.shape(draws[self._scales[0].name])))

    def correlations(self, draws: Values) -> np.ndarray:
        """Return the correlation matrix of a group's effects, as a (draw, column, column) array."""
        cholesky = self._cholesky_at(draws)
        return cholesky @ cholesky.mT

    def covariance_root(self, model: pm.Model) -> Any:
        """Return the Cholesky factor of the covariance of a group's effects, in a model that has the term."""
        partial_correlations = {entry: model[each.name] for entry, each in self._partial_correlations.items()}
        sds = pt.stack([model[scale.name] ** (-scale.power / 2) for scale in self._scales])
        return sds[:, None] * self._cholesky(pt, partial_correlations, pt.ones((), "float64"))

    def define(self, predictor: Any) -> Any:
        shape = self.shapes[self.name]
        dims = checked_dims(self.name, shape, self.dims)
        partial_correlations = {entry: each.define() for entry, each in self._partial_correlations.items()}
        sds = pt.stack([scale.define_sd() for scale in self._scales])

        if partial_correlations:
            cholesky = sds[:, None] * self._cholesky(pt, partial_correlations, pt.ones((), "float64"))
            effects = pm.MvNormal(self.name, np.zeros(self.columns), chol=cholesky, shape=shape, dims=dims)
        else:
            effects = pm.Normal(self.name, 0.0, sds, shape=shape, dims=dims)

        if self.x is None:
            return predictor + effects[self.group]
        return predictor + (effects[self.group] * self.x).sum(axis=-1)

    def for_new_rows(self, draws: Values, rng: np.random.Generator, group: Any, x: Any = None) -> NewEffect:
        group, unseen = with_unseen(as_codes(group, "group"), self.groups)
        x = None if x is None else as_numbers(x, "x", ndim=2)
        require_same_rows(group=group, x=x)
        if (x is None) != (self.x is None) or (x is not None and x.shape[1] != self.columns):
            raise InputError(f"The new rows of '{self.name}' need the same columns in `x` as the fitted rows.")

        fitted = draws[self.name].reshape(-1, self.size)
        sds = np.sqrt(np.column_stack([scale.variance(draws) for scale in self._scales]))
        cholesky = sds[:, :, None] * self._cholesky_at(draws)
        drawn = rng.standard_normal((len(fitted), unseen, self.columns)) @ cholesky.mT
        values = np.hstack([fitted, drawn.reshape(len(fitted), -1)])
        return NewEffect(self._design_of(group, x, self.groups + unseen), values)
