"""The settings of a sampling run: its sampler, length and seed, where it runs, and the level of its intervals."""

import math
import os
import re
import secrets
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from typing import Any, Self, TypedDict

from zoo.errors import InputError
from zoo.models.level import DEFAULT_LEVEL, checked_level
from zoo.models.spec import ModelSpec, whole_number

# The effective sample size that Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) ask of four chains.
TARGET_ESS = 400

# The seconds after which a run that is sampling until convergence gives up.
MAX_TIME = 1800.0

_MINIMUM = {"draws": 10, "tune": 0, "chains": 1, "cores": 1, "thin": 1, "seed": 0, "target_ess": 1}
_DECIDING_THE_DRAWS = ("sampler", "chains", "seed", "draws", "tune", "thin", "target_ess")

_DURATION = re.compile(r"(?P<number>[0-9]+\.?[0-9]*|\.[0-9]+|inf)\s*(?P<unit>s|sec|m|min|h|d)?")
_SECONDS_IN = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def available_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class SamplingKeywords(TypedDict, total=False):
    """The fields of `Sampling`, as a user gives them."""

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
    level: float | None


@dataclass(frozen=True)
class Sampling:
    """How to sample.

    Attributes
    ----------
    sampler : {"gibbs", "paper", "nuts"}
    chains, cores, seed : int
    draws : int, optional
        The draws to keep from each chain. By default the run goes on until it converges.
    tune : int, optional
        The warm-up draws of each chain. The model has a default.
    thin : int, optional
        The sweeps in each draw, in the warm-up too. The model has a default.
    target_ess : int
        The bulk and tail effective sample size to reach.
    max_time : float, optional
        The seconds after which to give up.
    scheduler : str, optional
        The address of a Dask scheduler.
    level : float
        The probability of the intervals in the results. It has no say in the draws.
    """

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
    level: float = DEFAULT_LEVEL

    @classmethod
    def checked(cls, spec: ModelSpec, **keywords: Any) -> Self:
        """Check a user's `SamplingKeywords` and fill in the defaults. None counts as not given."""
        given = {name: value for name, value in keywords.items() if value is not None}
        for name, minimum in _MINIMUM.items():
            if name in given:
                given[name] = whole_number(given[name], name, minimum)
        if "max_time" in given:
            given["max_time"] = _parse_seconds(given["max_time"])
        if "level" in given:
            given["level"] = checked_level(given["level"])

        defaults = cls(sampler="gibbs", chains=4, cores=available_cores(), seed=secrets.randbelow(2**31))
        sampling = replace(defaults, **given)
        spec.check_sampler(sampling.sampler)
        return sampling

    @property
    def seconds_allowed(self) -> float:
        """The time limit. A run of a fixed length has none by default."""
        if self.max_time is not None:
            return self.max_time
        return MAX_TIME if self.draws is None else math.inf

    def alone(self) -> Self:
        """Give the settings for a fit that is itself one task among several, and so starts no workers."""
        return replace(self, cores=1, scheduler=None)

    def record(self) -> dict[str, Any]:
        """Give the settings that decide the draws and the results, for JSON."""
        return recordable(asdict(self))


def recordable(settings: dict[str, Any]) -> dict[str, Any]:
    """Keep the settings that a stored file has a say in. The command alone says where the work runs, and how long."""
    given = dict(settings)
    kept = {name: value for name, value in given.items() if name in _DECIDING_THE_DRAWS}

    # The default is left out, so that such a record equals one from before there were levels.
    if given.get("level", DEFAULT_LEVEL) != DEFAULT_LEVEL:
        kept["level"] = checked_level(given["level"])
    return kept


def _parse_seconds(duration: Any) -> float:
    if hasattr(duration, "total_seconds"):
        duration = duration.total_seconds()

    match = _DURATION.fullmatch(str(duration).strip())
    if match is None:
        raise InputError(f"--max-time must be seconds, or a length such as 90s, 20m or 2h, not '{duration}'.")
    return float(match["number"]) * _SECONDS_IN[match["unit"] or "s"]
