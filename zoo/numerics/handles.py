"""Python's handles on records (see `zoo.numerics.records`).

Converting dozens of arrays between Python and compiled code is slow to compile and slow to run. A handle is converted
once, and is then passed to any kernel as one pointer. It cannot be pickled, and Python cannot read its fields.
"""

from typing import Any

from numba.experimental import structref

from zoo.numerics.jit import kernel
from zoo.numerics.records import RecordType, as_record, is_marked_class


class Handle(structref.StructRefProxy):
    """A record that compiled code has returned to Python."""


structref.define_boxing(RecordType, Handle)


def handle_of(value: Any) -> Any:
    """Return what a kernel would make of a value with `as_record`. The result shares the value's arrays."""
    if not is_marked_class(type(value)):
        return value

    # The inner records are made first, so that no function is compiled for all the arrays at once.
    return _make_record(value._make(handle_of(field) for field in value))


@kernel
def _make_record(value: Any) -> Any:
    return as_record(value)
