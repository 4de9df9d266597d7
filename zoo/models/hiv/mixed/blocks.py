"""All the Gaussian unknowns as two sparse blocks, whose cost grows about linearly with the cells.

An orthogonal change of basis in time splits the unknowns into

    the level:      beta, phi, and the means over time of alpha and delta
    the contrasts:  the rest of alpha and delta, in a basis that makes delta's prior precision diagonal

The level holds the ridges between the intercept, alpha, phi and delta. The contrasts would be T - 1 separate
spatial fields if every cell of an area had the same weight, so their block supposes that. It costs no exactness.
`draw` supposes the area's largest weight and adds the noise that makes it true; `carry`, which is only a proposal,
supposes the area's mean weight.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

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


class Information(NamedTuple):
    """What data add to a block's precision: on the fields' diagonal, at its `links`, and among the dense unknowns."""

    diagonal: np.ndarray
    links: np.ndarray
    dense: np.ndarray


class Block:
    """A precision over copies of the graph and then a few dense unknowns. `links` are the pairs that data join."""

    def __init__(self, space: LerouxPrecision, copies: int, links: np.ndarray, dense: int) -> None:
        self.space, self.pairs, first = space, np.triu_indices(dense, 1), copies * space.n
        in_graph = (space.edges + space.n * np.arange(copies)[:, None, None]).reshape(-1, 2)
        edges = np.concatenate([in_graph, links, first + np.column_stack(self.pairs)])
        self.pattern = cholesky.analyse(first + dense, edges, last=dense)

    def factor(
        self, data: Information, divisor: float, scales: np.ndarray, lams: np.ndarray, dense_prior: np.ndarray
    ) -> Factor:
        """Copy k of the graph has prior precision scales[k] Q(lams[k])."""
        dense, pull = data.dense / divisor + dense_prior, scales * lams
        fields = ((scales - pull)[:, None] + pull[:, None] * self.space.degree).ravel()
        diagonal = np.concatenate([fields + data.diagonal / divisor, dense.diagonal()])
        edges = np.concatenate([np.repeat(-pull, len(self.space.edges)), data.links / divisor, dense[self.pairs]])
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
        # `ridge` needs covariates in every cell. Any would do; the area's mean keeps a constant one constant.
        usable = (conditionals.weight > 0)[..., None]
        known = np.where(usable, panel.x_grid, 0.0)
        self.x = np.where(usable, known, known.sum(axis=1, keepdims=True) / usable.sum(axis=1, keepdims=True).clip(1))
        self.varies = np.ptp(self.x, axis=1).max(axis=0) > 1e-9
        self.x = self.x.reshape(self.n * self.periods, -1)
        self.helmert = linalg.helmert(self.periods, full=True).T
        self.timed, root, space = int("time" in self.effects), np.sqrt(self.periods), self.fields[0].space
        self._shares = np.array([1.0 if effect.kind == "space" else 1 / root for effect in self.fields])
        self._dense = np.hstack([np.full((len(panel.z), self.timed), 1 / root), panel.x])
        self._areas = sparse.eye_array(self.n, format="csr")[panel.unit].T.tocsr()
        first, dense = len(self.fields) * self.n, self._dense.shape[1]
        between = np.arange(first - self.n)[:, None] + np.array([0, self.n])
        across = np.argwhere(np.ones((first, dense))) + np.array([0, first])
        self.level = Block(space, len(self.fields), np.concatenate([between, across]), dense)
        if "interaction" in self.effects:
            nodes = np.arange((self.periods - 1) * self.n * self.timed)
            links = np.column_stack([nodes, len(nodes) + nodes // self.n])
            self.contrasts = Block(space, self.periods - 1, links, (self.periods - 1) * self.timed)
        self.forget()

    def forget(self) -> None:
        """Call this when the cells' precisions have changed."""
        self._frames: dict[tuple[float, ...], Frame] = {}
        self._known: tuple[Any, ...] = (None,)

    def _information(self, v: Values) -> tuple[Information, Information, float]:
        """For the level; for the contrasts, with each area's mean weight; and what both are to be divided by."""
        weights, divisor = self.given.precisions(v)
        if weights is not self._known[0]:
            weighted, total, shares = self._dense * weights[:, None], self._areas @ weights, self._shares
            between = shares.prod() * total[: (len(shares) - 1) * self.n]
            links = np.concatenate([between, np.outer(shares, self._areas @ weighted).ravel()])
            level = Information(np.outer(shares**2, total).ravel(), links, weighted.T @ self._dense)
            self._known = weights, level, self._of_contrasts(total / self.periods)
        return self._known[1], self._known[2], divisor

    def _of_contrasts(self, weight: np.ndarray) -> Information:
        each = np.tile(weight, self.periods - 1)
        return Information(each, each[: len(each) * self.timed], weight.sum() * np.eye((self.periods - 1) * self.timed))

    def _basis(self, rho: float) -> np.ndarray:
        """Contrasts that diagonalise AR1(rho)^-1, with an order and signs that change smoothly with rho."""
        _, inner, neighbours = ar1_parts(self.periods, self.effects["interaction"].stationary)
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
        factors = [self._level_factor(v, marginal=True)]
        if "interaction" in self.effects:
            factors.append(self._contrast_factor(*self._information(v)[1:], v, basis))
        return Frame(basis, factors)

    def _level_factor(self, v: Values, marginal: bool) -> Factor:
        """Given the contrasts, or roughly with them integrated out, since data say little about most of them."""
        means = {kind: effect.time_precision(v).sum() / effect.periods for kind, effect in self.effects.items()}
        if marginal and "interaction" in means:
            means["interaction"] = self.periods / np.linalg.inv(self.effects["interaction"].time_precision(v)).sum()
        scales, lams = np.array([(means[effect.kind], v[f"lam_{effect.kind}"]) for effect in self.fields]).T
        prior = np.concatenate([[means["time"]] if "time" in means else [], self.given.beta_precision.diagonal()])
        data, _, divisor = self._information(v)
        return self.level.factor(data, divisor, scales, lams, np.diag(prior))

    def _contrast_factor(self, data: Information, divisor: float, v: Values, basis: np.ndarray) -> Factor:
        contrasts, time = basis[:, 1:], self.effects.get("time")
        scales = (contrasts.T @ self.effects["interaction"].time_precision(v) @ contrasts).diagonal()
        alpha = contrasts.T @ time.time_precision(v) @ contrasts if time else np.zeros((0, 0))
        return self.contrasts.factor(data, divisor, scales, np.array([v["lam_interaction"]]), alpha)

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
        """An exact draw of one block given the other; for the contrasts, given also the data that they lack.

        Returns the move of each unknown, the standard normals behind those data, and the change in the
        block's log density given them.
        """
        (basis, factors), lacking = (
            self.frame(v),
            rng.standard_normal(self.root_lack.shape) if block == CONTRASTS else 0 * self.root_lack,
        )
        pull = self.given.pull(v) + self.root_lack * lacking / np.sqrt(v["sigma2"])
        gradients = self.pack(self.gradient(v, pull), basis)
        if block == CONTRASTS:
            pattern, values, _ = self._contrast_factor(self._of_contrasts(self.top), v["sigma2"], v, basis)
        else:
            pattern, values, _ = self._level_factor(v, marginal=False) if "delta" in v else factors[LEVEL]
        old, new = cholesky.forward(pattern, values, gradients[block]), rng.standard_normal(len(gradients[block]))
        moves = [np.zeros(len(gradient)) for gradient in gradients]
        moves[block] = cholesky.backward(pattern, values, old + new)
        return self.unpack(moves, basis), lacking, 0.5 * (old @ old - new @ new)

    def lacking_change(self, v: Values, move: Values, lacking: np.ndarray) -> float:
        """The change that a move makes in the log density of the lacking data."""
        mean = (self.x @ move["beta_std"]).reshape(lacking.shape)
        mean += sum(effect.grid(move) for effect in self.effects.values())
        return 0.5 * np.sum(lacking**2 - (lacking - self.root_lack * mean / np.sqrt(v["sigma2"])) ** 2)

    def _slope(self, block: int, v: Values, x: Values) -> np.ndarray:
        """F^-1 times one block's gradient at the unknowns x."""
        (basis, factors), at = self.frame(v), v | x
        gradient = self.pack(self.gradient(at, self.given.pull(at)), basis)[block]
        return cholesky.forward(factors[block].pattern, factors[block].values, gradient)

    def standardise(self, centre: Values, v: Values) -> list[np.ndarray]:
        """The unknowns' place in a normal that approximates their conditional: that of the level, and then of the
        contrasts given the level. Each mean is one Newton step from `centre`."""
        basis, factors = self.frame(v)
        own, parts, places = self.pack(v, basis), self.pack(centre, basis), []
        for block, (pattern, values, _) in enumerate(factors):
            slope = self._slope(block, v, self.unpack(parts, basis) if block else centre)
            places.append(cholesky.whiten(pattern, values, own[block] - parts[block]) - slope)
            parts[block] = own[block]
        return places

    def place(self, centre: Values, v: Values, places: list[np.ndarray] | None) -> Values:
        """The inverse of `standardise`, for the parameters of v. With no `places`, it gives the normal's mean."""
        basis, factors = self.frame(v)
        x, parts = centre, self.pack(centre, basis)
        for block, (pattern, values, _) in enumerate(factors):
            z = self._slope(block, v, x) + (0.0 if places is None else places[block])
            parts[block] += cholesky.backward(pattern, values, z)
            x = self.unpack(parts, basis)
        return x

    def random_places(self, v: Values, rng: np.random.Generator) -> list[np.ndarray]:
        return [rng.standard_normal(len(factor.pattern.order)) for factor in self.frame(v).factors]

    def settled(self, centre: Values, v: Values) -> Values:
        """The unknowns' mean, by a few Newton steps from `centre`."""
        for _ in range(5):
            if self.timed and "interaction" not in self.effects:  # no block has alpha's contrasts
                centre = centre | self.given.dense_mean(v | centre)
            centre = self.place(centre, v, None)
        return centre

    def carry(self, centre: Values, v: Values, new_centre: Values, new: Values) -> tuple[Values, float]:
        """The unknowns at the same standardised place under `new` parameters as under v, and the log Jacobian.

        Were the normals exact, the parameters would move with all the unknowns integrated out.
        """
        moved = self.place(new_centre, new, self.standardise(centre, v))
        if "alpha" in v and "delta" not in v:  # there is no block of contrasts, so alpha keeps its own
            moved["alpha"] = v["alpha"] - v["alpha"].mean() + moved["alpha"].mean()
        before, after = (sum(factor.logdet for factor in self.frame(u).factors) for u in (v, new))
        return moved, 0.5 * (before - after)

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
