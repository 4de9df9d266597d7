"""All the Gaussian unknowns as two sparse blocks, whose cost grows about linearly with the cells.

Suppose every cell of an area had the area's largest weight. Then an orthogonal change of basis in time
would leave the noise independent, and split the unknowns into

    the level:      beta, phi, and the means over time of alpha and delta
    the contrasts:  the rest of alpha and delta, in a basis that makes delta's prior precision diagonal

The level holds the ridges between the intercept, alpha, phi and delta. The contrasts are T - 1 separate
spatial fields. The supposed weights cost no exactness: `draw` adds the noise that makes them true, and
`carry` is only a proposal.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from zoo.models.hiv.mixed.conditionals import Conditionals
from zoo.models.hiv.mixed.effects import ar1_parts
from zoo.numerics import cholesky
from zoo.numerics.leroux import LerouxPrecision
from zoo.steps.base import Values

LEVEL, CONTRASTS = 0, 1


class Factor(NamedTuple):
    pattern: cholesky.Pattern
    values: np.ndarray
    logdet: float


class Block:
    """A precision over copies of the graph and then a few dense unknowns: data / sigma2 + prior.

    `data` is sparse, and touches no edge of the graph.
    """

    def __init__(self, space: LerouxPrecision, copies: int, data: sparse.sparray) -> None:
        self.space, first = space, copies * space.n
        self.dense = data.tocsr()[first:, first:].toarray()
        self.pairs = np.triu_indices(len(self.dense), 1)
        upper = sparse.triu(data.tocsr()[:first], 1).tocoo()
        self.diagonal, self.off_diagonal = data.diagonal()[:first], upper.data
        in_graph = (space.edges + space.n * np.arange(copies)[:, None, None]).reshape(-1, 2)
        edges = np.concatenate([in_graph, np.column_stack(upper.coords), first + np.column_stack(self.pairs)])
        self.pattern = cholesky.analyse(data.shape[0], edges, last=len(self.dense))

    def factor(self, sigma2: float, scales: np.ndarray, lams: np.ndarray, dense_prior: np.ndarray) -> Factor:
        """Copy k of the graph has prior precision scales[k] Q(lams[k])."""
        dense, pull = self.dense / sigma2 + dense_prior, scales * lams
        fields = ((scales - pull)[:, None] + pull[:, None] * self.space.degree).ravel()
        diagonal = np.concatenate([fields + self.diagonal / sigma2, dense.diagonal()])
        edges = np.concatenate([np.repeat(-pull, len(self.space.edges)), self.off_diagonal / sigma2, dense[self.pairs]])
        return Factor(self.pattern, *cholesky.factorise(self.pattern, diagonal, edges))


class Frame(NamedTuple):
    """The basis in time, whose first column is constant, and each block's factor, at one set of parameters."""

    basis: np.ndarray
    factors: list[Factor]


