"""Log priors, without their constants, for the family's Metropolis steps."""

from math import log, log1p

from zoo.models.spec import Priors


def log_prior_variance(priors: Priors, kind: str, value: float) -> float:
    """Inverse-gamma, for `kind` sigma2 or tau2."""
    return -(priors[f"{kind}_shape"] + 1) * log(value) - priors[f"{kind}_scale"] / value


def log_prior_lam(priors: Priors, lam: float) -> float:
    return (priors["lam_a"] - 1) * log(lam) + (priors["lam_b"] - 1) * log1p(-lam)
