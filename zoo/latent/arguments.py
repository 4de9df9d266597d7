"""Checks and converts the arguments of terms and likelihoods."""

from typing import Any

import numpy as np
import pymc as pm

from zoo.distributions.base import as_integers
from zoo.errors import InputError
from zoo.latent.hyperparameters import Hyperparameter, Scale, StandardDeviation

# The PyMC dimensions of a variable.
type Dims = str | tuple[str, ...] | None


def as_numbers(value: Any, argument: str, ndim: int = 1) -> np.ndarray:
    """Return a finite array of floats with this many axes. A vector is taken as one column of a matrix."""
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{argument}` must hold fixed numbers.") from error
    if ndim == 2 and numbers.ndim == 1:
        numbers = numbers[:, None]
    if numbers.ndim != ndim:
        raise InputError(f"`{argument}` must be a {'vector' if ndim == 1 else 'matrix'}. Its shape is {numbers.shape}.")
    if not np.isfinite(numbers).all():
        raise InputError(f"`{argument}` has missing or infinite values.")
    return numbers


def as_positive(value: Any, argument: str) -> np.ndarray:
    """Return one or more positive numbers as a vector."""
    numbers = as_numbers(np.atleast_1d(value), argument)
    if np.any(numbers <= 0):
        raise InputError(f"`{argument}` must be positive.")
    return numbers


def for_each_row(value: Any, default: float, rows: int, argument: str) -> np.ndarray:
    """Return a new array with a number for each row, given that many, one for all, or None for the default."""
    numbers = as_numbers(np.atleast_1d(default if value is None else value), argument)
    if len(numbers) not in (1, rows):
        raise InputError(f"`{argument}` has {len(numbers)} values, but there are {rows} rows.")
    return np.full(rows, numbers)


def as_periods(value: Any, argument: str = "time") -> np.ndarray:
    """Return a vector of whole numbers."""
    periods = as_integers(value, argument)
    if periods.ndim != 1:
        raise InputError(f"`{argument}` must be a vector. Its shape is {periods.shape}.")
    return periods


def as_codes(value: Any, argument: str) -> np.ndarray:
    """Return a vector of whole numbers from 0, such as `pandas.factorize` gives."""
    try:
        codes = as_periods(value, argument)
    except InputError as error:
        raise InputError(f"`{argument}` must be a vector of codes from 0, as pandas.factorize gives.") from error
    if np.any(codes < 0):
        raise InputError(f"`{argument}` must be coded from 0, but holds {codes.min()}. Is a value missing?")
    return codes


def as_fitted_periods(value: Any) -> np.ndarray:
    """Return the periods of a term's rows. The term has a value in every period from 0, so years are refused."""
    time = as_periods(value)
    if time.min() < 0 or time.min() > np.ptp(time) + 1:
        raise InputError(f"`time` must count periods from 0, but begins at {time.min()}. Subtract its minimum.")
    return time


def require_same_rows(**columns: np.ndarray | None) -> None:
    """Raise an `InputError` unless all the arrays that are given have the same length."""
    lengths = {argument: len(column) for argument, column in columns.items() if column is not None}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"`{argument}` has {length}" for argument, length in lengths.items())
        raise InputError(f"The numbers of rows differ: {listed}.")


def as_new_cells(name: str, time: Any, by: Any, has_units: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the period and the unit of each new row of a term of time. A term without units has only unit 0."""
    time = as_periods(time)
    if (by is not None) != has_units:
        raise InputError(f"Give `by` for the new rows of '{name}' if the term was fitted with `by`. Otherwise omit it.")
    by = np.zeros_like(time) if by is None else as_codes(by, "by")
    require_same_rows(time=time, by=by)
    return time, by


def as_scale(given: Any, name: str) -> Scale:
    """Return a scale, given the scale itself or else the prior of a standard deviation that gets this name."""
    if isinstance(given, Hyperparameter):
        return as_hyperparameter(given, Scale, name)
    if given is None:
        raise InputError(f"'{name}' needs a prior, such as pm.HalfNormal.dist(1).")
    return StandardDeviation(name, prior=given)


def as_hyperparameter(given: Any, kind: Any, name: str) -> Any:
    """Return a scalar hyperparameter of some kind, given itself, its prior, or None for the kind's own prior."""
    if not isinstance(given, Hyperparameter):
        return kind(name, prior=given)
    if not isinstance(given, kind) or given.size != 1:
        raise InputError(f"'{given.name}' is the wrong kind of hyperparameter for '{name}', or is not a scalar.")
    return given


def checked_dims(name: str, shape: tuple[int, ...], dims: Dims) -> Dims:
    """Return a variable's dimensions, after checking their lengths in the current PyMC model against its shape."""
    if dims is None:
        return None
    names = (dims,) if isinstance(dims, str) else tuple(dims)
    known = pm.modelcontext(None).dim_lengths
    lengths = tuple(int(known[dim].eval(mode="FAST_COMPILE")) if dim in known else None for dim in names)
    if lengths != shape:
        raise InputError(f"'{name}' has the shape {shape}, but the model's coords give {names} the lengths {lengths}.")
    return names


def contrast_dims(variable: str, size: int, dims: Dims) -> Dims:
    """Return the dimensions of a term's `size` contrasts, which take the place of the last of the term's `dims`."""
    if dims is None:
        return None
    pm.modelcontext(None).add_coord(f"{variable}_dim", range(size))
    return (*dims[:-1], f"{variable}_dim")


def with_unseen(codes: np.ndarray, seen: int) -> tuple[np.ndarray, int]:
    """Renumber the codes from `seen` upwards without gaps. Return all the codes, and how many are unseen."""
    is_unseen = codes >= seen
    unseen, rank = np.unique(codes[is_unseen], return_inverse=True)
    renumbered = codes.copy()
    renumbered[is_unseen] = seen + rank
    return renumbered, len(unseen)
