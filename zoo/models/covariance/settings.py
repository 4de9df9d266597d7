"""The values and the grammars of this model's options and priors."""

import math
import re
from typing import Any

from zoo.errors import InputError, suggestion

# The values of --garp-prior
GROUPING = ("lag-block", "sparsity", "non-sparse")
NAIVE = ("naive-sparse", "naive-normal")  # the paper's naive Bayes priors, NB1 and NB2
FLAT = ("group-flat", "common-flat")
WITH_ZEROS = ("lag-block", "sparsity", "naive-sparse")

# The values of --variance-prior, of which the first is the default
VARIANCE_PRIORS = ("correlated-lognormal", "inverse-gamma", "naive")

# The names of a polynomial mean, by degree
DEGREES = ("constant", "linear", "quadratic", "cubic")

# The value of a stick-breaking concentration that is not fixed
RANDOM = "random"


def parse_mean(value: Any) -> str:
    """Return --mean as "group-time", "zero" or "poly:K"."""
    text = str(value).strip().lower()
    if text in ("group-time", "zero"):
        return text
    if text == "0":
        return "zero"
    if text in DEGREES:
        return f"poly:{DEGREES.index(text)}"

    degree = re.fullmatch(r"(?:poly(?:nomial)?[:=]?)?([0-9]{1,2})", text)
    if degree is None:
        raise InputError(f"--mean cannot be '{value}'. {suggestion(text, ['group-time', 'zero', *DEGREES, 'poly:K'])}")
    return f"poly:{int(degree[1])}"


def polynomial_degree(mean: str) -> int | None:
    """Return the degree of a parsed --mean, or None if it is not a polynomial."""
    if mean.startswith("poly:"):
        return int(mean.removeprefix("poly:"))
    return None


def parse_label(value: Any) -> str:
    """Return the label of a group or a visit, which a Python caller may give as a number."""
    if isinstance(value, float):
        return f"{value:g}"
    return str(value).strip()


def parse_visits(value: Any) -> str:
    """Return --visits as labels joined by commas."""
    if isinstance(value, str) and not value:
        return ""
    names = [parse_label(item) for item in _as_list(value)]
    if "" in names or len({name.casefold() for name in names}) < len(names):
        raise InputError(f"--visits must name each visit once, in order, as \"Pre,Mid,Post\", not '{value}'.")
    return ",".join(names)


def parse_concentration(value: Any) -> float | str:
    """Return a positive number, or `RANDOM`."""
    if value == RANDOM:
        return RANDOM
    return _positive(value, "a positive number, or random")


def parse_by_lag(value: Any) -> float | list[float]:
    """Return one positive number, or a list with one for each lag."""
    numbers = [_positive(item, "a positive number, or one for each lag, such as 1,2,3") for item in _as_list(value)]
    return numbers[0] if len(numbers) == 1 else numbers


def parse_correlation(value: Any) -> float:
    """Return a number strictly between -1 and 1."""
    if not -1 < _number_or_nan(value) < 1:
        raise ValueError("between -1 and 1")
    return float(value)


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, str):
        return value.split(",")
    if hasattr(value, "__len__"):
        return list(value)
    return [value]


def _positive(value: Any, requirement: str) -> float:
    if not 0 < _number_or_nan(value) < math.inf:
        raise ValueError(requirement)
    return float(value)


def _number_or_nan(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