class Blocks:
    def __init__(self, conditionals: Conditionals) -> None:
        self.given, self.effects, panel = conditionals, conditionals.effects, conditionals.panel
        self.fields = [self.effects[kind] for kind in ("space", "interaction") if kind in self.effects]
        self.names = ["beta_std", *(effect.name for effect in self.effects.values())]
        self.n, self.periods = panel.layout.shape
        self.top = conditionals.weight.max(axis=1)
        self.root_lack = np.sqrt(self.top[:, None] - conditionals.weight)
        # The supposed cells need covariates. Any would do; the area's mean keeps a constant one constant.
        usable = (conditionals.weight > 0)[..., None]
        known = np.where(usable, panel.x_grid, 0.0)
        self.x = np.where(usable, known, known.sum(axis=1, keepdims=True) / usable.sum(axis=1, keepdims=True).clip(1))
        self.varies = np.ptp(self.x, axis=1).max(axis=0) > 1e-9
        self.x = self.x.reshape(self.n * self.periods, -1)
        self.helmert = linalg.helmert(self.periods, full=True).T
        self.blocks = [self._level(), *([self._contrasts()] if "interaction" in self.effects else [])]
        self._frames: dict[tuple[float, ...], Frame] = {}

    def _level(self) -> Block:
        root, identity, timed = np.sqrt(self.periods), sparse.eye_array(self.n), int("time" in self.effects)
        mean_x = self.x.reshape(self.n, self.periods, -1).mean(axis=1)
        fields = [identity * (root if effect.kind == "space" else 1.0) for effect in self.fields]
        design = sparse.hstack([*fields, np.hstack([np.ones((self.n, timed)), root * mean_x])], format="csr")
        within = (self.x - np.repeat(mean_x, self.periods, axis=0)) * np.sqrt(np.repeat(self.top, self.periods))[
            :, None
        ]
        before = sparse.csr_array((len(fields) * self.n + timed,) * 2)
        data = design.T @ sparse.diags_array(self.top) @ design + sparse.block_diag([before, within.T @ within])
        return Block(self.fields[0].space, len(fields), data)

    def _contrasts(self) -> Block:
        each = sparse.eye_array(self.periods - 1)
        alpha = [sparse.kron(each, np.ones((self.n, 1)), format="csr")] if "time" in self.effects else []
        design = sparse.hstack([sparse.eye_array((self.periods - 1) * self.n), *alpha], format="csr")
        data = design.T @ sparse.diags_array(np.tile(self.top, self.periods - 1)) @ design
        return Block(self.fields[0].space, self.periods - 1, data)

    def _basis(self, rho: float) -> np.ndarray:
        """Contrasts that diagonalise AR1(rho)^-1, with an order and signs that change smoothly with rho."""
        _, inner, neighbours = ar1_parts(self.periods)
        contrasts = self.helmert[:, 1:]
        vectors = contrasts @ np.linalg.eigh(contrasts.T @ (rho * inner - neighbours) @ contrasts)[1]
        return np.column_stack([self.helmert[:, 0], vectors * np.copysign(1.0, vectors[0])])

    def frame(self, v: Values) -> Frame:
        """The last few are kept, since a rejected proposal leaves the parameters as they were."""
        key = (v["sigma2"], *(value for effect in self.effects.values() for value in effect.settings(v)))
        frame = self._frames.pop(key, None) or self._new_frame(v)
        self._frames = dict([*self._frames.items()][-1:]) | {key: frame}
        return frame

    def _new_frame(self, v: Values) -> Frame:
        basis = self._basis(v["rho_interaction"]) if "interaction" in self.effects else self.helmert
        rotated = {kind: basis.T @ e.time_precision(v) @ basis for kind, e in self.effects.items() if kind != "space"}
        alpha = rotated.get("time", np.zeros((0, 0)))
        scales = [rotated["interaction"][0, 0] if e.kind == "interaction" else 1 / v["tau2_space"] for e in self.fields]
        lams = np.array([v[f"lam_{effect.kind}"] for effect in self.fields])
        prior = np.diag(np.concatenate([alpha[:1, :1].ravel(), self.given.beta_precision.diagonal()]))
        factors = [self.blocks[LEVEL].factor(v["sigma2"], np.array(scales), lams, prior)]
        if "interaction" in self.effects:
            factors.append(
                self.blocks[CONTRASTS].factor(
                    v["sigma2"], rotated["interaction"].diagonal()[1:], lams[-1:], alpha[1:, 1:]
                )
            )
        return Frame(basis, factors)

    def pack(self, x: Values, basis: np.ndarray) -> list[np.ndarray]:
        """The unknowns, or a gradient, as the level and the contrasts."""
        delta = basis.T @ x["delta"].T if "delta" in x else np.zeros((1, 0))
        alpha = x["alpha"] @ basis if "alpha" in x else np.zeros(0)
        level = np.concatenate([x.get("phi", ()), delta[0], alpha[:1], x["beta_std"]])
        return [level, np.concatenate([delta[1:].ravel(), alpha[1:]])]

    def unpack(self, parts: Sequence[np.ndarray], basis: np.ndarray) -> Values:
        (level, contrasts), n, first = parts, self.n, len(self.fields) * self.n
        x = {"beta_std": level[-self.x.shape[1] :]}
        if "space" in self.effects:
            x["phi"] = level[:n]
        if "interaction" in self.effects:
            x["delta"] = (
                np.concatenate([level[first - n : first], contrasts[: (self.periods - 1) * n]]).reshape(-1, n).T
                @ basis.T
            )
        if "time" in self.effects:
            x["alpha"] = basis @ np.concatenate([level[first : first + 1], contrasts[1 - self.periods :]])
        return x

    def gradient(self, v: Values, pull: np.ndarray) -> Values:
        """The gradient of the log density, given the likelihood's gradient for each cell's mean."""
        gradient = {"beta_std": pull.ravel() @ self.x - v["beta_std"] / self.given.hyper.beta_variance}
        for kind, effect in self.effects.items():
            data = pull if kind == "interaction" else pull.sum(axis=0 if kind == "time" else 1)
            gradient[effect.name] = data - effect.precision_times(v, effect.grid(v)).reshape(effect.shape)
        return gradient

    def draw(self, block: int, v: Values, rng: np.random.Generator) -> tuple[Values, np.ndarray, float]:
        """An exact draw of one block given the other, after drawing the data that the supposed weights lack.

        Returns the move of each unknown, the standard normals behind those data, and the change in the
        block's log density given them.
        """
        (basis, factors), lacking = self.frame(v), rng.standard_normal(self.root_lack.shape)
        pull = self.given.pull(v) + self.root_lack * lacking / np.sqrt(v["sigma2"])
        gradients = self.pack(self.gradient(v, pull), basis)
        pattern, values, _ = factors[block]
        old, new = cholesky.forward(pattern, values, gradients[block]), rng.standard_normal(len(gradients[block]))
        moves = [np.zeros(len(gradient)) for gradient in gradients]
        moves[block] = cholesky.backward(pattern, values, old + new)
        return self.unpack(moves, basis), lacking, 0.5 * (old @ old - new @ new)

    def lacking_change(self, v: Values, move: Values, lacking: np.ndarray) -> float:
        """The change that a move makes in the log density of the lacking data."""
        mean = (self.x @ move["beta_std"]).reshape(lacking.shape)
        mean += sum(effect.grid(move) for effect in self.effects.values())
        return 0.5 * np.sum(lacking**2 - (lacking - self.root_lack * mean / np.sqrt(v["sigma2"])) ** 2)

    def carry(self, centre: Values, v: Values, new: Values) -> tuple[Values, float]:
        """The unknowns at the same standardised place under `new` parameters as under `v`, and the log Jacobian.

        Each normal is the blocks' approximation to the conditional, with its mean one Newton step from
        `centre`. Were it exact, the parameters would move with all the unknowns integrated out.
        """
        before, after = self.frame(v), self.frame(new)
        pull = self.given.pull(v | centre)
        slope, new_slope = (self.pack(self.gradient(u | centre, pull), f.basis) for u, f in ((v, before), (new, after)))
        parts, log_jacobian = self.pack({name: v[name] - centre[name] for name in self.names}, before.basis), 0.0
        for k, (old, now) in enumerate(zip(before.factors, after.factors, strict=True)):
            place = cholesky.whiten(old.pattern, old.values, parts[k]) - cholesky.forward(
                old.pattern, old.values, slope[k]
            )
            parts[k] = cholesky.backward(
                now.pattern, now.values, place + cholesky.forward(now.pattern, now.values, new_slope[k])
            )
            log_jacobian += 0.5 * (old.logdet - now.logdet)
        return {name: centre[name] + value for name, value in self.unpack(parts, after.basis).items()}, log_jacobian

    @cached_property
    def _ridges(self) -> list[np.ndarray]:
        return [np.ascontiguousarray(column).reshape(self.n, self.periods) for column in self.x.T[self.varies]]

    def ridge(self, v: Values) -> tuple[np.ndarray, np.ndarray]:
        """The normal for c in the move beta + c, delta - X c, over the covariates that vary in time.

        No mean changes, so only the two priors resist.
        """
        effect, variance = self.effects["interaction"], self.given.hyper.beta_variance
        pulled = np.array([effect.precision_times(v, ridge).ravel() for ridge in self._ridges])
        precision = pulled @ self.x[:, self.varies] + np.eye(len(pulled)) / variance
        return precision, pulled @ v["delta"].ravel() - v["beta_std"][self.varies] / variance

    def along_ridge(self, v: Values, c: np.ndarray) -> Values:
        move = np.zeros(len(self.varies))
        move[self.varies] = c
        return {"beta_std": v["beta_std"] + move, "delta": v["delta"] - (self.x @ move).reshape(self.n, self.periods)}
