"""The grammars of this model's options and priors."""

import math
import re
from typing import Any

from zoo.errors import InputError, suggestion

GROUPING = ("lag-block", "sparsity", "non-sparse")
NAIVE = ("naive-sparse", "naive-normal")
FLAT = ("group-flat", "common-flat")
WITH_ZEROS = ("lag-block", "sparsity", "naive-sparse")
VARIANCE_PRIORS = ("correlated-lognormal", "inverse-gamma", "naive")
DEGREES = ("constant", "linear", "quadratic", "cubic")
RANDOM = "random"


def parse_mean(value: Any) -> str:
    text = str(value).strip().lower()
    if text in ("group-time", "zero"):
        return text
    if text == "0":
        return "zero"
    if text in DEGREES:
        return f"poly:{DEGREES.index(text)}"
    if degree := re.fullmatch(r"(?:poly(?:nomial)?[:=]?)?([0-9]{1,2})", text):
        return f"poly:{int(degree[1])}"
    raise InputError(f"--mean cannot be '{value}'. {suggestion(text, ['group-time', 'zero', *DEGREES, 'poly:K'])}")


def parse_label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).strip()


def parse_visits(value: Any) -> str:
    parts = (
        (value.split(",") if value else [])
        if isinstance(value, str)
        else list(value)
        if hasattr(value, "__len__")
        else [value]
    )
    names = [parse_label(part) for part in parts]
    if "" in names or len({name.casefold() for name in names}) < len(names):
        raise InputError(f"--visits must name each visit once, in order, as \"Pre,Mid,Post\", not '{value}'.")
    return ",".join(names)


def positive_or_random(value: Any) -> float | str:
    return RANDOM if value == RANDOM else _positive(value, "a positive number, or random")


def by_lag(value: Any) -> float | list[float]:
    parts = value.split(",") if isinstance(value, str) else list(value) if hasattr(value, "__len__") else [value]
    numbers = [_positive(part, "a positive number, or one for each lag, such as 1,2,3") for part in parts]
    return numbers[0] if len(numbers) == 1 else numbers


def correlation(value: Any) -> float:
    if not -1 < _number(value) < 1:
        raise ValueError("between -1 and 1")
    return float(value)


def _positive(value: Any, wanted: str) -> float:
    if not 0 < _number(value) < math.inf:
        raise ValueError(wanted)
    return float(value)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
