"""Metropolis-Hastings steps whose proposals adapt while tuning and are fixed afterwards.

Scales follow the Robbins-Monro rule of Andrieu and Thoms (2008), "A tutorial on adaptive MCMC".
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from zoo.steps.base import LogDensity, Step, Values

type Carry = Callable[[Values, Values, np.random.Generator], tuple[Values, float]]
type Kernel = Callable[[Values, np.ndarray, np.random.Generator], tuple[Values, np.ndarray, float]]

SCALAR_ACCEPTANCE = 0.44


class Proposal(NamedTuple):
    values: Values
    log_change: float  # in the target
    log_correction: float  # Hastings ratio and Jacobians


class _ScaledStep(Step):
    """Holds proposal scales, and steers each towards an acceptance rate."""

    def __init__(self, vars: Any, scale: Any, target: float, **kw: Any) -> None:
        self.initial_scale, self.target = scale, target
        super().__init__(vars, **kw)
        self.stat = f"accept_{self.name}"
        self.declare_stats([self.stat])

    def initial_adaptation(self) -> dict[str, Any]:
        return {"scale": self.initial_scale, "count": 0}

    def adapt_scale(self, accepted: Any) -> None:
        state = self.adaptation
        state["count"] += 1
        state["scale"] = state["scale"] * np.exp((accepted - self.target) * state["count"] ** -0.6)


class ProposingStep(_ScaledStep):
    """One proposal, accepted or rejected."""

    updates_simplex = False

    @abstractmethod
    def propose(self, values: Values) -> Proposal: ...

    def update(self, values: Values) -> Values:
        proposal = self.propose(values)
        log_ratio = proposal.log_change + proposal.log_correction
        chance = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
        self.stats[self.stat] = chance
        if self.tune:
            self.adapt_scale(chance)
        return proposal.values if self.rng.random() < chance else {}

    def probe(self, values: Values) -> tuple[Values, float]:
        proposal = self.propose(values)
        return proposal.values, proposal.log_change


class MetropolisStep(ProposingStep):
    """A joint random walk for scalars, on PyMC's unconstrained scale (log, logit), with a learned covariance.

    Parameters
    ----------
    log_density
        The target at natural values, up to a constant and without Jacobians.
    carried, carry
        Other variables that move along. `carry(values, proposed, rng)` gives their new values and the
        log of what that adds to the acceptance ratio besides the target: its Jacobian or Hastings ratio.
    """

    def __init__(
        self,
        vars: Any,
        log_density: LogDensity,
        *,
        scale: float = 0.5,
        carried: Sequence[Any] = (),
        carry: Carry | None = None,
        **kw: Any,
    ) -> None:
        walkers = list(vars) if isinstance(vars, list | tuple) else [vars]
        self.size = len(walkers)
        self.log_density, self.carry = log_density, carry
        target = 0.234 + (SCALAR_ACCEPTANCE - 0.234) / self.size
        super().__init__([*walkers, *carried], scale, target, **kw)
        self.walkers = {name: self.transforms[name] for name in self.names[: self.size]}

    def initial_adaptation(self) -> dict[str, Any]:
        return super().initial_adaptation() | {"shape": np.eye(self.size), "path": []}

    def position(self, values: Values) -> np.ndarray:
        return np.array([transform.forward(values[name]) for name, transform in self.walkers.items()])

    def jump(self, position: np.ndarray) -> tuple[np.ndarray, float]:
        """A proposal on the unconstrained scale, and its log Hastings ratio."""
        return position + self.adaptation["scale"] * (
            self.adaptation["shape"] @ self.rng.standard_normal(self.size)
        ), 0.0

    def propose(self, values: Values) -> Proposal:
        (position, correction), proposed = self.jump(self.position(values)), {}
        for (name, transform), coordinate in zip(self.walkers.items(), position, strict=True):
            proposed[name] = transform.backward(coordinate)
            if correction == -np.inf or not transform.contains(proposed[name]):
                return Proposal({}, 0.0, -np.inf)
            correction += transform.log_jacobian(proposed[name]) - transform.log_jacobian(values[name])
        if self.carry is not None:
            carried, log_ratio = self.carry(values, values | proposed, self.rng)
            proposed |= carried
            correction += log_ratio
        here = self.log_density(values)
        return Proposal(proposed, self.log_density(values | proposed) - here, correction)

    def update(self, values: Values) -> Values:
        if self.tune and self.size > 1:
            self.learn(self.position(values))
        return super().update(values)

    def learn(self, position: np.ndarray) -> None:
        """Fit the proposal again and again to the latest half of the path, so that the start is forgotten."""
        path = self.adaptation["path"]
        path.append(position)
        if len(path) % (20 * self.size) == 0:
            recent = np.array(path[len(path) // 2 :])
            covariance = np.cov(recent.T)
            if len(np.unique(recent[:, 0])) > 2 * self.size:
                root = np.linalg.cholesky(covariance + 1e-4 * np.diag(np.diag(covariance)))
                # A unit determinant leaves the size of a jump to the scale, which adapts all along.
                self.adaptation["shape"] = root / np.exp(np.log(np.diag(root)).mean())


class TruncatedMetropolisStep(ProposingStep):
    """A normal random walk for one scalar, truncated to `bounds`, with the Hastings ratio that needs."""

    def __init__(
        self, var: Any, log_density: LogDensity, bounds: tuple[float, float], *, scale: float = 0.2, **kw: Any
    ) -> None:
        self.log_density, self.bounds = log_density, bounds
        super().__init__([var], scale, SCALAR_ACCEPTANCE, **kw)

    def _mass(self, centre: float, scale: float) -> tuple[float, float]:
        """The untruncated proposal's mass below the bounds, and between them."""
        below = ndtr((self.bounds[0] - centre) / scale)
        return below, ndtr((self.bounds[1] - centre) / scale) - below

    def propose(self, values: Values) -> Proposal:
        name, (lower, upper) = self.names[0], self.bounds
        # On a flat target the scale grows without end; beyond the range it changes little.
        scale = self.adaptation["scale"] = min(self.adaptation["scale"], upper - lower)
        below, inside = self._mass(values[name], scale)
        new = values[name] + scale * ndtri(below + inside * self.rng.random())
        if not lower < new < upper:
            return Proposal({}, 0.0, -np.inf)
        change = self.log_density(values | {name: new}) - self.log_density(values)
        return Proposal({name: new}, change, np.log(inside / self._mass(new, scale)[1]))


class KernelStep(_ScaledStep):
    """Runs a transition that makes its own Metropolis decisions, usually many and in compiled code.

    `kernel(values, scales, rng)` returns the new values by name, whether each of its proposals was
    accepted, and the total change in its log density. There is one adapted scale for each proposal.
    """

    def __init__(
        self, vars: Any, kernel: Kernel, scales: np.ndarray, *, target: float = SCALAR_ACCEPTANCE, **kw: Any
    ) -> None:
        self.kernel = kernel
        super().__init__(vars, np.asarray(scales, dtype=float), target, **kw)

    def update(self, values: Values) -> Values:
        moved, accepted, _ = self.kernel(values, self.adaptation["scale"], self.rng)
        self.stats[self.stat] = accepted.sum() / accepted.size
        if self.tune:
            self.adapt_scale(accepted)
        return moved

    def probe(self, values: Values) -> tuple[Values, float]:
        moved, _, change = self.kernel(values, self.adaptation["scale"], self.rng)
        return moved, change
