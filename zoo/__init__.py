"""Published Bayesian models as PyMC tools. Start with `zoo.fit`."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from zoo.api import Fit, Fits, backtest, build, compare, fit, load
    from zoo.errors import ConvergenceWarning, DataWarning, FitWarning, InputError

__version__ = "0.2.0"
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

# The exports are imported on first use (Scientific Python SPEC 1), because `zoo --help` must not wait for pandas.
__getattr__, __dir__, _ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "api": ["Fit", "Fits", "backtest", "build", "compare", "fit", "load"],
        "errors": ["ConvergenceWarning", "DataWarning", "FitWarning", "InputError"],
    },
)
