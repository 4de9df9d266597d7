"""Published Bayesian models as PyMC tools. Start with `zoo.fit`."""

from typing import TYPE_CHECKING, Any

from zoo.errors import ConvergenceWarning, DataWarning, FitWarning, InputError

if TYPE_CHECKING:
    from zoo.api import Fit, Fits, backtest, build, compare, fit, load

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "FitWarning",
    "Fits",
    "InputError",
    "backtest",
    "build",
    "compare",
    "fit",
    "load",
]


def __getattr__(name: str) -> Any:
    # PyMC and ArviZ take seconds to import, which `zoo --help` must not wait for.
    if name in __all__:
        from zoo import api

        return getattr(api, name)
    raise AttributeError(f"module 'zoo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
