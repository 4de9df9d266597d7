"""The Python interface. Keyword arguments mirror the command line's flags, and `--from` is `from_`.

PyMC is imported only once the input has passed its checks.
"""

from zoo.api.functions import backtest, build, compare, fit, load
from zoo.api.results import Fit, Fits, PathLike
from zoo.workflow.process import use_writable_compile_directory

__all__ = ["Fit", "Fits", "PathLike", "backtest", "build", "compare", "fit", "load"]

# Every entry point is in this package, and this must come before any of them imports PyMC.
use_writable_compile_directory()
