"""The state and the data of the compiled moves."""

from typing import Any, NamedTuple

import numpy as np

from zoo.latent.observations import Observations
from zoo.latent.priors import LogPrior
from zoo.latent.sampler.design import Design
from zoo.latent.sampler.kronecker import KroneckerPrecision
from zoo.numerics.cholesky import Pattern
from zoo.numerics.jit import Array
from zoo.numerics.lanes import Lanes
from zoo.numerics.leroux import Graph
from zoo.numerics.records import by_reference
from zoo.numerics.sparse import Matrix
from zoo.numerics.student import Students

# What compiled code knows of one hyperparameter a. The first fields are those of a `LogPrior`. They give a's log prior
# plus its part of half the log determinant of the precision.
HYPERPARAMETER = np.dtype(
    [
        *[(name, float) for name in LogPrior._fields],
        ("leroux_logdet", float),  # The coefficient of log|(1 - a) I + a R|.
        ("lower", float),
        ("upper", float),
        ("scale_power", float),  # A scale's `power`, and 0 for any other hyperparameter.
        ("has_custom_prior", bool),  # Whether Python evaluates the prior.
        ("is_dispersion", bool),
    ],
    align=True,
)

# One factor of a monomial in the hyperparameters: (constant + sign * slots[slot]) ** exponent. The slots hold theta,
# then the values of any polynomials, and then the weights.
FACTOR = np.dtype([("monomial", int), ("slot", int), ("constant", float), ("sign", float), ("exponent", float)])

# One summand of a polynomial or a weight: a coefficient times a monomial.
SUMMAND = np.dtype([("slot", int), ("monomial", int), ("coefficient", float)])

# How many new values of the hyperparameters a joint block update proposes, unless the block says otherwise.
PROPOSALS = 3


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
    factors : array of FACTOR
    summands : array of SUMMAND
        With `factors`, the weights as functions of theta. Both are in the order of their monomials, and a slot is
        complete before any factor reads it.
    scale_of_weight : (weight,) array of int
        The index in theta of a scale in each weight, or -1.
    weight_factors : (weight,) array
        A further factor in each weight, which `Assembly.condition_on` keeps up to date.
    graph : Graph
        The graph of the Leroux structures.
    prior : Prior
    design : Design
    observations : Observations
    field_size : int
    custom_priors : int or None
        The key under which Python evaluates the priors of other families than the compiled ones, if there are any.
    """

    hyperparameters: Array
    factors: Array
    summands: Array
    scale_of_weight: Array
    weight_factors: Array
    graph: Graph
    prior: Prior
    design: Design
    observations: Observations
    field_size: int
    custom_priors: int | None


class PseudoObservations(NamedTuple):
    """Normal observations of `design @ field` that stand in for the data, with the noise integrated out.

    Attributes
    ----------
    value, precision : (row,) array
    noise_share : (row,) array
        The share of each pseudo-observation's variance that is due to the noise, or to the likelihood's own scale.
    row_precision : float
        The one precision that all rows share (of the noise, of a normal likelihood, or a dispersion), at the value for
        which these arrays were fitted.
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
        The mean length of an HMC trajectory, in units of about pi / 2, which gives an independent draw of a standard
        normal. It exceeds 1 where the approximation is too narrow in some directions.
    uses_lobatto : bool
        Whether HMC steps lie at Lobatto's nodes, which suits an energy error that is a sum of many small errors.
    hyperparameters : array of int
        The indices in theta of the hyperparameters that are updated jointly with the block.
    proposal : Students
        The proposal for their position.
    centres : (component, field_size) array
        The field's conditional mode at each component of the proposal.
    proposals : int
        How many new values of the hyperparameters are proposed in one move.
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
    proposals: int = PROPOSALS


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
class CrossProducts(NamedTuple):
    """The sufficient statistics of a normal likelihood, with the design Z, the weights W and some residuals r.

    Attributes
    ----------
    gram : Matrix
        Z' W Z.
    block_gram : Matrix
        The same, with only the entries between the elements of one block.
    reference : (field_size,) array
        The field at which the residuals are taken.
    with_residuals : (field_size,) array
        Z' W r.
    residual_squares : (1,) array
        r' W r.
    """

    gram: Matrix
    block_gram: Matrix
    reference: Array
    with_residuals: Array
    residual_squares: Array


@by_reference
class Groups(NamedTuple):
    """Batches of group effects, which `zoo.latent.sampler.batches` describes.

    Attributes
    ----------
    starts : (batch + 1,) array of int
        Where each batch begins in `elements` and `information`.
    elements : array of int
        The indices in the field of each batch's effects, followed by those of the unbatched terms. Those terms are
        rescaled along with all the batches at once.
    information : array
        Roughly the precision that the data give to each effect.
    group_of_row, covariate : (batch, row) array
        Each row's effect within a batch, and what that effect is multiplied by, which is 0 if the row has none.
    scales : (batch,) array of int
        The index in theta of each batch's scale.
    root_ranges : (batch, 2) array of int
        Where the prior's roots of each batch's term begin and end.
    hyperparameters : array of int
        The indices in theta of the hyperparameters that get centred updates.
    unbatched_weights : array of int
        The indices of the unbatched terms' weights.
    unscaled_design : Design
        The design, without the entries of `elements`.
    repeats : int
        How often the updates are made in one move.
    """

    starts: Array
    elements: Array
    information: Array
    group_of_row: Array
    covariate: Array
    scales: Array
    root_ranges: Array
    hyperparameters: Array
    unbatched_weights: Array
    unscaled_design: Design
    repeats: int


@by_reference
class Data(NamedTuple):
    """What a move receives. The last two fields are None, and cost no compiling, in a scheme that does not use them."""

    density: Density
    block: Block
    lines: Lines = NO_LINES
    cross_products: Any = None
    groups: Any = None
