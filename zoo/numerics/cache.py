"""Numba's disk cache, made safe for kernels that call into other files.

Numba renews a cached function only when the function's own file changes, and it names the cache files after the
function. So each entry point is compiled under a name that includes a digest of its argument types and of all the
source that it reaches. Stale code then never runs, and two processes never write different code to one file.

Numba chooses the folder: `NUMBA_CACHE_DIR` if that is set, or else `__pycache__` beside the source, or else the user's
cache folder. A cache that is damaged, full or read-only only costs the time to compile.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Protocol

import numba
import numpy as np
from numba.core.errors import NumbaError


class Compilable(Protocol):
    """What the cache needs of a `zoo.numerics.jit.Kernel`."""

    python: Any
    name: str
    options: dict[str, Any]

    def __hash__(self) -> int: ...


class CachedFunction:
    """One kernel, for one list of argument types, in the disk cache.

    Parameters
    ----------
    kernel : Kernel
    argument_types : tuple
        The Numba types of the arguments.
    **options
        Numba options beyond the kernel's own, which choose the wrappers that are compiled.
    """

    def __init__(self, kernel: Compilable, argument_types: tuple[Any, ...], **options: Any) -> None:
        self.kernel = kernel
        self.argument_types = argument_types
        self.options = options

        described = [_describe(argument_type) for argument_type in argument_types]
        self._label = f"{kernel.python.__name__}_{_digest((kernel.name, described, options))}"
        self._name = f"{self._label}_{source_digest(kernel)}"
        try:
            self._compiled = self._jit(cache=True)
            self.folder: Path | None = Path(self._compiled.stats.cache_path)
        except RuntimeError:  # Numba found no folder that it can write to.
            self._compiled = self._jit(cache=False)
            self.folder = None

    def _jit(self, cache: bool) -> Any:
        function = renamed(self.kernel.python, self._name)
        return numba.njit(cache=cache, **self.kernel.options, **self.options)(function)

    def _files(self, name: str) -> list[Path]:
        return [] if self.folder is None else list(self.folder.glob(f"*.{name}*.nb[ic]"))

    def is_on_disk(self) -> bool:
        """Whether `load` is likely to find the compiled code, and so be quick."""
        return bool(self._files(self._name))

    def _remove_files(self) -> None:
        """Delete this function's files, whichever version of the source they were compiled from."""
        for file in self._files(self._label):
            with contextlib.suppress(OSError):
                file.unlink()

    def load(self) -> Any:
        """Return the Numba function, which is read from the cache or else compiled and saved there."""
        if self._compiled.signatures:
            return self._compiled

        try:
            if not self.is_on_disk():
                self._remove_files()
            self._compiled.compile(self.argument_types)
        except NumbaError:
            raise
        except Exception:  # Unpickling a damaged file can raise almost anything.
            self._remove_files()
            compiled_but_not_saved = bool(self._compiled.signatures)
            if not compiled_but_not_saved:
                self._compiled = self._jit(cache=False)
                self._compiled.compile(self.argument_types)
        return self._compiled


@functools.cache
def lookup(kernel: Compilable, argument_types: tuple[Any, ...], omitted_wrapper: str) -> CachedFunction:
    """Return the process's one `CachedFunction` for these arguments, which keeps the compiled code in memory.

    `omitted_wrapper` is Numba's option "no_cpython_wrapper" for a function that only compiled code calls, and
    "no_cfunc_wrapper" for one that only Python calls.
    """
    return CachedFunction(kernel, argument_types, **{omitted_wrapper: True})


def renamed(function: Any, name: str) -> FunctionType:
    """Return a copy of a function with another qualified name."""
    copy = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
    copy.__qualname__ = name
    return copy


def _describe(numba_type: Any) -> Any:
    """A type's name, with what the name leaves out: the classes and fields of the named tuples within it."""
    if isinstance(numba_type, numba.types.BaseNamedTuple):
        fields = [_describe(field) for field in numba_type]
        return numba_type.instance_class.__module__, numba_type.fields, fields
    if isinstance(numba_type, numba.types.BaseTuple):
        return [_describe(element) for element in numba_type]
    if isinstance(numba_type, numba.types.StructRef):
        return [(name, _describe(field)) for name, field in numba_type.field_dict.items()]
    return numba_type.name


def source_digest(kernel: Compilable) -> str:
    """Return a digest of all that shapes a kernel's compiled code.

    This is the content of every file of the kernel's package, or of `zoo`, that defines something which the kernel
    reaches, and the value of every constant that it reaches. Numba freezes constants into the code.
    """
    ingredients: set[str] = set()
    seen: set[Callable[..., Any]] = set()
    waiting = [kernel.python]
    while waiting:
        function = waiting.pop()
        if function not in seen:
            seen.add(function)
            own_ingredients, callees = _inspect(function)
            ingredients |= own_ingredients
            waiting += callees
    return _digest((sorted(ingredients), _shared_digest()))


@functools.cache
def _inspect(function: Any) -> tuple[set[str], list[Any]]:
    """The digests of a function's file and constants, and the Python functions of the kernels that it calls."""
    ingredients = {file_digest(function.__code__.co_filename)}
    callees = []
    for name, value in _references(function):
        if isinstance(getattr(value, "python", None), FunctionType):
            callees.append(value.python)
        elif _is_constant(value):
            plain = value.tolist() if isinstance(value, np.ndarray) else value
            ingredients.add(_digest((name, plain)))
        elif isinstance(value, type) and issubclass(value, tuple):
            ingredients.add(_digest((name, getattr(value, "_fields", ()))))
    return ingredients, callees


def _references(function: Any) -> Iterator[tuple[str, Any]]:
    """Each closure variable, global and attribute of a global module that a function's code names."""
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        yield name, cell.cell_contents

    names = _names_in(function.__code__)
    for name in names & function.__globals__.keys():
        value = function.__globals__[name]
        if isinstance(value, ModuleType):
            for attribute in names & vars(value).keys():
                yield f"{name}.{attribute}", vars(value)[attribute]
        else:
            yield name, value


def _names_in(code: CodeType) -> set[str]:
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_in(constant)
    return names


def _is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(_is_constant(element) for element in value)
    return isinstance(value, int | float | str | np.generic | np.ndarray)


@functools.cache
def _shared_digest() -> str:
    """The digest of the modules that extend Numba, whose code a kernel reaches without naming a kernel."""
    folder = Path(__file__).parent
    return _digest([file_digest(folder / f"{module}.py") for module in ("jit", "elementary", "quads", "records")])


@functools.cache
def file_digest(file: str | Path) -> str:
    """Return the digest of a file as it was when this process first asked."""
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]
