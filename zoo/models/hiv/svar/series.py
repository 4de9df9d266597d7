"""All areas' log rates: stationary AR(1) series, with gaps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import sparse

from zoo.distributions import AR1
from zoo.latent import Variance
from zoo.latent.hyperparameters import Hyperparameter, Powers
from zoo.latent.terms import StructureMatrix, Term
from zoo.models.hiv.data import Panel
from zoo.models.hiv.svar.numerics import kernels
from zoo.steps.base import Values

# A simulated log rate beyond this is refused. The tame prior passes it now and then, and is held to the other bound.
LARGEST_LOG, LARGEST_TAME_LOG = 700.0, 1e8
TYPICAL_W = 2.0  # where the approximation is fitted; only the speed depends on it


def gaps(panel: Panel) -> np.ndarray:
    """Periods since the area's previous usable cell, and 0 for its first."""
    return np.where(np.diff(panel.unit, prepend=-1) == 0, np.diff(panel.time, prepend=0), 0)


def w_limit(panel: Panel) -> float:
    """Where lam is near 1, an island's W has almost no prior. Known log rates hold it back, but counts that may
    all be zero do not, and its stationary variance would pass any number. So at the Poisson level |rho| stops at
    2 Phi(4) - 1 = 0.99994."""
    return np.inf if panel.counts is None else 4.0


def rho_of(w: Any) -> Any:
    return pt.erf(w / np.sqrt(2.0))


def draw(panel: Panel, mean: np.ndarray, w: np.ndarray, sigma2: float, rng: np.random.Generator) -> np.ndarray:
    noise = np.sqrt(sigma2) * rng.standard_normal(len(mean))
    return mean + np.sqrt(panel.q) * kernels.simulate(
        noise, w[panel.unit].clip(-w_limit(panel), w_limit(panel)), gaps(panel)
    )


@dataclass(frozen=True, eq=False)
class Series(Term):
    """The departures r from the regression. Given W they are a term of a field, whose variable is the log rate.

    With a its precision and s its slope, a cell's squared innovation a (r - s before)^2 is
    a (1 - s) r^2 + a s (r - before)^2 - a s (1 - s) before^2.
    """

    panel: Panel
    sigma2: Variance
    define_w: Callable[[], Any]
    largest: float
    is_predictor = True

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
        return {self.sigma2.key: (-self.size, 0, 0)}

    @cached_property
    def _gaps(self) -> np.ndarray:
        return gaps(self.panel)

    @cached_property
    def structure_matrices(self) -> list[StructureMatrix]:
        cells, later = self.design, np.flatnonzero(self._gaps)
        roots = cells, cells[later] - cells[later - 1]
        return [StructureMatrix(root, {self.sigma2.key: (-1, 0, 0)}, has_row_weights=True) for root in roots]

    def weight_factors(self, v: Values) -> np.ndarray:
        w, limit = np.broadcast_to(v.get("W", TYPICAL_W), self.panel.n_units), w_limit(self.panel)
        (slope,), (variance,) = kernels.transitions(w[self.panel.unit].clip(-limit, limit)[None], self._gaps)
        own = (1 - slope) / variance
        return np.concatenate([own - np.roll(slope * own, -1), (slope / variance)[self._gaps > 0]])

    def define(self, others: Any) -> Any:
        panel = self.panel
        return AR1(
            "log_rate",
            panel.time,
            series=panel.unit,
            mean=others,
            scale=np.sqrt(panel.q),
            innovation_variance=self.sigma2.define(),
            probit=self.define_w(),
            largest=self.largest,
            observed=panel.z.copy() if panel.counts is None else None,
            dims="cell",
        )
