"""How the options arrange the candidates, and the arrays that the moves work on."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from zoo.errors import InputError
from zoo.models.covariance.data import Visits
from zoo.models.covariance.numerics import means
from zoo.models.covariance.numerics.state import Data, Hyper, Part, Seen, State
from zoo.models.covariance.spec.settings import FLAT, GROUPING, RANDOM, WITH_ZEROS
from zoo.models.spec import Options, Priors
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compiled import Program

PARTS = ("garp", "variance")


def _compressed(rows: np.ndarray) -> np.ndarray:
    """As few rows as have the same cross-products."""
    if len(rows) <= 2:
        return rows
    _, lengths, directions = np.linalg.svd(rows, full_matrices=False)
    return (lengths[:, None] * directions)[lengths > 1e-12 * lengths[0]]


class Arrays:
    def __init__(self, visits: Visits, options: Options, priors: Priors) -> None:
        self.visits, self.priors, self.garp_prior = visits, priors, options["garp_prior"]
        self.variance_prior = "flat" if self.garp_prior in FLAT else options["variance_prior"]
        groups, size = visits.present.shape
        later, earlier = np.tril_indices(size, -1)
        # Whether all the groups draw on the same candidates, and how many there are of those.
        self.common = {"garp": self.garp_prior in (*GROUPING, "common-flat")}
        self.common["variance"] = self.garp_prior == "common-flat" or self.variance_prior not in ("naive", "flat")
        self.size = {
            part: options[f"{part}_candidates"] if self.common[part] and self.garp_prior not in FLAT else 1
            for part in PARTS
        }
        own = {"garp": later - earlier - 1 if self.garp_prior == "lag-block" else np.arange(len(later))}
        own["variance"] = np.arange(size)
        self.block = {
            part: own[part] + np.arange(groups)[:, None] * (0 if self.common[part] else len(own[part]))
            for part in PARTS
        }
        lag = np.empty(self.block["garp"].max() + 1, dtype=np.int64)
        lag[self.block["garp"]] = later - earlier - 1
        rows = np.array([(m, t) for t in range(1, size) for m in range(groups)])
        run = len(rows) if self.garp_prior == "lag-block" else groups if self.common["garp"] else 1
        gaps = ~visits.seen & (np.arange(size) < visits.last[:, None])
        self._gappy = gaps.any(axis=1)
        self.data = Data(
            Hyper(*(priors[name] for name in Hyper._fields)),
            visits.present,
            visits.basis,
            lag,
            self._zero_prior(size - 1),
            rows,
            np.arange(0, len(rows) + 1, run),
            gaps[self._gappy],
        )
        self._summed: tuple[np.ndarray, Seen] | None = None

    def _zero_prior(self, lags: int) -> np.ndarray:
        for name in ("zero_a", "zero_b"):
            if np.size(self.priors[name]) not in (1, lags):
                raise InputError(f"--prior {name} has {len(self.priors[name])} values. Give one, or {lags}: one a lag.")
        both = np.array([np.broadcast_to(self.priors[name], lags) for name in ("zero_a", "zero_b")], dtype=float)
        return both if self.garp_prior in WITH_ZEROS else np.empty((2, 0))

    def _seen(self) -> Seen:
        """They are kept until the response changes, so a sweep's cost does not grow with the subjects."""
        v = self.visits
        if self._summed is None or self._summed[0].tobytes() != v.y.tobytes():
            y, x, whole = np.where(v.seen, (v.y - v.centre) / v.scale, 0.0), v.covariates.x, ~self._gappy
            rows, keys = np.column_stack([np.ones(len(y)), y, x.reshape(len(y), -1)]), np.array([v.group, v.last])
            parts = [(keys[:, self._gappy], rows[self._gappy])]
            for key in sorted(set(zip(*keys[:, whole].tolist(), strict=True))):
                own = _compressed(rows[whole & (keys[0] == key[0]) & (keys[1] == key[1])])
                parts.append((np.tile(key, (len(own), 1)).T, own))
            keys, rows = np.hstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])
            filled, x = rows[:, 1 : 1 + y.shape[1]], rows[:, 1 + y.shape[1] :].reshape(len(rows), *x.shape[1:])
            self._summed = v.y.copy(), Seen(*(np.array(own, order="C") for own in (*keys, rows[:, 0], filled, x)))
        return self._summed[1]._replace(filled=self._summed[1].filled.copy())

    def _part(self, part: str, values: Values, candidate: np.ndarray) -> Part:
        block = self.block[part]
        given = [self.priors[f"{part}_{name}"] for name in ("alpha", "beta")]
        defaults: Values = {
            "group_stick": np.empty((len(block), 0)),
            "entry_stick": np.empty((block.shape[1], 0)),
            **{name: 1.0 if value == RANDOM else value for name, value in zip(("alpha", "beta"), given, strict=True)},
        }
        arrays = {
            name: np.array(values.get(f"{part}_{name}", x), float, order="C", ndmin=1) for name, x in defaults.items()
        }
        label = np.array(values.get(f"{part}_label", 0 * block), dtype=np.int64, order="C")
        free = np.array([value == RANDOM for value in given])
        return Part(np.empty(block.shape), np.array(candidate, float, order="C"), block, label, free=free, **arrays)

    def state(self, values: Values) -> State:
        (groups, size), seen = self.data.present.shape, self._seen()
        logs = values["log_variance_candidate"] if "psi" in values else np.log(values["variance_candidate"])
        return State(
            garps=self._part("garp", values, values["garp_candidate"]),
            variances=self._part("variance", values, logs),
            mean_coefficient=np.array(values.get("mean_coefficient", np.empty((groups, 0))), float, order="C"),
            covariate_coefficient=np.array(values.get("covariate_coefficient", ()), float),
            seen=seen,
            offset=np.zeros(seen.filled.shape),
            cross=np.zeros((groups, size, size, size)),
            **{name: np.array(values.get(name, ()), float, ndmin=1) for name in State._fields[2:8]},
        )

    def stepper(self, free: Collection[str]) -> Callable[..., list[Step]]:
        """`step(move, *variables)` for the moves of a module. It gives no step unless the first variable is `free`."""
        program = Program(self.data, self.state, before=[means.impute_gaps], after=[means.forget_gaps])

        def step(move: Any, *variables: str, **settings: Any) -> list[Step]:
            own = [name for name in variables if name in free]
            return [program.step(move, *own, **settings)] if variables and variables[0] in free else []

        return step
