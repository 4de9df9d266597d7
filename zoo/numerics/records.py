"""Named tuples that compiled code hands on by reference.

Numba copies a tuple into every call, and counts a reference to each array in it. With dozens of arrays, that
dominates both the time to compile and a small model's sweep.
"""

from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.experimental import structref


@structref.register
class Record(types.StructRef):
    pass


def referenced[T](layout: type[T]) -> Callable[..., T]:
    """A constructor, for compiled code, of a record with the named tuple's fields."""

    def record(*fields: Any) -> T:
        return layout(*fields)  # under NUMBA_DISABLE_JIT

    structref.define_constructor(record, Record, layout._fields)  # type: ignore[attr-defined]
    return record
