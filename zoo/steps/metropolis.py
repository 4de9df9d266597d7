"""Metropolis-Hastings steps whose proposals adapt while tuning and are fixed afterwards."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from zoo.numerics import metropolis
from zoo.numerics.jit import uncompiled
from zoo.numerics.metropolis import SCALAR_ACCEPTANCE
from zoo.steps.base import LogDensity, Step, Values

type Carry = Callable[[Values, Values, np.random.Generator], tuple[Values, float]]
type Kernel = Callable[[Values, np.ndarray, np.random.Generator], tuple[Values, np.ndarray, float]]

# The best acceptance rate of a random walk in many dimensions (Roberts, Gelman and Gilks 1997).
LIMITING_ACCEPTANCE = 0.234

# A joint proposal's covariance is estimated again after this many draws for each of its dimensions.
DRAWS_BETWEEN_ESTIMATES = 20


class Proposal(NamedTuple):
    """Proposed values, with the two parts of their log acceptance ratio."""

    values: Values
    log_change: float  # The change in the target.
    log_correction: float  # The Hastings ratio and the Jacobians.


OUT_OF_BOUNDS = Proposal({}, 0.0, -np.inf)


class _ScaledStep(Step):
    """A step that holds proposal scales, and steers each towards an acceptance rate."""

    def __init__(self, vars: Any, scale: Any, target: float, **kwargs: Any) -> None:
        self.initial_scale = scale
        self.target = target
        super().__init__(vars, **kwargs)
        self.stat = f"accept_{self.name}"
        self.declare_stats([self.stat])

    def initial_adaptation(self) -> dict[str, Any]:
        return {"scale": self.initial_scale, "count": 0}

    def adapt_scale(self, acceptance: Any) -> None:
        """Adapt each scale, given whether its proposal was accepted or the probability of that."""
        adaptation = self.adaptation
        adaptation["count"] += 1
        adapted_scale = uncompiled(metropolis.adapted_scale)
        adaptation["scale"] = adapted_scale(adaptation["scale"], acceptance, self.target, adaptation["count"])


class ProposingStep(_ScaledStep):
    """A step that makes one proposal, and accepts or rejects it."""

    updates_simplex = False

    @abstractmethod
    def propose(self, values: Values) -> Proposal:
        """Draw a proposal from the current values."""

    def update(self, values: Values) -> Values:
        proposal = self.propose(values)
        log_ratio = proposal.log_change + proposal.log_correction

        probability = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
        self.stats[self.stat] = probability
        if self.tune:
            self.adapt_scale(probability)
        return proposal.values if uncompiled(metropolis.accept)(log_ratio, self.rng) else {}

    def probe(self, values: Values) -> tuple[Values, float]:
        proposal = self.propose(values)
        return proposal.values, proposal.log_change


class MetropolisStep(ProposingStep):
    """A joint random walk for scalars, on PyMC's unconstrained scale (log or logit).

    While tuning, the step learns the proposal's covariance (Haario, Saksman and Tamminen 2001).

    Parameters
    ----------
    vars : variable, str or list
    log_density : callable
        `log_density(values)` is the target at natural values, up to a constant and without Jacobians.
    scale : float
        The proposal's first SD.
    carried : sequence of variables, optional
        Other variables that change along with the proposal, as in a non-centred update.
    carry : callable, optional
        `carry(values, proposed, rng)` returns the new values of `carried`, and the log of the Jacobian or the Hastings
        ratio that their change adds to the acceptance ratio.
    **kwargs
        Passed to `Step`.

    Examples
    --------
    >>> with pm.Model():
    ...     lam = pm.Beta("lam", 2, 1)
    ...     step = MetropolisStep(lam, lambda values: np.log(values["lam"]))
    """

    def __init__(
        self,
        vars: Any,
        log_density: LogDensity,
        *,
        scale: float = 0.5,
        carried: Sequence[Any] = (),
        carry: Carry | None = None,
        **kwargs: Any,
    ) -> None:
        walkers = list(vars) if isinstance(vars, list | tuple) else [vars]
        self.size = len(walkers)
        self.log_density = log_density
        self.carry = carry
        target = LIMITING_ACCEPTANCE + (SCALAR_ACCEPTANCE - LIMITING_ACCEPTANCE) / self.size
        super().__init__([*walkers, *carried], scale, target, **kwargs)
        self.walkers = {name: self.transforms[name] for name in self.names[: self.size]}

    def initial_adaptation(self) -> dict[str, Any]:
        # "shape" is a Cholesky factor of the proposal's covariance, and "path" the positions seen while tuning.
        return super().initial_adaptation() | {"shape": np.eye(self.size), "path": []}

    def position(self, values: Values) -> np.ndarray:
        """Return the walking variables on the unconstrained scale."""
        return np.array([transform.forward(values[name]) for name, transform in self.walkers.items()])

    def jump(self, position: np.ndarray) -> tuple[np.ndarray, float]:
        """Return a proposal on the unconstrained scale, and its log Hastings ratio."""
        direction = self.adaptation["shape"] @ self.rng.standard_normal(self.size)
        return position + self.adaptation["scale"] * direction, 0.0

    def propose(self, values: Values) -> Proposal:
        position, log_correction = self.jump(self.position(values))
        if log_correction == -np.inf:
            return OUT_OF_BOUNDS

        proposed = {}
        for (name, transform), coordinate in zip(self.walkers.items(), position, strict=True):
            proposed[name] = transform.backward(coordinate)
            if not transform.contains(proposed[name]):
                return OUT_OF_BOUNDS
            log_correction += transform.log_jacobian(proposed[name]) - transform.log_jacobian(values[name])

        if self.carry is not None:
            carried, log_ratio = self.carry(values, values | proposed, self.rng)
            proposed |= carried
            log_correction += log_ratio

        current_logp = self.log_density(values)
        return Proposal(proposed, self.log_density(values | proposed) - current_logp, log_correction)

    def update(self, values: Values) -> Values:
        if self.tune and self.size > 1:
            self.learn(self.position(values))
        return super().update(values)

    def learn(self, position: np.ndarray) -> None:
        """Note a position, and now and then fit the proposal to the later half of the path, which forgets the start."""
        path = self.adaptation["path"]
        path.append(position)
        if len(path) % (DRAWS_BETWEEN_ESTIMATES * self.size):
            return

        recent = np.array(path[len(path) // 2 :])
        distinct_positions = len(np.unique(recent[:, 0]))
        if distinct_positions <= 2 * self.size:
            return

        covariance = np.cov(recent.T)
        lower = np.linalg.cholesky(covariance + 1e-4 * np.diag(np.diag(covariance)))
        # A unit determinant leaves the size of a jump to the scale, which adapts all along.
        self.adaptation["shape"] = lower / np.exp(np.log(np.diag(lower)).mean())


class TruncatedMetropolisStep(ProposingStep):
    """A normal random walk for one scalar, truncated to an interval, with the Hastings ratio that truncation needs.

    Parameters
    ----------
    var : variable or str
    log_density : callable
        `log_density(values)` is the target at natural values, up to a constant.
    bounds : (float, float)
    scale : float
        The proposal's first SD.
    **kwargs
        Passed to `Step`.

    Examples
    --------
    >>> with pm.Model():
    ...     rho = pm.Uniform("rho", -1, 1)
    ...     step = TruncatedMetropolisStep(rho, lambda values: 0.0, (-1, 1))
    """

    def __init__(
        self, var: Any, log_density: LogDensity, bounds: tuple[float, float], *, scale: float = 0.2, **kwargs: Any
    ) -> None:
        self.log_density = log_density
        self.bounds = bounds
        super().__init__([var], scale, SCALAR_ACCEPTANCE, **kwargs)

    def _masses(self, centre: float, scale: float) -> tuple[float, float]:
        """The untruncated proposal's mass below the bounds, and its mass between them."""
        lower, upper = self.bounds
        below = ndtr((lower - centre) / scale)
        return below, ndtr((upper - centre) / scale) - below

    def propose(self, values: Values) -> Proposal:
        name = self.names[0]
        lower, upper = self.bounds

        # On a flat target the scale would grow without end, although beyond the interval's width it changes little.
        scale = min(self.adaptation["scale"], upper - lower)
        self.adaptation["scale"] = scale

        mass_below, forward_mass = self._masses(values[name], scale)
        proposed = values[name] + scale * ndtri(mass_below + forward_mass * self.rng.random())
        if not lower < proposed < upper:
            return OUT_OF_BOUNDS

        _, reverse_mass = self._masses(proposed, scale)
        change = self.log_density(values | {name: proposed}) - self.log_density(values)
        return Proposal({name: proposed}, change, np.log(forward_mass / reverse_mass))


