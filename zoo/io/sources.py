"""Expand what `--data` or `--join` was given into a list of files and data frames."""

import glob
import os
from pathlib import Path
from typing import Any


def is_standard_input(source: Any) -> bool:
    """Return whether a source is the name `-`."""
    return isinstance(source, str | os.PathLike) and os.fspath(source) == "-"


def expanded(sources: Any) -> list[Any]:
    """Return one source or several as a list, with each pattern such as `cases_*.csv` replaced by its files.

    A Unix shell expands patterns itself, but the shells of Windows and calls from Python do not. A pattern that
    matches nothing is kept, so that reading it gives an error that names it.
    """
    if not isinstance(sources, list | tuple):
        sources = [sources]

    files_and_frames = []
    for source in sources:
        files_and_frames += _matching_files(source) or [source]
    return files_and_frames


def paths_of(sources: Any) -> list[Path]:
    """Return the files that would be read. Data frames, None and standard input have no path."""
    paths = [Path(source) for source in expanded(sources) if isinstance(source, str | os.PathLike)]
    return [path for path in paths if not is_standard_input(path)]


def _matching_files(source: Any) -> list[str]:
    if not isinstance(source, str | os.PathLike) or os.path.lexists(source):
        return []

    pattern = os.fspath(source)
    with_literal_brackets = pattern.replace("[", "[[]")  # A bracket is more often part of a name than of a pattern.
    matches = glob.glob(with_literal_brackets) or glob.glob(pattern)
    # Excel keeps a file called ~$NAME beside a workbook that is open.
    return sorted(path for path in matches if os.path.isfile(path) and not Path(path).name.startswith("~$"))
