"""The two schemes of `hiv-mixed`, as lists of steps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zoo.models.hiv.mixed.blocks import CONTRASTS, LEVEL, Blocks
from zoo.models.hiv.mixed.conditionals import Conditionals
from zoo.models.hiv.mixed.modes import SHARE, Chart, FieldMode, parameters
from zoo.steps import CollapsedStep, InverseGammaStep, MetropolisStep, NormalStep, Step, TruncatedMetropolisStep
from zoo.steps.base import LogDensity, Values
from zoo.steps.conjugate import NormalShiftStep, SparseNormalStep
from zoo.steps.metropolis import Carry
from zoo.steps.modal import ModalMetropolisStep

BOUNDS = {"rho": (-1.0, 1.0), "lam": (0.0, 1.0)}  # the supplement truncates rho's proposal to [0, 1] by mistake


def paper(given: Conditionals) -> list[Step]:
    effects = given.effects
    steps: list[Step] = [NormalStep("beta_std", given.beta)]
    if "time" in effects:
        steps.append(NormalStep("alpha", given.alpha))
    if "space" in effects:
        steps.append(SparseNormalStep("phi", effects["space"].space.pattern, given.phi))
    if "interaction" in effects:
        steps.append(SparseNormalStep("delta", given.delta_pattern, given.delta))
    return [
        *steps,
        InverseGammaStep("sigma2", given.sigma2),
        *(InverseGammaStep(effect.parameters[0], effect.tau2) for effect in effects.values()),
        *(
            TruncatedMetropolisStep(name, effect.log_density, BOUNDS[name[:3]])
            for effect in effects.values()
            for name in effect.parameters[1:]
        ),
    ]


def gibbs(given: Conditionals, blocks: Blocks | None, modes: list[FieldMode]) -> list[Step]:
    steps = [InverseGammaStep("sigma2", given.sigma2), *in_time(given)]
    if blocks is None:
        return steps if "time" in given.effects else [*steps, NormalStep("beta_std", given.beta)]
    steps += [FieldParameters(blocks, modes, given.log_density), BlockDraw(blocks, LEVEL, name="level")]
    if "interaction" in given.effects:
        steps.append(BlockDraw(blocks, CONTRASTS, name="contrasts"))
    return [*steps, *ridge(blocks), *in_time(given), *in_time(given)]  # rho_time is slow, and its moves are cheap


def in_time(given: Conditionals) -> list[Step]:
    if not (time := given.effects.get("time")):
        return []
    return [
        CollapsedStep(
            FlippingStep("rho_time", given.rho_time, scale=2.0, name="rho_time_flip"),
            NormalStep(["beta_std", "alpha"], given.beta_and_alpha),
        ),
        CollapsedStep(MetropolisStep("rho_time", time.collapsed, scale=2.0), InverseGammaStep("tau2_time", time.tau2)),
    ]


def ridge(blocks: Blocks) -> list[Step]:
    if "interaction" not in blocks.effects or not blocks.varies.any():
        return []
    return [NormalShiftStep(["beta_std", "delta"], blocks.ridge, blocks.along_ridge, name="ridge")]


class FlippingStep(MetropolisStep):
    """A walk that now and then also changes sign.

    Where there is little trend, alpha is near 0, which rho_time explains by lying near 1 or, less often, near -1.
    """

    def jump(self, position: np.ndarray) -> tuple[np.ndarray, float]:
        return (-position, 0.0) if self.rng.random() < 0.25 else super().jump(position)


class BlockDraw(Step):
    """Draws the level or the contrasts. See `Blocks.draw`."""

    def __init__(self, blocks: Blocks, block: int, **kw: Any) -> None:
        self.blocks, self.block = blocks, block
        super().__init__(blocks.names, **kw)

    def update(self, values: Values) -> Values:
        move = self.blocks.draw(self.block, values, self.rng)[0]
        return {name: values[name] + move[name] for name in self.names}

    def probe(self, values: Values) -> tuple[Values, float]:
        move, lacking, change = self.blocks.draw(self.block, values, self.rng)
        moved = {name: values[name] + move[name] for name in self.names}
        return moved, change - (self.blocks.lacking_change(values, move, lacking) if self.block == CONTRASTS else 0)


class FieldParameters(ModalMetropolisStep):
    """Moves sigma2 and the tau2, rho and lam of phi and delta together, carrying all the Gaussian unknowns along.
    `then` carries the variables `more`, given those."""

    def __init__(
        self,
        blocks: Blocks,
        modes: list[FieldMode],
        density: LogDensity,
        more: Sequence[str] = (),
        then: Carry | None = None,
    ) -> None:
        self.blocks, self.centres, self.then = blocks, [mode.centre for mode in modes], then
        self.chart = Chart(blocks)
        normals, carried = [mode.normal for mode in modes], [*blocks.names, *more]
        super().__init__(
            parameters(blocks), density, normals, carried=carried, carry=self._carry, tries=2, name="fields"
        )

    def position(self, values: Values) -> np.ndarray:
        return self.chart.forward(super().position(values))

    def jump(self, position: np.ndarray) -> tuple[np.ndarray, float]:
        """Where the data hardly tell the fields apart, phi's share has a long shoulder that the t does not cover."""
        spread = np.linalg.norm(self.modes[0].root[SHARE]) if self.chart.both else 0.0
        if spread > 0.7 and self.rng.random() < 0.4:
            self.stayed = False
            return self.chart.backward(position + np.eye(self.size)[SHARE] * self.rng.normal(0.0, 2 + spread)), 0.0
        proposed, correction = super().jump(position)
        return self.chart.backward(proposed), correction

    def _carry(self, values: Values, proposed: Values, rng: np.random.Generator) -> tuple[Values, float]:
        centre, new_centre = (self.centres[self.mode_of(own)] for own in (values, proposed))
        moved, jacobian = self.blocks.carry(centre, values, new_centre, proposed)
        more, extra = ({}, 0.0) if self.then is None else self.then(values, proposed | moved, rng)
        return moved | more, jacobian + extra
