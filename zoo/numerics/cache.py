"""Where compiled kernels are kept.

Numba renews a kernel only when its own file changes. Here each module has a folder that is named after the content
of all that its kernels may call or read. So old code never runs, and installs with the same sources share a cache.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from filelock import FileLock, Timeout
from numba.core.compiler_lock import global_compiler_lock
from platformdirs import user_cache_path

KEPT_VERSIONS = 8  # of each module
KEPT_SECONDS = 30 * 24 * 3600  # since a folder was last used
MOST_WAIT = 60  # seconds, for another process that is compiling the same kernel

_HERE = Path(__file__).parent
_ALWAYS = ("jit.py", "late.py", "elementary.py", "slices.py")  # they shape kernels, and hold no cached one
_inputs: dict[str, set[str]] = {}  # module -> digests of what its kernels may call or read
_folders: dict[str, Path | None] = {}


def enable(compiled: Any) -> None:
    """Cache a Numba function on disk, if there is anywhere to write."""
    module = compiled.py_func.__module__
    inputs = _inputs.setdefault(module, set())
    inputs |= _inputs_of(compiled.py_func)
    if module not in _folders:
        _folders[module] = _open_folder(f"{module}-{_key(module)}")
    if _folders[module] is None:
        return
    others, numba.config.CACHE_LOCATOR_CLASSES = numba.config.CACHE_LOCATOR_CLASSES, f"{__name__}.Locator"
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = others
    compiled.compile = partial(_in_turn, compiled, compiled.compile)


def _lock(compiled: Any) -> FileLock:
    function = compiled.py_func
    return FileLock(f"{_folders[function.__module__]}/{function.__name__}.lock")


def _in_turn(compiled: Any, compile: Callable[[Any], Any], signature: Any) -> Any:
    """One process at a time compiles a kernel. The next finds it in the cache, and two signatures cannot be given the
    same file there."""
    with global_compiler_lock, ExitStack() as stack:
        if tuple(getattr(signature, "args", signature)) not in compiled.overloads:
            with suppress(OSError, NotImplementedError):  # the wait ran out, or the file system has no locks
                stack.enter_context(_lock(compiled).acquire(MOST_WAIT, poll_interval=0.01))
        return compile(signature)


def is_kept(compiled: Any) -> bool:
    return _folders.get(compiled.py_func.__module__) is not None


def is_busy(compiled: Any) -> bool:
    """Whether another process is compiling this kernel."""
    try:
        with _lock(compiled).acquire(0):
            return False
    except (OSError, NotImplementedError) as error:
        return isinstance(error, Timeout)


@dataclass
class Locator:
    """The interface that Numba asks of the classes in NUMBA_CACHE_LOCATOR_CLASSES."""

    folder: str
    stamp: str
    line: int
    _py_file: str  # Numba names it when it warns that a kernel cannot be cached

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "Locator":
        module = function.__module__
        return cls(str(_folders[module]), _key(module), function.__code__.co_firstlineno, file)

    def ensure_cache_path(self) -> None:
        os.makedirs(self.folder, exist_ok=True)

    def get_cache_path(self) -> str:
        return self.folder

    def get_source_stamp(self) -> str:
        return self.stamp

    def get_disambiguator(self) -> str:
        return str(self.line)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def _key(module: str) -> str:
    return _digest(repr((sorted(_inputs[module]), numba.__version__, sys.version_info[:2])).encode())


@cache
def _file_digest(file: str | Path) -> str:
    return _digest(Path(file).read_bytes())


def _inputs_of(function: Callable[..., Any]) -> set[str]:
    """Digests of a function's file, and of the kernels, named tuples, modules and numbers that its module has."""
    found = {_file_digest(function.__code__.co_filename), *(_file_digest(_HERE / name) for name in _ALWAYS)}
    package = function.__module__.partition(".")[0]
    for name, value in function.__globals__.items():
        is_module = isinstance(value, ModuleType)
        home = value.__name__ if is_module else getattr(value, "__module__", "")
        found |= _inputs.get(home, set())
        is_layout = isinstance(value, type) and issubclass(value, tuple)
        is_ours = is_module and home.partition(".")[0] in (package, "zoo")
        if (is_layout or is_ours) and (file := getattr(sys.modules.get(home), "__file__", None)):
            found.add(_file_digest(file))
        elif _is_numbers(value):  # Numba freezes them into the code, wherever they were defined
            found.add(_digest(f"{name}={value.tolist() if isinstance(value, np.ndarray) else value}".encode()))
    return found


def _is_numbers(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_numbers, value))
    return isinstance(value, int | float | np.number) or (isinstance(value, np.ndarray) and value.dtype != object)


def _open_folder(name: str) -> Path | None:
    """The folder in the first place that can be written, marked as used now."""
    chosen = [Path(numba.config.CACHE_DIR) / "pymc-zoo"] if numba.config.CACHE_DIR else []
    for place in (*chosen, user_cache_path("pymc-zoo", appauthor=False), _HERE / "__pycache__"):
        folder = place.absolute() / "kernels" / name
        with suppress(OSError):
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            os.utime(folder)
            if is_new:
                prune(folder.parent)
            return folder
    return None


def prune(root: Path) -> None:
    """Remove the folders that are long unused, and each module's least recently used beyond `KEPT_VERSIONS`."""
    versions: dict[str, list[tuple[float, Path]]] = {}
    for folder in root.iterdir():
        if match := re.fullmatch(r"(.+)-[0-9a-f]{20}", folder.name):
            with suppress(OSError):  # another process may be pruning too
                versions.setdefault(match[1], []).append((folder.stat().st_mtime, folder))
    for own in versions.values():
        for rank, (used, folder) in enumerate(sorted(own, reverse=True)):
            if rank >= KEPT_VERSIONS or used < time.time() - KEPT_SECONDS:
                shutil.rmtree(folder, ignore_errors=True)
