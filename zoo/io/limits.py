"""Limits on the size of the input and of the draws, checked before the work starts. docs/input.md lists them."""

import os
from pathlib import Path

from zoo.errors import InputError

MOST_FILE_BYTES, MOST_UNPACKED_BYTES = 200_000_000, 500_000_000
MOST_ROWS, MOST_COLUMNS, MOST_VALUES = 2_000_000, 20_000, 20_000_000
MOST_UNITS, MOST_TIMES, MOST_TERMS, MOST_FITS = 200_000, 20_000, 2_000, 2_000
MOST_HORIZON, MOST_STEPS_AHEAD = 5_000, 1_000  # periods; the second where each is simulated from the one before
MEMORY_SHARE = 0.6  # of what the process may use; summaries and reports need the rest
SMALLER = "Save only the rows and columns that the fit needs."


def require_at_most(count: float, most: int, what: str, where: str, remedy: str) -> None:
    if count > most:
        raise InputError(f"{where} has {count:,.0f} {what}; the limit is {most:,}. {remedy}")


def require_file(size: int, name: str) -> None:
    require_at_most(size, MOST_FILE_BYTES, "bytes", name, SMALLER)


def require_unpacked(size: int, name: str) -> None:
    require_at_most(size, MOST_UNPACKED_BYTES, "bytes when unpacked", name, SMALLER)


def require_table(rows: int, columns: int, name: str, values: int = 0) -> None:
    require_at_most(rows, MOST_ROWS, "rows", name, SMALLER)
    require_at_most(columns, MOST_COLUMNS, "columns", name, SMALLER)
    require_at_most(values := values or rows * columns, MOST_VALUES, "cells", name, SMALLER)
    if values > 100_000:
        require_memory(100 * values + 300 * rows, f"Reading {name}", SMALLER)


def available_memory() -> float:
    """The least of the machine's memory, the container's and the process's own limit, in bytes."""
    found = [float("inf")]
    if hasattr(os, "sysconf"):
        import resource

        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        found += [limit for limit in limits if limit > 0]
    return min(found + group_limits())


def group_limits(groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[float]:
    """The memory limits of the process's control group and of each one that it is nested in, in either version."""
    places = {"": "/", "memory": "/"}  # a container sees its own group as the root
    for line in groups.read_text().splitlines() if os.access(groups, os.R_OK) else ():
        _, controllers, place = line.split(":", 2)
        places |= dict.fromkeys(controllers.split(","), place)
    found = list[float]()
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(places[controller].lstrip("/"))
        for file in (root / controller / group / name for group in (own, *own.parents)):
            if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                found.append(int(text))
    return found


def require_memory(size: float, what: str, remedy: str) -> None:
    if size > MEMORY_SHARE * (most := available_memory()):
        raise InputError(
            f"{what} would need {size / 1e9:,.1f} GB of memory; the limit is {MEMORY_SHARE:.0%} of the "
            f"{most / 1e9:,.1f} GB that there is. {remedy}"
        )
