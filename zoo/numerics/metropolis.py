"""The Metropolis-Hastings test, which every sampler here uses, and the adaptation of proposal scales."""

import numpy as np

from zoo.numerics.jit import Array, Rng, inlined, kernel

# The acceptance rate that is best for a random walk in one dimension (Gelman, Roberts and Gilks 1996).
SCALAR_ACCEPTANCE = 0.44


@inlined
def accept(log_ratio: float, rng: Rng) -> bool:
    """Accept a proposal with probability min(1, exp(`log_ratio`)). A ratio of nan is a rejection."""
    return log_ratio > -rng.standard_exponential()


def accept_each(log_ratios: Array, rng: Rng) -> Array:
    """Make the test of `accept` for many independent proposals at once, in NumPy."""
    return log_ratios > -rng.standard_exponential(np.shape(log_ratios))


@inlined
def accept_and_record(log_ratio: float, accepted: Array, index: int, rng: Rng) -> bool:
    """Make the test of `accept`, and record its result in `accepted[index]`, from which a proposal scale adapts."""
    is_accepted = accept(log_ratio, rng)
    accepted[index] = is_accepted
    return is_accepted


@inlined
def adapted_scale(scale: float, acceptance: float, target: float, count: float) -> float:
    """Return a proposal scale after the Robbins-Monro step that follows proposal number `count`, counted from 1.

    See Andrieu and Thoms (2008), "A tutorial on adaptive MCMC".
    """
    return scale * np.exp((acceptance - target) * count**-0.6)


@kernel
def walk_logit(x: float, jump: float) -> tuple[float, float]:
    """Move x in (0, 1) by `jump` on the logit scale.

    Returns
    -------
    proposal : float
    log_jacobian : float
        What the change of scale adds to the log acceptance ratio. It is -inf if the proposal rounds to 0 or 1.
    """
    odds = x / (1.0 - x) * np.exp(jump)
    proposal = odds / (1.0 + odds)
    if not 0.0 < proposal < 1.0:
        return x, -np.inf
    return proposal, np.log(proposal * (1.0 - proposal) / (x * (1.0 - x)))
