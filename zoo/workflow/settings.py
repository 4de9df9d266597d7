"""How to sample."""

import os
import secrets
from dataclasses import dataclass

from zoo.models.spec import ModelSpec, whole_number

LENGTH = ("draws", "tune", "thin")
LEAST = {"draws": 10, "tune": 0, "chains": 1, "cores": 1, "thin": 1, "seed": 0}


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Sampling:
    """None leaves the length of the run to the model. `draws` and `tune` count draws of `thin` sweeps each."""

    sampler: str
    chains: int
    cores: int
    seed: int
    draws: int | None = None
    tune: int | None = None
    thin: int | None = None

    @classmethod
    def checked(cls, spec: ModelSpec, sampler: str, **given: int | None) -> "Sampling":
        numbers = {name: whole_number(v, name, LEAST[name]) for name, v in given.items() if v is not None}
        defaults = {"chains": 4, "cores": available_cores(), "seed": secrets.randbelow(2**31)}
        return cls(spec.check_sampler(sampler), **(defaults | numbers))
