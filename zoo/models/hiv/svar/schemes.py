"""The two schemes of `hiv-svar`, as lists of steps. `v` holds the current values by name."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from zoo.models.hiv.densities import Hyper
from zoo.models.hiv.panel import Panel
from zoo.models.hiv.svar import conditionals, eigenbasis, moves
from zoo.models.hiv.svar.conditionals import Data, State
from zoo.models.hiv.svar.eigenbasis import NO_BASIS, Basis
from zoo.models.hiv.svar.series import gaps, w_limit
from zoo.models.spec import Priors
from zoo.numerics.cholesky import analyse
from zoo.numerics.leroux import LerouxPrecision
from zoo.steps import InverseGammaStep, KernelStep, MetropolisStep, NormalStep, Step, TruncatedMetropolisStep
from zoo.steps.base import Values
from zoo.steps.compiled import Program
from zoo.steps.compound import Sweeps


class Schemes:
    def __init__(self, panel: Panel, field: LerouxPrecision, priors: Priors, form: str) -> None:
        self.panel, self.field, self.form = panel, field, form
        cells = panel.cells_per_unit
        unseen = np.flatnonzero(cells == 0)
        among_unseen = field.edges[np.all(cells[field.edges] == 0, axis=1)]
        self.root_q = np.sqrt(panel.q)
        self.data = Data(
            columns=np.ascontiguousarray(np.vstack([panel.x.T, panel.z]) / self.root_q),
            starts=np.concatenate([[0], np.cumsum(cells)]),
            gap=gaps(panel),
            hyper=Hyper(**priors),
            limit=w_limit(panel),
            graph=field.graph,
            information=np.where(cells > 0, 0.5 + 0.5 * cells, 0.0),
            seen=np.flatnonzero(cells),
            unseen=unseen,
            unseen_pattern=analyse(len(unseen), np.searchsorted(unseen, among_unseen)),
        )

    def paper(self) -> list[Step]:
        lam = [TruncatedMetropolisStep("lam", self.lam, (0.0, 1.0))] if self.form == "spatial" else []
        return [
            NormalStep("beta_std", self.beta),
            InverseGammaStep("sigma2", self.sigma2),
            InverseGammaStep("tau2", self.tau2),
            *lam,
            KernelStep("W", self.w_at_once, np.array([self.field.n**-0.5]), target=0.25),
        ]

    def gibbs(self) -> list[Step]:
        if self.form == "common":
            return [*self.paper()[:-1], MetropolisStep("W", self.w, scale=0.1)]
        return self._gibbs(self._basis if self.at_once else NO_BASIS)

    def _gibbs(self, basis: Basis) -> list[Step]:
        step = Program(moves.__name__, self.data._replace(basis=basis), self.state).step
        names = ["beta_std", "sigma2", "tau2", *(["lam"] if self.form == "spatial" else []), "W"]
        at_once = [step(moves.everything, *names, scales=0.3, target=0.75)] if len(basis.values) else []
        return [*self.compiled(step), *at_once]

    @property
    def at_once(self) -> bool:
        """Whether `gibbs` has the move on everything."""
        return self.form != "common" and int(self.field.component_size.max()) <= eigenbasis.WIDEST

    @cached_property
    def _basis(self) -> Basis:
        """Shaped by two short runs, the first of the other moves alone. It is the same whatever the fit's seed."""
        v = {"beta_std": np.zeros(self.panel.x.shape[1]), "sigma2": 1.0, "tau2": 0.5, "W": np.ones(self.field.n)}
        v |= {"lam": 0.5} if self.form == "spatial" else {}
        basis, spectrum = NO_BASIS, eigenbasis.spectrum(self.field, self.data.information)
        for count, thin in ((20, 10), (120, 1)):
            pilot = Sweeps(self._gibbs(basis))
            pilot.setup_chain(np.random.default_rng(0), 1, 1)
            v, drawn, _ = pilot.draws(pilot.draws(v, 5, thin)[0], count, thin)
            typical = {name: np.median(values, axis=0) for name, values in drawn.items()}
            basis = eigenbasis.fitted(spectrum, drawn, np.linalg.inv(self.beta(typical)[0]))
        return basis

    def compiled(self, step: Callable[..., Step]) -> list[Step]:
        """The compiled moves, made into steps by `step`. There is none for a common W."""
        d, steps = self.data, [step(moves.beta, "beta_std"), step(moves.sigma2, "sigma2")]
        if self.form == "common":
            return [*steps, step(moves.tau2, "tau2")]
        steps += [
            step(moves.w_by_area, "W", scales=np.full(len(d.seen), 2.4)),
            *([step(moves.w_unseen, "W")] if len(d.unseen) else []),
        ]
        if self.form == "independent":
            return [*steps, step(moves.tau2, "tau2")]
        return [
            *steps,
            step(moves.w_by_component, "W", scales=np.full(len(d.graph.component_size), 2.4)),
            step(moves.rescale, "tau2", "W", scales=0.2),
            step(moves.lam_and_tau2, "lam", "tau2", scales=1.5),
        ]

    def state(self, v: Values) -> State:
        self.data.columns[-1] = v.get("log_rate", self.panel.z) / self.root_q  # unknown, or rewritten by a check
        n = self.panel.n_units
        scalars = np.array([v["sigma2"], v["tau2"], v.get("lam", 0.0)], dtype=float)
        variables = np.array(v["beta_std"], float), scalars[:1], scalars[1:2], scalars[2:], np.zeros(n) + v["W"]
        state = State(*variables, np.empty(len(self.root_q)), np.zeros((n, 2)))
        conditionals.refresh(self.data, state)
        return state

    def beta(self, v: Values) -> tuple[np.ndarray, np.ndarray]:
        return conditionals.beta(self.data, self.state(v))

    def sigma2(self, v: Values) -> tuple[float, float]:
        return conditionals.sigma2(self.data, self.state(v))

    def tau2(self, v: Values) -> tuple[float, float]:
        return conditionals.tau2(self.data, np.atleast_1d(v["W"]), v.get("lam", 0.0))

    def lam(self, v: Values) -> float:
        return conditionals.lam(self.data, v["W"], v["tau2"], v["lam"])

    def w(self, v: Values) -> float:
        """p(W | the rest) is proportional to the likelihood times W's normal density."""
        prior = conditionals.w_and_tau2(self.data, np.atleast_1d(v["W"]), v["tau2"], v.get("lam", 0.0))
        return conditionals.log_likelihood(self.state(v).terms, v["sigma2"]) + prior

    def w_at_once(self, v: Values, scale: np.ndarray, rng: np.random.Generator) -> tuple[Values, np.ndarray, float]:
        """The paper's proposal W* ~ N(W, scale^2 Q(lam)^-1), which is symmetric in W.

        The copula density and the proposal density of rho have the same Jacobian, so it is in neither.
        """
        jump = self.field.draw(scale[0] ** 2, v.get("lam", 0.0), rng)
        proposed = {"W": v["W"] + (jump[0] if self.form == "common" else jump)}
        change = self.w(v | proposed) - self.w(v)
        if change > -rng.standard_exponential():
            return proposed, np.ones(1), change
        return {}, np.zeros(1), 0.0
