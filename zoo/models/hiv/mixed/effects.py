"""The three random effects, as one kind of thing: N(0, tau2 Q(lam)^-1 kron AR1(rho)), on an (area, period) grid.

alpha is the case of one area, and phi of one period. `v` holds the current values by name.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from zoo.models.hiv.densities import Hyper, log_prior_lam, log_prior_tau2
from zoo.numerics import leroux
from zoo.numerics.leroux import LerouxPrecision
from zoo.steps.base import Values

VARIABLE = {"time": "alpha", "space": "phi", "interaction": "delta"}


@cache
def ar1_parts(periods: int, stationary: bool = True) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """I, D and N such that the inverse of the correlation matrix rho^|u| is (I + rho^2 D - rho N) / (1 - rho^2).
    A series that is not `stationary` starts with a bare innovation."""
    neighbours = np.eye(periods, k=1) + np.eye(periods, k=-1)
    return (
        np.eye(periods),
        np.diag(neighbours.sum(axis=0) - 1 + (np.arange(periods) == 0) * (not stationary)),
        neighbours,
    )


@dataclass(frozen=True)
class Effect:
    kind: str
    space: LerouxPrecision
    periods: int
    hyper: Hyper
    stationary: bool = True

    @classmethod
    def of(cls, kind: str, space: LerouxPrecision, periods: int, hyper: Hyper, stationary: bool = True) -> "Effect":
        space = LerouxPrecision(1, np.empty((0, 2))) if kind == "time" else space
        return cls(kind, space, 1 if kind == "space" else periods, hyper, stationary or kind != "interaction")

    @property
    def name(self) -> str:
        return VARIABLE[self.kind]

    @property
    def shape(self) -> tuple[int, ...]:
        return {"time": (self.periods,), "space": (self.space.n,)}.get(self.kind, (self.space.n, self.periods))

    @property
    def parameters(self) -> list[str]:
        stems = {"time": ("tau2", "rho"), "space": ("tau2", "lam")}.get(self.kind, ("tau2", "rho", "lam"))
        return [f"{stem}_{self.kind}" for stem in stems]

    def settings(self, v: Values) -> tuple[float, float, float]:
        """tau2, rho and lam, with 0 for one that this effect lacks."""
        return v[f"tau2_{self.kind}"], v.get(f"rho_{self.kind}", 0.0), v.get(f"lam_{self.kind}", 0.0)

    def grid(self, v: Values) -> np.ndarray:
        return v[self.name].reshape(self.space.n, self.periods)

    def time_precision(self, v: Values) -> np.ndarray:
        """AR1(rho)^-1 / tau2."""
        (tau2, rho, _), (identity, inner, neighbours) = self.settings(v), ar1_parts(self.periods, self.stationary)
        return (identity + rho**2 * inner - rho * neighbours) / (tau2 * (1 - rho**2))

    def precision_times(self, v: Values, grid: np.ndarray) -> np.ndarray:
        """The prior precision times a grid."""
        tau2, rho, lam = self.settings(v)
        return leroux.kronecker_times(self.space.edges, grid, rho, lam, 1 / tau2, self.stationary)

    def form(self, v: Values) -> float:
        """x' (Q(lam) kron AR1(rho)^-1) x. The supplement prints the correlation matrix here, not its inverse."""
        grid = self.grid(v)
        return v[f"tau2_{self.kind}"] * float(np.vdot(grid, self.precision_times(v, grid)))

    def _shape_terms(self, v: Values) -> float:
        """Half the log determinant of Q(lam) kron AR1(rho)^-1, and lam's log prior. rho's is flat."""
        _, rho, lam = self.settings(v)
        total = -0.5 * self.space.n * (self.periods - self.stationary) * np.log1p(-(rho**2))
        if self.kind != "time":
            total += 0.5 * self.periods * self.space.logdet(lam) + log_prior_lam(self.hyper, lam)
        return total

    def log_density(self, v: Values) -> float:
        """The log density of the effect and its parameters, which is also each rho's and lam's conditional."""
        tau2, size = v[f"tau2_{self.kind}"], self.space.n * self.periods
        return (
            self._shape_terms(v) - 0.5 * (size * np.log(tau2) + self.form(v) / tau2) + log_prior_tau2(self.hyper, tau2)
        )

    def tau2(self, v: Values) -> tuple[float, float]:
        """tau2 ~ IG(a1 + size / 2, b1 + form / 2)."""
        return self.hyper.tau2_shape + self.space.n * self.periods / 2, self.hyper.tau2_scale + self.form(v) / 2

    def collapsed(self, v: Values) -> float:
        """The log density of rho and lam given the effect, with tau2 integrated out."""
        shape, scale = self.tau2(v)
        return self._shape_terms(v) - shape * np.log(scale)

    def draw(self, v: Values, rng: np.random.Generator) -> np.ndarray:
        return leroux.draw_grid(self.space, self.periods, *self.settings(v), rng, self.stationary).reshape(self.shape)
