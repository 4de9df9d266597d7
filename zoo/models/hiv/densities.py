"""The family's hyperparameters and log priors, for compiled code."""

import math
from typing import NamedTuple

from zoo.numerics import variance
from zoo.numerics.jit import kernel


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
