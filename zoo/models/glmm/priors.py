"""The values of ``--prior``: a distribution in the user's units, or a multiple of the data's own scale."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Self

# Each family's parameters, in PyMC's order.
PARAMETERS = {
    "normal": ("mean", "sd"),
    "half-normal": ("sd",),
    "half-t": ("df", "scale"),
    "half-cauchy": ("scale",),
    "exponential": ("rate",),
    "gamma": ("shape", "rate"),
    "inverse-gamma": ("shape", "scale"),
    "log-normal": ("mean", "sd"),
    "beta": ("a", "b"),
}
POSITIVE_FAMILIES = ("half-normal", "half-t", "half-cauchy", "exponential", "gamma", "inverse-gamma", "log-normal")

# The multiple for the coefficients, and for the straight-line part of a smooth or of a second-order random walk.
COEFFICIENT_MULTIPLE = 2.5


class Distribution(NamedTuple):
    """A family of `PARAMETERS`, with the values of its parameters."""

    family: str
    parameters: tuple[float, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read text such as 'half-normal(2)' or 'HalfNormal(2)', or raise `ValueError`."""
        # Spaces are dropped, and so are the hyphens and underscores in a family's name.
        compact = re.sub(r"(?<=[a-z]{2})[-_]|\s", "", text.casefold())
        call = re.fullmatch(r"(?P<family>[a-z]+)\((?P<parameters>.*)\)", compact)
        families = {family.replace("-", ""): family for family in PARAMETERS}
        if call is None or call["family"] not in families:
            raise ValueError(text)

        family = families[call["family"]]
        parameters = tuple(map(float, call["parameters"].split(",")))
        for name, value in zip(PARAMETERS[family], parameters, strict=True):
            if not math.isfinite(value) or (name != "mean" and value <= 0):
                raise ValueError(text)
        return cls(family, parameters)

    def spelled(self, digits: int = 3) -> str:
        """Write the distribution as ``--prior`` takes it."""
        return f"{self.family}({', '.join(f'{value:.{digits}g}' for value in self.parameters)})"


def parser(*families: str, takes_multiple: bool = True) -> Callable[[Any], float | str]:
    """Make the `parse` of a `zoo.models.spec.Prior` that may have these families."""
    return partial(_parse, families, takes_multiple)


def _parse(families: tuple[str, ...], takes_multiple: bool, value: Any) -> float | str:
    with suppress(TypeError, ValueError):
        if "(" in str(value):
            distribution = Distribution.parse(str(value))
            if distribution.family in families:
                return distribution.spelled(digits=15)
        elif takes_multiple and 0 < float(value) < math.inf:
            return float(value)

    forms = [f"{family}({', '.join(PARAMETERS[family]).upper()})" for family in families]
    if takes_multiple:
        forms.insert(0, "a positive multiple of the data's scale")
    raise ValueError(" or ".join(forms))


def term_key(label: str) -> str:
    """Return the key by which ``NAME[TERM]`` is matched to a label, whatever its spaces and backticks."""
    return re.sub(r"[\s`]", "", label)


def value_for(priors: dict[str, Any], name: str, label: str) -> float | str:
    """Return the value of ``NAME[LABEL]`` if that was given, and otherwise the value of ``NAME``."""
    by_key = {term_key(key): value for key, value in priors.items()}
    return by_key.get(term_key(f"{name}[{label}]"), priors[name])
