"""Kernels that are compiled when a running kernel first calls them.

Numba copies all that a function may call into it, and optimises the copies again at each level. A late kernel is
instead called through an address, which the first call asks Python for. So it is optimised once, a move or a branch
that a fit never takes is never compiled, and several processes can compile the kernels of one sweep side by side.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NamedTuple, Protocol, get_args, get_origin

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, None: types.none}
_kernels: dict[tuple[str, str], Any] = {}
_idle: set[Callable[..., Any]] = set()


class Call(NamedTuple):
    """A late kernel, and the types with which it is called."""

    module: str
    name: str
    arguments: tuple[Any, ...]

    @property
    def kernel(self) -> Any:
        import_module(self.module)
        return _kernels[self.module, self.name]

    def compiled(self) -> Any:
        result = _promised(self.kernel.py_func)
        self.kernel.compile(self.arguments if result is None else result(*self.arguments))
        return self.kernel.overloads[self.arguments]

    def address(self) -> int:
        for watcher in watchers[-1:]:
            watcher.needed(self)
        compiled = self.compiled()
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


class Watcher(Protocol):
    def foreseen(self, call: Call) -> None:
        """A kernel that may make this call is being compiled."""

    def needed(self, call: Call) -> None:
        """A running kernel is about to make it."""


watchers: list[Watcher] = []  # the last one is told


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    watchers.append(watcher)
    try:
        yield
    finally:
        watchers.remove(watcher)


@contextmanager
def unforeseen(kernels: Iterable[Callable[..., Any]]) -> Iterator[None]:
    """Tell no watcher of calls to these, which will not be made."""
    _idle.update(kernels)
    try:
        yield
    finally:
        _idle.clear()


def _promised(function: Callable[..., Any]) -> Any:
    """The Numba type of the result, where its annotation settles that. An array's does not."""
    annotation = function.__annotations__.get("return", Any)
    if get_origin(annotation) is not tuple:
        return _SCALARS.get(annotation)
    parts = [_SCALARS.get(part) for part in get_args(annotation)]
    return None if None in parts else types.BaseTuple.from_types(parts)


def register(kernel: Any) -> None:
    """Make calls to a kernel's Python function, from compiled code, late calls to the kernel."""
    function = kernel.py_func
    key, parameters = (function.__module__, function.__qualname__), inspect.signature(function)
    _kernels[key], result = kernel, _promised(function)

    def typer(*arguments: Any, **named: Any) -> Any:
        call = Call(*key, tuple(map(types.unliteral, parameters.bind(*arguments, **named).args)))
        return (call.compiled().signature.return_type if result is None else result)(*call.arguments)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        call = Call(*key, signature.args)
        if watchers and function not in _idle and call.arguments not in kernel.overloads:
            watchers[-1].foreseen(call)
        return _emit(call, context, builder, signature, values)

    typer.pysig = parameters  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)


def _emit(call: Call, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    convention = context.call_conv
    slot, ask = _binding(call, context, builder.module)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        builder.store(found := builder.call(ask, ()), slot)
        with builder.if_then(cgutils.is_null(builder, found)):
            convention.return_exc(builder)
    kind = convention.get_function_type(signature.return_type, signature.args)
    callee = builder.bitcast(builder.load(slot), kind.as_pointer())
    status, result = convention.call_function(builder, callee, signature.return_type, signature.args, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def _binding(call: Call, context: Any, module: Any) -> tuple[Any, Any]:
    """Where the module keeps the address, and its function that gives `call.address()`, or null if that raised."""
    name = f"late.{call.name}.{hashlib.sha256(repr(call).encode()).hexdigest()[:16]}"
    if name not in module.globals:
        slot = ir.GlobalVariable(module, cgutils.voidptr_t, name)
        ask = ir.Function(module, ir.FunctionType(cgutils.voidptr_t, ()), f"{name}.ask")
        slot.linkage, slot.initializer, ask.linkage = "internal", cgutils.voidptr_t(None), "internal"
        ask.attributes.add("noinline")
        builder = ir.IRBuilder(ask.append_basic_block())
        python = context.get_python_api(builder)  # kernels hold the interpreter's lock
        answer = python.call_method(own := python.unserialize(python.serialize_object(call)), "address")
        python.decref(own)
        with builder.if_then(cgutils.is_null(builder, answer)):
            builder.ret(cgutils.voidptr_t(None))
        address = python.long_as_voidptr(answer)
        python.decref(answer)
        builder.ret(address)
    return module.globals[name], module.globals[f"{name}.ask"]
