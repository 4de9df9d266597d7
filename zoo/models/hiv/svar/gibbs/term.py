"""The latent log rates of `hiv-svar` as a term of a latent Gaussian model, given W."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from zoo.latent import Variance
from zoo.latent.hyperparameters import Hyperparameter, Powers
from zoo.latent.terms import StructureMatrix, Term
from zoo.models.hiv.data import Panel
from zoo.models.hiv.svar import autoregression
from zoo.steps.base import Values

# The Gaussian approximation is fitted at this W. Only the speed of mixing depends on it.
TYPICAL_W = 2.0


@dataclass(frozen=True, eq=False)
class LogRateTerm(Term):
    """The AR(1) residuals r of all the areas. The term's variable is the whole predictor, `log_rate`.

    The sampler needs the precision of r as fixed matrices with weights that vary. For a transition with precision a
    and slope s, the squared innovation splits as::

        a (r - s previous)^2 = a (1 - s) r^2 + a s (r - previous)^2 - a s (1 - s) previous^2

    So the precision is a weighted sum of squared residuals, plus a weighted sum of their squared changes.
    """

    panel: Panel
    sigma2: Variance
    is_predictor = True

    @cached_property
    def gap(self) -> np.ndarray:
        return autoregression.gaps(self.panel)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"log_rate": self.panel.z.shape}

    @property
    def design(self) -> sparse.csr_array:
        return sparse.eye_array(self.size, format="csr")

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.sigma2]

    @property
    def determinant_powers(self) -> Powers:
        return self.sigma2.precision_powers(self.size)

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        residuals = self.design
        later_cells = np.flatnonzero(self.gap)
        changes = residuals[later_cells] - residuals[later_cells - 1]
        over_sigma2 = self.sigma2.precision_powers()
        return [StructureMatrix(root, over_sigma2, has_row_weights=True) for root in (residuals, changes)]

    def weight_factors(self, values: Values) -> np.ndarray:
        """Return the weight of each squared residual, and then of each squared change."""
        w = np.full(self.panel.n_units, values.get("W", TYPICAL_W))
        slope, variance = autoregression.transitions(w[self.panel.unit], self.gap, autoregression.POISSON_W_LIMIT)

        # A residual is the `r` of the transition into its cell, and the `previous` of the transition into the next.
        # Across the end of an area's series the slope is 0, so the roll adds nothing there.
        from_incoming = (1 - slope) / variance
        from_outgoing = -np.roll(slope * from_incoming, -1)
        change_weights = (slope / variance)[self.gap > 0]
        return np.concatenate([from_incoming + from_outgoing, change_weights])
