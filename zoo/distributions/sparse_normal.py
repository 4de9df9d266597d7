"""A normal vector whose precision has a fixed sparse square root."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pytensor.tensor.random.op import RandomVariable
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from zoo.distributions.base import as_float64, batch_shape, broadcast_to_length, constant_of, full_like_rv


def sparse_product(matrix: Any, x: Any) -> Any:
    """Return the product of a fixed sparse matrix with the last axis of a tensor."""
    entries = sparse.coo_array(matrix)
    zeros = pt.zeros((*x.shape[:-1], matrix.shape[0]), "float64")
    return pt.inc_subtensor(zeros[..., entries.row], entries.data * x[..., entries.col])


def factorise(precision: Any) -> SuperLU:
    """Return the LU factorisation of a sparse positive definite matrix, with its rows and columns in one order."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(precision), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def square_root(precision: Any) -> sparse.csr_array:
    """Return a sparse square matrix R with R' R = precision."""
    factors = factorise(precision)
    upper = sparse.csr_array(factors.U)
    return sparse.csr_array((sparse.diags_array(upper.diagonal() ** -0.5) @ upper)[:, factors.perm_c])


def root_of(rows: np.ndarray, columns: np.ndarray, entries: np.ndarray) -> sparse.csc_array:
    """Return the root that travels as these three parameters of a `SparseNormal`."""
    return sparse.csc_array((entries.ravel(), (rows.ravel(), columns.ravel())))


class SparseNormalRV(RandomVariable):
    """The random draws of `SparseNormal`."""

    name = "SparseNormal"
    signature = "(n),(m),(m),(m)->(n)"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        sd, *root, size = arguments
        noise = rng.normal(0.0, sd, (*batch_shape(size, sd.shape[:-1]), sd.shape[-1]))
        return splu(root_of(*root)).solve(noise.reshape(-1, sd.shape[-1]).T).T.reshape(noise.shape)


class SparseNormal(Continuous):
    """The distribution of x, where the elements of `root @ x` are independent N(0, sd^2).

    Parameters
    ----------
    root : (n, n) sparse array
        A fixed invertible matrix.
    sd : tensor_like
        One for all the rows of `root`, or one for each.
    """

    rv_op = SparseNormalRV()

    @classmethod
    def dist(cls, root: Any, sd: Any, **kwargs: Any) -> Any:
        entries = sparse.coo_array(root)
        structure = entries.row.astype(np.int64), entries.col.astype(np.int64), as_float64(entries.data)
        return super().dist([broadcast_to_length(sd, root.shape[0], "sd"), *structure], **kwargs)

    @staticmethod
    def support_point(rv: Any, *_: Any) -> Any:
        return full_like_rv(rv, 0.0)

    @staticmethod
    def logp(value: Any, sd: Any, *structure: Any) -> Any:
        root = root_of(*map(constant_of, structure))
        log_determinant = np.log(np.abs(splu(root).U.diagonal())).sum()
        return pm.logp(pm.Normal.dist(0.0, sd), sparse_product(root, value)).sum(axis=-1) + log_determinant
