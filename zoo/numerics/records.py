"""Named tuples that compiled code passes by reference.

Numba copies a tuple into every call, and counts a reference to each array in the tuple. With dozens of arrays, that
dominates both the time to compile and the sweep of a small model. A record has the same fields, read in the same way,
but it is one pointer (a `numba.experimental.structref`).

A record cannot be unpacked or indexed. Python can hold one only as a handle (see `zoo.numerics.handles`).
"""

from typing import Any

from numba import types
from numba.experimental import structref
from numba.extending import overload


@structref.register
class RecordType(types.StructRef):
    """The Numba type of a record."""


_CONSTRUCTORS: dict[type, Any] = {}


def by_reference[T: type](tuple_class: T) -> T:
    """Mark a `NamedTuple` class as one that `as_record` turns into a record."""

    def construct(*fields: Any) -> Any:
        raise NotImplementedError("Only compiled code makes records.")

    structref.define_constructor(construct, RecordType, tuple_class._fields)  # type: ignore[attr-defined]
    _CONSTRUCTORS[tuple_class] = construct
    return tuple_class


def as_record[T](value: T) -> T:
    """In compiled code, turn a marked named tuple into a record, along with the marked tuples among its fields.

    Any other value is returned as it is. The record shares the tuple's arrays.
    """
    return value


def record_type(value_type: Any) -> Any:
    """Return the Numba type that `as_record` gives for a value of this Numba type."""
    if not _is_marked(value_type):
        return value_type
    return RecordType([(name, record_type(field)) for name, field in zip(value_type.fields, value_type, strict=True)])


def is_marked_class(tuple_class: type) -> bool:
    """Return whether a class is marked with `by_reference`."""
    return tuple_class in _CONSTRUCTORS


def _is_marked(value_type: Any) -> bool:
    return isinstance(value_type, types.BaseNamedTuple) and is_marked_class(value_type.instance_class)


@overload(as_record, strict=False, jit_options={"no_cfunc_wrapper": True})
def _compile_as_record(value: Any) -> Any:
    if not _is_marked(value):
        return lambda value: value

    # Numba cannot loop over fields of different types, so the constructor's call is written out as source.
    arguments = []
    for name, field in zip(value.fields, value, strict=True):
        arguments.append(f"as_record(value.{name})" if _is_marked(field) else f"value.{name}")
    scope = {"construct": _CONSTRUCTORS[value.instance_class], "as_record": as_record}
    return eval(f"lambda value: construct({', '.join(arguments)})", scope)
