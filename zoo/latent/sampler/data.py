"""The state and the data of the compiled moves."""

from typing import NamedTuple

import numpy as np

from zoo.latent.likelihoods import Observations
from zoo.latent.sampler.kronecker import KroneckerPrecision
from zoo.numerics.cholesky import Pattern
from zoo.numerics.jit import Array
from zoo.numerics.lanes import Lanes
from zoo.numerics.leroux import Graph
from zoo.numerics.records import by_reference
from zoo.numerics.sparse import Matrix
from zoo.numerics.student import Students

# What compiled code knows of one hyperparameter a. The first six fields are the coefficients of a's log prior plus its
# part of half the log determinant of the precision.
HYPERPARAMETER = np.dtype(
    [
        ("log", float),  # of log a
        ("log_one_minus", float),  # of log(1 - a)
        ("log_one_plus", float),  # of log(1 + a)
        ("inverse", float),  # of 1 / a
        ("linear", float),  # of a
        ("leroux_logdet", float),  # of log|(1 - a) I + a R|
        ("lower", float),
        ("upper", float),
        ("scale_power", float),  # 1 for a precision, -1 for a variance, and 0 for any other hyperparameter
    ],
    align=True,
)


class State(NamedTuple):
    """The hyperparameters, the latent field, and the noise of each row, which may be empty."""

    theta: Array
    field: Array
    noise: Array


class Prior(NamedTuple):
    """A precision in the form x' Q x = sum(weights[weight_index] * (roots @ x)^2)."""

    roots: Matrix
    weight_index: Array


@by_reference
class Density(NamedTuple):
    """All that defines the exact posterior density.

    Attributes
    ----------
    hyperparameters : (hyperparameter,) array of HYPERPARAMETER
    powers : (hyperparameter, weight, 3) array of int
        The exponents of a, 1 - a and 1 + a in each weight.
    weight_factors : (weight,) array
        A further factor in each weight, which `Assembly.condition_on` keeps up to date.
    graph : Graph
        The graph of the Leroux structures.
    prior : Prior
    design : Matrix
    observations : Observations
    field_size : int
    """

    hyperparameters: Array
    powers: Array
    weight_factors: Array
    graph: Graph
    prior: Prior
    design: Matrix
    observations: Observations
    field_size: int


class PseudoObservations(NamedTuple):
    """Normal observations of `design @ field` that stand in for the data, with the noise integrated out.

    Attributes
    ----------
    value, precision : (row,) array
    noise_share : (row,) array
        The share of each pseudo-observation's variance that is due to the noise, or to a normal likelihood's scale.
    row_precision : float
        The row precision at which `precision` and `noise_share` hold.
    """

    value: Array
    precision: Array
    noise_share: Array
    row_precision: float


@by_reference
class Block(NamedTuple):
    """Some terms that are updated at once, with all that their Gaussian approximation needs.

    `zoo.latent.sampler.layout` explains the rotation in time.

    Attributes
    ----------
    elements : (element,) array of int
        The block's indices in the field.
    rotated_size : int
        How many of those elements, the first ones, belong to series that are rotated.
    basis : (period, period) array
        The basis of the rotation, as rows. It is turned slightly to suit each theta.
    period_weights : (period,) array
        The weights under which the basis is orthonormal.
    lanes : Lanes
        The pattern of the interaction's Cholesky factor, with one lane for each basis vector but the first.
    pattern : Pattern
        The pattern of the rest of the factor.
    mean_columns : array of int
        The factor's columns for the means over time. It is empty if the block is not rotated.
    prior : Prior
        The prior of the block's terms, except for the interaction.
    interaction : KroneckerPrecision
        The prior of the space-time interaction.
    pseudo_observations : PseudoObservations
    precision_map : Matrix
        The linear map to the entries of the block's approximate precision, from the coefficients of the structure
        matrices, of the classes of rows, and of the interaction's basis vectors.
    class_shares : (class,) array
        The typical noise share in each class of rows.
    quarter_turns : float
        The typical length of an HMC trajectory. It exceeds 1 where the approximation is too narrow in some directions.
    uses_lobatto : bool
        Whether HMC steps lie at Lobatto's nodes, which suits an energy error that is a sum of many small errors.
    hyperparameters : array of int
        The indices in theta of the hyperparameters that are updated jointly with the block.
    proposal : Students
        The proposal for their position.
    centres : (component, field_size) array
        The field's conditional mode at each component of the proposal.
    """

    elements: Array
    rotated_size: int
    basis: Array
    period_weights: Array
    lanes: Lanes
    pattern: Pattern
    mean_columns: Array
    prior: Prior
    interaction: KroneckerPrecision
    pseudo_observations: PseudoObservations
    precision_map: Matrix
    class_shares: Array
    quarter_turns: float
    uses_lobatto: bool
    hyperparameters: Array
    proposal: Students
    centres: Array


class Lines(NamedTuple):
    """Directions for slice updates. Each matrix has a row for each direction.

    Attributes
    ----------
    field, predictors, roots : Matrix
        What a unit step adds to the field, to the linear predictors, and to the prior's `roots @ field`.
    information : (direction,) array
        Roughly the precision that the data give to the length of a step.
    """

    field: Matrix
    predictors: Matrix
    roots: Matrix
    information: Array


_NO_ROWS = Matrix.of(np.empty((0, 1)))
NO_LINES = Lines(field=_NO_ROWS, predictors=_NO_ROWS, roots=_NO_ROWS, information=np.empty(0))


@by_reference
class Data(NamedTuple):
    """What a move receives."""

    density: Density
    block: Block
    lines: Lines = NO_LINES
