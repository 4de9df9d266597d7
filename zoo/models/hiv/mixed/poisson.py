"""`hiv-mixed --likelihood poisson`.

Given the log rates, every conditional is the Gaussian model's, and `paper` is those with a slice step for the log
rates. But small counts say far less about a log rate than its mean does, so the two would hold each other still.
`gibbs` moves them together, by the normal approximation of `Working`, and accepts by the exact density.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from zoo.models.base import Effort
from zoo.models.hiv.densities import Hyper
from zoo.models.hiv.level import CountLevel, LogRateStep
from zoo.models.hiv.mixed import schemes
from zoo.models.hiv.mixed.blocks import Blocks
from zoo.models.hiv.mixed.model import Mixed
from zoo.models.hiv.mixed.modes import TYPICAL_TIME, FieldMode, find_modes
from zoo.models.hiv.mixed.spec import needs_graph
from zoo.models.hiv.mixed.working import Working
from zoo.models.hiv.model import LOG_RATE
from zoo.numerics import cholesky, poisson
from zoo.steps import InverseGammaStep, MetropolisStep, Step
from zoo.steps.base import Values
from zoo.steps.hamiltonian import Coordinates, HamiltonianStep


def build(spec: Any, dataset: Any, options: Any, priors: Any, data: Any) -> Mixed:
    return (Mixed if data.counts is None else PoissonMixed)(spec, dataset, options, priors, data)


class PoissonMixed(CountLevel, Mixed):
    @cached_property
    def _fitted(self) -> tuple[Working, Blocks | None, list[FieldMode], Values]:
        working = Working(self.panel, self.effects, Hyper(**self.priors), self.counts)
        if not needs_graph(self.options):
            return working, None, [], working.fit_without_fields(TYPICAL_TIME | {"sigma2": 0.1})
        blocks = Blocks(working)
        return working, blocks, find_modes(blocks, 0.02, working.refit_around), {}

    @property
    def working(self) -> Working:
        return self._fitted[0]

    @cached_property
    def blocks(self) -> Blocks | None:
        return self._fitted[1]

    @cached_property
    def modes(self) -> list[FieldMode]:
        return self._fitted[2]

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        start = super().start(rng)
        if self.blocks is None:
            fitted = self._fitted[3]
            start |= {n: fitted[n] + 0.1 * rng.standard_normal(len(fitted[n])) for n in self.working.dense_names}
            start["sigma2"] = fitted["sigma2"] * np.exp(rng.normal(0.0, 0.7))
        mean, sd = self.working.log_rate(start)
        return start | {LOG_RATE: mean + sd * rng.standard_normal(len(mean))}

    def effort(self, sampler: str) -> Effort:
        return Effort(700 if len(self.panel.z) > 10_000 else 1000, 60, 3) if sampler == "gibbs" else Effort()

    def scheme(self, sampler: str) -> list[Step]:
        given, latent = self.conditionals, LogRateStep(self.counts, slice(None), self._prior_of_log_rates)
        if sampler == "paper":
            return [*schemes.paper(given), latent]
        steps = [latent, *schemes.in_time(given)]
        if (blocks := self.blocks) is None:
            steps.append(InverseGammaStep("sigma2", given.sigma2))
            steps.append(
                MetropolisStep("sigma2", self.log_density, carried=[LOG_RATE], carry=self._carry, name="noise")
            )
        else:
            steps += [
                schemes.FieldParameters(blocks, self.modes, self.log_density, [LOG_RATE], self._carry),
                HamiltonianStep([*blocks.names, LOG_RATE], self.log_density, self._in_blocks, name="effects"),
                *schemes.ridge(blocks),
            ]
        if "interaction" not in self.effects and (blocks is None or "time" in self.effects):
            names = [*self.working.dense_names, LOG_RATE]
            steps.append(HamiltonianStep(names, self.log_density, self._in_regression, name="regression"))
        return steps

    def log_density(self, v: Values) -> float:
        return self.conditionals.log_density(v) + poisson.log_likelihood(self.counts, v[LOG_RATE])

    def _prior_of_log_rates(self, v: Values) -> tuple[np.ndarray, float]:
        return self.conditionals.mean(v), np.sqrt(v["sigma2"])

    def _carry(self, v: Values, new: Values, rng: np.random.Generator) -> tuple[Values, float]:
        """The log rates at the same standardised place under `new` means and sigma2, and the log Jacobian."""
        (mean, sd), (new_mean, new_sd) = self.working.log_rate(v), self.working.log_rate(new)
        ratio = new_sd / sd
        return {LOG_RATE: new_mean + ratio * (v[LOG_RATE] - mean)}, float(np.log(ratio).sum())

    def _pull(self, v: Values, share: np.ndarray) -> np.ndarray:
        """The gradient for each cell's mean, when its log rate follows by `share`."""
        noise = self.working.sites.weight * self.conditionals.residual(v)
        return share * (noise + poisson.gradient(self.counts, v[LOG_RATE]))

    def _followed(self, v: Values, move: Values, share: np.ndarray) -> Values:
        moved = {name: v[name] + change for name, change in move.items()}
        return moved | {LOG_RATE: v[LOG_RATE] + share * self.conditionals.mean(move)}

    def _in_blocks(self, start: Values) -> Coordinates:
        blocks, share = self.blocks, self.working.share(start)
        assert blocks is not None
        basis, factors = blocks.frame(start)
        size = len(factors[0].pattern.order)

        def force(v: Values) -> np.ndarray:
            parts = blocks.pack(blocks.gradient(v, self.working.spread(self._pull(v, share))), basis)
            return np.concatenate([cholesky.forward(*f[:2], part) for f, part in zip(factors, parts, strict=False)])

        def moved(v: Values, u: np.ndarray) -> Values:
            parts = [cholesky.backward(*f[:2], part) for f, part in zip(factors, (u[:size], u[size:]), strict=False)]
            return self._followed(v, blocks.unpack([*parts, np.zeros(blocks.periods - 1)][:2], basis), share)

        return Coordinates(force, moved)

    def _in_regression(self, start: Values) -> Coordinates:
        working, share, prior = self.working, self.working.share(start), self.working.dense_prior(start)
        whitening = solve_triangular(
            np.linalg.cholesky(working.beta_and_alpha(start)[0]), np.eye(len(prior)), lower=True
        )

        def force(v: Values) -> np.ndarray:
            own = np.concatenate([v[name] for name in working.dense_names])
            return whitening @ (working.dense_totals(self._pull(v, share)) - prior @ own)

        return Coordinates(force, lambda v, u: self._followed(v, working.as_dense(u @ whitening), share))
