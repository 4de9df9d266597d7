"""Each row's density given its cluster's other rows, with the cluster's random effects integrated out.

Given the effects instead, leave-one-out by importance sampling would fail in small clusters, where one row moves the
effects far (Vehtari, Mononen, Tolvanen, Sivula and Winther 2016, "Bayesian leave-one-out cross-validation
approximations for Gaussian latent variable models").
"""

from zoo.models.binary.loo.grid import LeftOut, by_quadrature
from zoo.models.binary.loo.pooled import by_importance_sampling

__all__ = ["LeftOut", "by_importance_sampling", "by_quadrature"]