class KernelStep(_ScaledStep):
    """A transition that makes its own Metropolis decisions, usually many at once.

    Parameters
    ----------
    vars : variable, str or list
    kernel : callable
        `kernel(values, scales, rng)` returns the new values by name, whether each of its proposals was accepted, and
        the total change in its log density.
    scales : array
        The first scale of each proposal. Each adapts separately.
    target : float
        The acceptance rate that the scales are steered to.
    **kwargs
        Passed to `Step`.

    Examples
    --------
    >>> def walk(values, scales, rng):
    ...     x = values["x"]
    ...     proposed = x + scales * rng.standard_normal(3)
    ...     change = 0.5 * (x**2 - proposed**2)
    ...     accepted = change > -rng.standard_exponential(3)
    ...     return {"x": np.where(accepted, proposed, x)}, accepted, change[accepted].sum()
    >>> with pm.Model():
    ...     step = KernelStep(pm.Normal("x", shape=3), walk, np.ones(3))
    """

    def __init__(
        self, vars: Any, kernel: Kernel, scales: np.ndarray, *, target: float = SCALAR_ACCEPTANCE, **kwargs: Any
    ) -> None:
        self.kernel = kernel
        super().__init__(vars, np.asarray(scales, dtype=float), target, **kwargs)

    def update(self, values: Values) -> Values:
        moved, accepted, _ = self.kernel(values, self.adaptation["scale"], self.rng)
        self.stats[self.stat] = accepted.sum() / accepted.size
        if self.tune:
            self.adapt_scale(accepted)
        return moved

    def probe(self, values: Values) -> tuple[Values, float]:
        moved, _, change = self.kernel(values, self.adaptation["scale"], self.rng)
        return moved, change
