"""The data and the state that the compiled moves of `hiv-svar` work on.

Both likelihoods use the same two records, `Data` and `State`, so a move that they share is compiled once. The parts
that a likelihood does not need are empty. Cells are listed by area and then by period.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zoo.latent import FixedEffects
from zoo.models.hiv.data import Panel
from zoo.models.hiv.shared_terms import SharedTerms
from zoo.models.hiv.svar import autoregression
from zoo.models.hiv.svar.gibbs import likelihood
from zoo.models.spec import Priors
from zoo.numerics import cholesky, leroux
from zoo.numerics.jit import Array
from zoo.numerics.poisson import Counts
from zoo.numerics.records import by_reference
from zoo.steps.base import Values


class PriorConstants(NamedTuple):
    beta_variance: float
    sigma2_shape: float
    sigma2_scale: float
    tau2_shape: float
    tau2_scale: float
    lam_a: float
    lam_b: float


@by_reference
class Basis(NamedTuple):
    """The coordinates of HMC, which `eigenbasis` describes.

    A coefficient here is a coordinate of W in the eigenbasis. The coefficients are listed by connected component.
    """

    eigenvectors: Array  # (area, k): the area's entry in the k-th eigenvector of its own component.
    first: Array  # For each area, the first coefficient of its component.
    end: Array  # For each area, one past the last coefficient of its component.
    eigenvalues: Array
    information: Array  # The precision of a normal approximation to the likelihood of each coefficient.
    linear: Array  # The linear term of that approximation.
    root: Array  # A Cholesky factor of roughly the posterior covariance of beta, log sigma2, log tau2 and logit lam.


@by_reference
class CountData(NamedTuple):
    """What the moves of the Poisson level need."""

    observed: Counts
    pseudo_value: Array  # Each count's likelihood is approximated by a normal observation of this value,
    pseudo_precision: Array  # with this precision.
    open_areas: Array  # The areas that have data but almost no known cases.
    small_areas: Array  # The areas of the small components, by component.
    small_starts: Array  # Where each small component begins in `small_areas`, and where the last one ends.


NO_BASIS = Basis(
    eigenvectors=np.empty((0, 0)),
    first=np.empty(0, np.uint64),
    end=np.empty(0, np.uint64),
    eigenvalues=np.empty(0),
    information=np.empty(0),
    linear=np.empty(0),
    root=np.empty((0, 0)),
)
NO_COUNTS = CountData(
    observed=Counts.exact(np.empty(0)),
    pseudo_value=np.empty(0),
    pseudo_precision=np.empty(0),
    open_areas=np.empty(0, np.int64),
    small_areas=np.empty(0, np.int64),
    small_starts=np.empty(0, np.int64),
)


@by_reference
class Data(NamedTuple):
    """What the moves read and never change."""

    x: Array  # (coefficient, cell): the transposed design, divided by sqrt(q).
    starts: Array  # Area i has the cells from starts[i] up to starts[i + 1].
    gap: Array  # See `autoregression.gaps`.
    w_limit: float
    prior: PriorConstants
    graph: leroux.Graph  # The graph of W's prior.
    information: Array  # Roughly the precision that each area's data give its W. It only shapes proposals.
    seen: Array  # The areas that have data.
    unseen: Array  # The other areas.
    unseen_pattern: cholesky.Pattern  # For factorising the block of Q(lam) that belongs to the unseen areas.
    basis: Basis = NO_BASIS
    counts: CountData = NO_COUNTS


@by_reference
class State(NamedTuple):
    """The variables, followed by quantities that every move keeps consistent with them."""

    beta_std: Array
    sigma2: Array
    tau2: Array
    lam: Array  # This is 0 unless rho is spatial.
    W: Array  # A view of `area_w`: all of it, or its first element if rho is common.
    log_rate: Array
    area_w: Array
    y: Array  # The log rates less any trends and season, divided by sqrt(q).
    r: Array  # The residuals y - x' beta.
    log_precision: Array  # Each area's sum of the log precisions of its innovations, without sigma2.
    squares: Array  # Each area's sum of squared whitened innovations. See `likelihood.area_statistics`.


@dataclass(frozen=True, eq=False)
class Inputs:
    """The parts of a model from which its scheme is made.

    Attributes
    ----------
    panel : Panel
    graph : LerouxPrecision
        The graph of W's prior.
    priors : dict
    rho_form : {"spatial", "independent", "common"}
    regression : FixedEffects
    shared_terms : SharedTerms
        The compiled moves hold these terms fixed, and see them only as subtracted from the log rates.
    """

    panel: Panel
    graph: leroux.LerouxPrecision
    priors: Priors
    rho_form: str
    regression: FixedEffects
    shared_terms: SharedTerms

    @cached_property
    def root_q(self) -> Array:
        return np.sqrt(self.panel.q)

    @cached_property
    def data(self) -> Data:
        n_cells = self.panel.cells_per_unit
        unseen = np.flatnonzero(n_cells == 0)
        edges_among_unseen = self.graph.edges[np.all(n_cells[self.graph.edges] == 0, axis=1)]
        return Data(
            x=np.ascontiguousarray(self.panel.x.T / self.root_q),
            starts=np.concatenate([[0], np.cumsum(n_cells)]),
            gap=autoregression.gaps(self.panel),
            w_limit=autoregression.w_limit(self.panel),
            prior=PriorConstants(*(self.priors[name] for name in PriorConstants._fields)),
            graph=self.graph.graph,
            # A rough guess that grows with the series will do, since the Metropolis ratios use the exact density.
            information=np.where(n_cells > 0, 0.5 + 0.5 * n_cells, 0.0),
            seen=np.flatnonzero(n_cells),
            unseen=unseen,
            unseen_pattern=cholesky.analyse(len(unseen), np.searchsorted(unseen, edges_among_unseen)),
        )

    def state(self, values: Values) -> State:
        """Make the state of the compiled moves from the variables' values."""
        # The joint-distribution check rewrites `panel.z`, so it is read afresh each time.
        log_rate = np.array(values.get("log_rate", self.panel.z), dtype=float)
        y = log_rate
        for term in self.shared_terms.terms:
            y = y - term.design @ np.concatenate([np.ravel(values[name]) for name in term.shapes])

        n_areas = self.panel.n_units
        area_w = np.full(n_areas, values["W"], dtype=float)
        state = State(
            beta_std=np.array(values["beta_std"], dtype=float),
            sigma2=np.array([values["sigma2"]], dtype=float),
            tau2=np.array([values["tau2"]], dtype=float),
            lam=np.array([values.get("lam", 0.0)], dtype=float),
            W=area_w[: self.graph.n],
            log_rate=log_rate,
            area_w=area_w,
            y=y / self.root_q,
            r=np.empty(len(y)),
            log_precision=np.empty(n_areas),
            squares=np.empty(n_areas),
        )

        data = self.data
        likelihood.fill_residuals(state.r, state.y, data.x, state.beta_std)
        likelihood.fill_statistics(
            state.log_precision, state.squares, area_w, data.w_limit, state.r, data.starts, data.gap
        )
        return state

    def beta_covariance(self, values: Values) -> Array:
        """Return the covariance of beta's full conditional."""
        w = np.full(self.panel.n_units, values["W"])[self.panel.unit]
        white_x = autoregression.whiten(self.data.x, *autoregression.transitions(w, self.data.gap, self.data.w_limit))
        return np.linalg.inv(
            white_x @ white_x.T / values["sigma2"] + np.eye(len(white_x)) / self.priors["beta_variance"]
        )
