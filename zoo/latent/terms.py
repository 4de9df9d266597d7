"""The contract that every term of a linear predictor meets."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from zoo.latent.hyperparameters import Hyperparameter, Powers, Scale
from zoo.latent.structures import StructureMatrix
from zoo.steps.base import Values

__all__ = ["NewEffect", "StructureMatrix", "Term", "indicators"]


class NewEffect(NamedTuple):
    """What a term adds to the linear predictor of new rows, at each posterior draw.

    Attributes
    ----------
    design : (row, column) sparse array
    values : (draw, column) array
        Posterior draws of what the fit has seen, and predictive draws of what the fit has not seen.
    """

    design: sparse.csr_array
    values: np.ndarray

    def in_rows(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the term's part of the predictor in these rows, as a (draw, row) array."""
        return (self.design[rows] @ self.values.T).T


class Term(ABC):
    """A normal vector x with mean zero and a sparse precision, which adds `design @ x` to the linear predictor.

    A term is described by matrices and coefficients alone, so a new kind of term needs no compiled code.

    Attributes
    ----------
    is_shared : bool
        Whether the term is small and common to many units, so that it is cheap to update given the other terms.
    is_predictor : bool
        Whether the term's PyMC variable holds the whole linear predictor, rather than only this term's part. Such a
        term comes last, and has one value for each row.
    """

    is_shared: bool = False
    is_predictor: bool = False

    @property
    @abstractmethod
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The names and shapes of the term's PyMC variables, whose values lie end to end in x."""

    @property
    @abstractmethod
    def design(self) -> sparse.csr_array:
        """The design matrix, of shape (row, size)."""

    @property
    @abstractmethod
    def structure_matrices(self) -> list[StructureMatrix]:
        """The summands of the precision of x."""

    @property
    def size(self) -> int:
        """The length of x."""
        return sum(math.prod(shape) for shape in self.shapes.values())

    @property
    def periods(self) -> int:
        """The length of each series, if x consists of series of equal length that lie end to end. Otherwise 1."""
        return 1

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The hyperparameters. A scale comes after the parameters of the structure that the scale multiplies."""
        return []

    @property
    def scales(self) -> list[Scale]:
        """The hyperparameters that stand for standard deviations."""
        return [hyperparameter for hyperparameter in self.hyperparameters if isinstance(hyperparameter, Scale)]

    @property
    def determinant_powers(self) -> Powers:
        """The determinant of the precision, up to a constant and without the factor from a Leroux structure."""
        return {}

    def weight_factors(self, values: Values) -> np.ndarray | None:
        """Return a further factor for each weight, if the precision depends on variables that other steps update."""
        return None

    def hyperparameters_logp(self, values: Values) -> float:
        """Return the log prior of the term's scalar hyperparameters, plus half the log of `determinant_powers`."""
        logp = 0.0
        for hyperparameter in self.hyperparameters:
            a = float(values[hyperparameter.name])
            exponents = np.array(self.determinant_powers.get(hyperparameter.key, (0, 0, 0))) / 2
            logp += hyperparameter.logp(a) + xlogy(exponents, [a, 1 - a, 1 + a]).sum()
        return logp

    def define(self, predictor: Any) -> Any:
        """Add the term's variables and hyperparameters to the current PyMC model.

        A model that writes these statements itself does not need this method.

        Parameters
        ----------
        predictor : tensor or float
            The sum of the earlier terms in each row.

        Returns
        -------
        tensor
            That sum with this term added.
        """
        raise NotImplementedError(f"{type(self).__name__} leaves its PyMC variables to the model.")

    def for_new_rows(self, draws: Values, rng: np.random.Generator, *columns: Any, **named_columns: Any) -> NewEffect:
        """Return the term's effect in new rows, and draw whatever the fit has not seen.

        A new group, or a time that the term does not hold, is drawn from its prior given each posterior draw. New rows
        that have the same group or time share that draw.

        Parameters
        ----------
        draws : dict
            The posterior draws of the term's variables and hyperparameters, each of shape (draw, ...).
        rng : numpy.random.Generator
        *columns, **named_columns : (row, ...) arrays
            The new rows' data, with the names and the coding of the constructor's arguments.

        Returns
        -------
        NewEffect
        """
        raise NotImplementedError(f"{type(self).__name__} cannot predict new rows.")


def indicators(index: np.ndarray, size: int) -> sparse.csr_array:
    """Return the (len(index), size) matrix whose row i has a 1 in column `index[i]`, or only zeros if that is -1."""
    return sparse.eye_array(size + 1, size, format="csr")[index]
