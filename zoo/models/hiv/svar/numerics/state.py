"""What the compiled steps of both schemes read and write."""

import math
from typing import NamedTuple

import numpy as np

from zoo.latent.terms import Term
from zoo.models.hiv.data import Panel
from zoo.models.hiv.svar.numerics import kernels
from zoo.models.hiv.svar.series import gaps, w_limit
from zoo.models.spec import Priors
from zoo.numerics import leroux, variance
from zoo.numerics.cholesky import Pattern, analyse
from zoo.numerics.jit import kernel
from zoo.steps.base import Values


class Hyper(NamedTuple):
    beta_variance: float
    sigma2_shape: float
    sigma2_scale: float
    tau2_shape: float
    tau2_scale: float
    lam_a: float
    lam_b: float


@kernel
def log_prior_tau2(hyper: Hyper, tau2: float) -> float:
    return variance.log_density(tau2, hyper.tau2_shape, hyper.tau2_scale)


@kernel
def log_prior_lam(hyper: Hyper, lam: float) -> float:
    return (hyper.lam_a - 1.0) * math.log(lam) + (hyper.lam_b - 1.0) * math.log1p(-lam)


class Basis(NamedTuple):
    """See `gibbs.eigenbasis`."""

    vectors: np.ndarray  # (area, k): the area's entry in the k-th eigenvector of its own component
    first: np.ndarray  # for each area, where its component's coefficients begin
    last: np.ndarray
    values: np.ndarray
    information: np.ndarray
    linear: np.ndarray
    root: np.ndarray  # of roughly the covariance of the rest of a position


NO_BASIS = Basis(np.empty((0, 0)), *np.empty((2, 0), np.uint64), *np.empty((3, 0)), np.empty((0, 0)))  # type: ignore[call-arg]


class Data(NamedTuple):
    columns: np.ndarray  # X and then Z, as rows, each divided by sqrt(q)
    starts: np.ndarray
    gap: np.ndarray
    hyper: Hyper
    limit: float  # of `kernels.link`
    graph: leroux.Graph  # of W: it has no edges unless rho is spatial, and one node if rho is common
    information: np.ndarray  # roughly what each area's data say about its W; it only shapes proposals
    seen: np.ndarray  # the areas with data
    unseen: np.ndarray
    unseen_pattern: Pattern
    basis: Basis = NO_BASIS


class State(NamedTuple):
    """The variables, and two things that every move keeps true to them."""

    beta_std: np.ndarray
    sigma2: np.ndarray
    tau2: np.ndarray
    lam: np.ndarray
    W: np.ndarray  # by area
    r: np.ndarray
    terms: np.ndarray  # `kernels.all_terms`


@kernel
def refresh(d: Data, s: State) -> None:
    """Bring `r` and `terms` up to date with beta."""
    columns, beta, r, terms = d.columns, s.beta_std, s.r, s.terms
    for c in range(len(r)):
        r[c] = columns[len(beta), c]
    for k in range(len(beta)):
        coefficient = beta[k]
        for c in range(len(r)):
            r[c] -= columns[k, c] * coefficient
    for i in d.seen:
        terms[i, 0], terms[i, 1] = kernels.area_terms(s.W[i], d.limit, r, d.gap, d.starts[i], d.starts[i + 1])


@kernel
def log_likelihood(terms: np.ndarray, sigma2: float) -> float:
    """The part of the log-likelihood that depends on W."""
    total = 0.0
    for i in range(len(terms)):
        total += terms[i, 0] - terms[i, 1] / sigma2
    return 0.5 * total


class Areas:
    """The model's data for compiled code. `graph` is W's. `terms` are the regression, and any trends and season,
    which compiled code sees only as taken from the log rates."""

    def __init__(
        self, panel: Panel, graph: leroux.LerouxPrecision, priors: Priors, form: str, terms: list[Term]
    ) -> None:
        self.terms = terms
        self.panel, self.graph, self.form, self.root_q = panel, graph, form, np.sqrt(panel.q)
        cells = panel.cells_per_unit
        unseen = np.flatnonzero(cells == 0)
        among_unseen = graph.edges[np.all(cells[graph.edges] == 0, axis=1)]
        self.data = Data(
            columns=np.ascontiguousarray(np.vstack([panel.x.T, panel.z]) / self.root_q),
            starts=np.concatenate([[0], np.cumsum(cells)]),
            gap=gaps(panel),
            hyper=Hyper(*(priors[name] for name in Hyper._fields)),
            limit=w_limit(panel),
            graph=graph.graph,
            information=np.where(cells > 0, 0.5 + 0.5 * cells, 0.0),
            seen=np.flatnonzero(cells),
            unseen=unseen,
            unseen_pattern=analyse(len(unseen), np.searchsorted(unseen, among_unseen)),
        )

    def state(self, v: Values) -> State:
        z = v.get("log_rate", self.panel.z)  # unknown, or rewritten by a check
        for term in self.terms[1:]:
            z = z - term.design @ np.concatenate([np.ravel(v[name]) for name in term.shapes])
        self.data.columns[-1] = z / self.root_q
        n = self.panel.n_units
        scalars = np.array([v["sigma2"], v["tau2"], v.get("lam", 0.0)], dtype=float)
        variables = np.array(v["beta_std"], float), scalars[:1], scalars[1:2], scalars[2:], np.zeros(n) + v["W"]
        state = State(*variables, np.empty(len(self.root_q)), np.zeros((n, 2)))
        refresh(self.data, state)
        return state
