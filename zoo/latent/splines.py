"""A penalised spline of one covariate. See Wood (2003), "Thin plate regression splines"."""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg, sparse
from scipy.interpolate import CubicSpline

from zoo.errors import InputError
from zoo.latent.arguments import Dims, as_numbers, as_positive, as_scale, checked_dims
from zoo.latent.hyperparameters import Hyperparameter, Powers
from zoo.latent.structures import StructureMatrix
from zoo.latent.terms import NewEffect, Term
from zoo.steps.base import Values

# The basis is derived from at most this many of the covariate's values, or from twice `k` if that is more.
MOST_KNOTS = 500

# Standardised values that agree to this many decimals are one knot.
KNOT_DECIMALS = 6


class Spline(Term):
    """A smooth function of one covariate: the thin plate regression spline that mgcv writes as `s(x, k)`.

    The function adds up to zero over the rows, so it needs an intercept beside it. It includes the covariate's linear
    effect, and is linear beyond the range of the data. The first coefficient is the slope of the function's
    least-squares line, per SD of `x`. The others are independent with the SD `sd`, which penalises the integrated
    square of the second derivative.

    Parameters
    ----------
    name : str
        The name of the k - 1 coefficients.
    x : (row,) array
    k : int
        The dimension of the basis, which limits how much the function can bend. It counts the constant, as in mgcv.
    sd : PyMC distribution or StandardDeviation
        The prior of `{name}_sd`, the root mean square distance from that line which the prior expects of the
        function. A function with sharp turns needs a few times its actual distance, so allow a long tail.
    slope_sd : float
        The prior SD of the first coefficient.
    dims : str, optional

    Examples
    --------
    >>> Spline("age_curve", age, k=20, sd=pm.HalfNormal.dist(1), slope_sd=2.5)
    """

    is_shared = True

    def __init__(self, name: str, x: Any, k: int = 10, *, sd: Any, slope_sd: float, dims: Dims = None) -> None:
        self.name = name
        self.x = as_numbers(x, "x")
        self.scale = as_scale(sd, f"{name}_sd")
        [self.slope_sd] = as_positive(slope_sd, "slope_sd")
        self.dims = dims

        self._centre = self.x.mean()
        self._spread = self.x.std() or 1.0
        z = self._standardised(self.x)
        knots = np.unique(z.round(KNOT_DECIMALS))
        if k != int(k) or not 3 <= k <= len(knots):
            raise InputError(
                f"'{name}' cannot have k={k}. It must be a whole number from 3 up to the number of distinct values of "
                f"the covariate, which is {len(knots)}."
            )
        self.k = int(k)
        kept = min(len(knots), max(MOST_KNOTS, 2 * self.k))
        knots = knots[np.linspace(0, len(knots) - 1, kept).round().astype(int)]

        # Over the rows, the curves are made orthogonal to every line, and their squares add up to 1 on average.
        curves = _whitened_curves(knots, self.k)
        in_rows = _natural_spline(knots, curves, z)
        intercepts = in_rows.mean(axis=0)
        slopes = z @ in_rows / len(z)
        size = np.sqrt(np.sum((in_rows - intercepts - np.outer(z, slopes)) ** 2) / len(z))
        self._knots = knots
        self._curves = (curves - intercepts - np.outer(knots, slopes)) / size

    def _standardised(self, x: np.ndarray) -> np.ndarray:
        return (x - self._centre) / self._spread

    def basis(self, x: Any) -> np.ndarray:
        """Return the (row, coefficient) array that turns the coefficients into the function's values at `x`."""
        z = self._standardised(as_numbers(x, "x"))
        return np.column_stack([z, _natural_spline(self._knots, self._curves, z)])

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {self.name: (self.k - 1,)}

    @cached_property
    def design(self) -> sparse.csr_array:
        return sparse.csr_array(self.basis(self.x))

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.scale]

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        identity = sparse.eye_array(self.size, format="csr")
        return [
            StructureMatrix(identity[:1] / self.slope_sd, {}),
            StructureMatrix(identity[1:], self.scale.precision_powers()),
        ]

    @property
    def determinant_powers(self) -> Powers:
        return self.scale.precision_powers(self.size - 1)

    def define(self, predictor: Any) -> Any:
        dims = checked_dims(self.name, (self.size,), self.dims)
        sds = pt.switch(np.arange(self.size) == 0, self.slope_sd, self.scale.define_sd())
        coefficients = pm.Normal(self.name, 0.0, sds, shape=self.size, dims=dims)
        return predictor + pm.math.dot(self.basis(self.x), coefficients)

    def for_new_rows(self, draws: Values, rng: np.random.Generator, x: Any) -> NewEffect:
        return NewEffect(sparse.csr_array(self.basis(x)), draws[self.name])


def _whitened_curves(knots: np.ndarray, k: int) -> np.ndarray:
    """Return the values at the knots of k - 2 curves, in whose coefficients the penalty is a plain sum of squares."""
    eigenvalues, eigenvectors = np.linalg.eigh(np.abs(knots[:, None] - knots) ** 3)
    largest = np.argsort(-np.abs(eigenvalues))[:k]
    lines = np.vander(knots, 2)
    curves = (eigenvectors * eigenvalues)[:, largest] @ linalg.null_space(lines.T @ eigenvectors[:, largest])
    curves = np.linalg.qr(np.column_stack([lines, curves])).Q[:, 2:]

    # A second derivative is linear between knots, so two Gauss-Legendre nodes integrate its square exactly.
    half_widths = np.diff(knots) / 2
    nodes = np.concatenate([knots[:-1] + half_widths * (1 + side / np.sqrt(3)) for side in (-1, 1)])
    bends = CubicSpline(knots, curves, bc_type="natural")(nodes, nu=2) * np.sqrt(np.tile(half_widths, 2))[:, None]
    _, roughness, rotation = np.linalg.svd(bends, full_matrices=False)
    curves = (curves @ rotation.T / roughness)[:, ::-1]

    # The signs are fixed, so that saved coefficients mean the same with any linear algebra library.
    return curves * np.where(curves[0] < 0, -1, 1)


def _natural_spline(knots: np.ndarray, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Interpolate each column of `values` by a natural cubic spline, which is linear beyond the knots."""
    spline = CubicSpline(knots, values, bc_type="natural")
    inside = x.clip(knots[0], knots[-1])
    return spline(inside) + (x - inside)[:, None] * spline(inside, nu=1)
