"""Limits on the size of the input and of the draws, which are checked before the work starts.

The manual lists the limits in docs/input.md.
"""

import os
from pathlib import Path

from zoo.errors import InputError

# A table is held in memory as text, which takes many times the size of its file.
MOST_FILE_BYTES = 200_000_000
MOST_UNPACKED_BYTES = 500_000_000
MOST_ROWS = 2_000_000
MOST_COLUMNS = 20_000
MOST_VALUES = 20_000_000

# More than these usually means that a flag names the wrong column.
MOST_UNITS = 200_000
MOST_TIMES = 20_000
MOST_TERMS = 2_000
MOST_FITS = 2_000

# Periods that may be forecast. The second limit applies where each period is simulated from the one before.
MOST_HORIZON = 5_000
MOST_STEPS_AHEAD = 1_000

# The share of the available memory that one array may take. Summaries and reports need the rest.
MEMORY_SHARE = 0.6

# What reading costs: a Python string for each cell, and a description of each row's origin.
BYTES_PER_CELL = 100
BYTES_PER_ROW = 300

# A table with no more cells than this fits in any memory, so the system need not be asked.
FEW_CELLS = 100_000

SMALLER = "Save only the rows and columns that the fit needs."

# The file that holds a control group's memory limit, by controller. Version 2 has one controller, with no name.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def require_at_most(count: float, most: int, what: str, where: str, remedy: str) -> None:
    """Refuse a count that is above its limit.

    Parameters
    ----------
    count, most : float, int
        The count and its limit.
    what, where, remedy : str
        For the message: what was counted, such as "rows"; what has that many, such as a file's name; and a sentence
        of advice.

    Raises
    ------
    InputError
        If `count` is above `most`.
    """
    if count > most:
        raise InputError(f"{where} has {count:,.0f} {what}; the limit is {most:,}. {remedy}")


def require_file(size: int, name: str) -> None:
    """Refuse the file `name` if its `size` in bytes is above the limit."""
    require_at_most(size, MOST_FILE_BYTES, "bytes", name, SMALLER)


def require_unpacked(size: int, name: str) -> None:
    """Refuse the archive `name` if its unpacked `size` in bytes is above the limit."""
    require_at_most(size, MOST_UNPACKED_BYTES, "bytes when unpacked", name, SMALLER)


def require_table(rows: int, columns: int, name: str, values: int = 0) -> None:
    """Refuse a table that is too long, too wide or too large for the memory.

    Parameters
    ----------
    rows, columns : int
        The table's shape.
    name : str
        What to call the table in the message.
    values : int, optional
        The number of cells, if that is not `rows * columns`.

    Raises
    ------
    InputError
        If the table is above a limit.
    """
    cells = values or rows * columns
    require_at_most(rows, MOST_ROWS, "rows", name, SMALLER)
    require_at_most(columns, MOST_COLUMNS, "columns", name, SMALLER)
    require_at_most(cells, MOST_VALUES, "cells", name, SMALLER)
    if cells > FEW_CELLS:
        require_memory(BYTES_PER_CELL * cells + BYTES_PER_ROW * rows, f"Reading {name}", SMALLER)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work that would take more than `MEMORY_SHARE` of the available memory.

    Parameters
    ----------
    size : float
        The bytes that the work needs.
    what, remedy : str
        For the message: the subject of its first sentence, and a sentence of advice.

    Raises
    ------
    InputError
        If the work needs too much.
    """
    available = available_memory()
    if size > MEMORY_SHARE * available:
        raise InputError(
            f"{what} would need {size / 1e9:,.1f} GB of memory; the limit is {MEMORY_SHARE:.0%} of the "
            f"{available / 1e9:,.1f} GB available. {remedy}"
        )


def available_memory() -> float:
    """Return the least of the machine's memory, the container's limit and the process's limit, in bytes."""
    sizes = [float("inf"), *group_limits()]
    if hasattr(os, "sysconf"):
        import resource  # Windows has neither this module nor sysconf.

        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            soft_limit, _ = resource.getrlimit(kind)
            if soft_limit > 0:
                sizes.append(soft_limit)
    return min(sizes)


def group_limits(groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[float]:
    """Return the memory limits of the process's Linux control group, and of each group that contains it.

    Parameters
    ----------
    groups : Path
        The file that lists the process's control groups, of version 1 or 2.
    root : Path
        The folder at which the control groups are mounted.

    Returns
    -------
    list of float
        The limits in bytes. The list is empty if there are none.
    """
    # A container sees its own group as the root.
    group_of_controller = dict.fromkeys(_LIMIT_FILES, "/")
    if os.access(groups, os.R_OK):
        for line in groups.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            group_of_controller |= dict.fromkeys(controllers.split(","), path)

    sizes: list[float] = []
    for controller, file_name in _LIMIT_FILES.items():
        innermost = Path(group_of_controller[controller].lstrip("/"))
        for group in (innermost, *innermost.parents):
            file = root / controller / group / file_name
            text = file.read_text().strip() if os.access(file, os.R_OK) else ""
            if text.isdigit():
                sizes.append(int(text))
    return sizes
