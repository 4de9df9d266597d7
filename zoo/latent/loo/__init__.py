"""The leave-one-out predictive distributions of a latent Gaussian model, given each posterior draw.

Importance sampling fails for a row that all but determines some effect, such as the row's own noise. Integrating that
effect out gives the same leave-one-out distribution with far steadier weights (Vehtari et al. 2016, "Bayesian
leave-one-out cross-validation approximations for Gaussian latent variable models").
"""

from zoo.latent.loo.densities import score_rows
from zoo.latent.loo.row_effects import LeaveOneOut
from zoo.latent.loo.smoother import UnitSmoother

__all__ = ["LeaveOneOut", "UnitSmoother", "score_rows"]
