"""How to sample."""

import math
import os
import re
import secrets
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from typing import Any, TypedDict

from zoo.errors import InputError
from zoo.models.spec import ModelSpec, whole_number

LEAST = {"draws": 10, "tune": 0, "chains": 1, "cores": 1, "thin": 1, "seed": 0, "target_ess": 1}
_RECORDED = ("sampler", "chains", "seed", "draws", "tune", "thin", "target_ess")
TARGET_ESS, MAX_TIME = 400, 1800.0


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class SamplingKeywords(TypedDict, total=False):
    sampler: str | None
    draws: int | None
    tune: int | None
    thin: int | None
    chains: int | None
    cores: int | None
    seed: int | None
    target_ess: int | None
    max_time: float | str | timedelta | None
    scheduler: str | None


@dataclass(frozen=True)
class Sampling:
    """Without `draws` a run goes on until it converges. `draws` and `tune` count draws of `thin` sweeps each."""

    sampler: str
    chains: int
    cores: int
    seed: int
    draws: int | None = None
    tune: int | None = None
    thin: int | None = None
    target_ess: int = TARGET_ESS
    max_time: float | None = None
    scheduler: str | None = None

    @classmethod
    def checked(cls, spec: ModelSpec, **settings: Any) -> "Sampling":
        given = {name: value for name, value in settings.items() if value is not None}
        given |= {name: whole_number(given[name], name, LEAST[name]) for name in given.keys() & LEAST.keys()}
        if "max_time" in given:
            given["max_time"] = _seconds(given["max_time"])
        sampling = replace(cls("gibbs", 4, available_cores(), secrets.randbelow(2**31)), **given)
        spec.check_sampler(sampling.sampler)
        return sampling

    @property
    def seconds_allowed(self) -> float:
        if self.max_time is not None:
            return self.max_time
        return MAX_TIME if self.draws is None else math.inf

    def alone(self) -> "Sampling":
        """For a fit that is itself one task among several."""
        return replace(self, cores=1, scheduler=None)

    def record(self) -> dict[str, Any]:
        """The settings that decide the draws."""
        return recordable(asdict(self))


def recordable(settings: dict[str, Any]) -> dict[str, Any]:
    """All that a stored file has a say in. Where the work runs, and for how long, is for the command to say."""
    return {name: value for name, value in dict(settings).items() if name in _RECORDED}


def _seconds(value: Any) -> float:
    if hasattr(value, "total_seconds"):
        value = value.total_seconds()
    if not (parts := re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+|inf)\s*(s|sec|m|min|h|d)?", str(value).strip())):
        raise InputError(f"--max-time must be seconds, or a length such as 90s, 20m or 2h, not '{value}'.")
    return float(parts[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86_400}[(parts[2] or "s")[0]]
