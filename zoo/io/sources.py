"""What `--data` or `--join` was given, as a list of files and DataFrames."""

import glob
import os
from pathlib import Path
from typing import Any


def is_standard_input(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and os.fspath(source) == "-"


def expanded(sources: Any) -> list[Any]:
    """One source or several, with each pattern replaced by its files: Windows' shells and Python leave that to us."""
    several = sources if isinstance(sources, list | tuple) else [sources]
    return [found for source in several for found in _matches(source) or [source]]


def paths_of(sources: Any) -> list[Path]:
    """The files that would be read. DataFrames, None and standard input have no path."""
    paths = [Path(source) for source in expanded(sources) if isinstance(source, str | os.PathLike)]
    return [path for path in paths if not is_standard_input(path)]


def _matches(source: Any) -> list[str]:
    if not isinstance(source, str | os.PathLike) or os.path.lexists(source):
        return []
    pattern = os.fspath(source)
    found = glob.glob(pattern.replace("[", "[[]")) or glob.glob(pattern)  # a bracket is likelier part of a name
    # Excel keeps a file ~$NAME beside a workbook that is open.
    return sorted(path for path in found if os.path.isfile(path) and not Path(path).name.startswith("~$"))
