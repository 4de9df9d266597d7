"""A sampler's state as JSON, exact to the last bit.

Each container or array becomes an object with one key, which names its kind. Decoding runs no code from the text: it
builds only the classes that the caller lists.
"""

import base64
import dataclasses
import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

_CONSTRUCTORS: dict[str, Callable[[Any], Any]] = {"dict": dict, "list": list, "tuple": tuple, "dtype": np.dtype}


def _record_fields(value: Any) -> dict[str, Any] | None:
    """Give the fields of a dataclass or named tuple, or None for any other value."""
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return value._asdict()
    return None


def _tagged(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        tag = "array" if isinstance(value, np.ndarray) else "scalar"
        return {tag: [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}
    if isinstance(value, np.dtype):
        return {"dtype": value.str}

    fields = _record_fields(value)
    if fields is not None:
        return {"record": [type(value).__name__, _tagged(fields)]}
    if isinstance(value, dict):
        return {"dict": [[key, _tagged(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return {type(value).__name__: [_tagged(item) for item in value]}
    return value


def encode(value: Any) -> str:
    """Encode numbers, text and arrays, within any nesting of containers, dataclasses and named tuples."""
    return json.dumps(_tagged(value))


def classes_in(value: Any) -> set[type]:
    """Find the dataclasses and named tuples of which `value` is made."""
    classes = set()
    parts: Iterable[Any] = ()

    fields = _record_fields(value)
    if fields is not None:
        classes.add(type(value))
        parts = fields.values()
    elif isinstance(value, dict):
        parts = value.values()
    elif isinstance(value, list | tuple):
        parts = value

    for part in parts:
        classes |= classes_in(part)
    return classes


def decode(text: str, classes: set[type] | None) -> Any:
    """Decode what `encode` made.

    Parameters
    ----------
    text : str
    classes : set of type, or None
        The dataclasses and named tuples that may be built. With None, each of those is decoded as None.

    Raises
    ------
    ValueError, KeyError or TypeError
        If the text is damaged, or names another class.
    """
    classes_by_name = {cls.__name__: cls for cls in classes or ()}

    def rebuild(tagged: dict[str, Any]) -> Any:
        ((tag, content),) = tagged.items()
        if tag in ("array", "scalar"):
            dtype, shape, data = content
            array = np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
            return array if tag == "array" else array[()]
        if tag == "record":
            name, fields = content
            return None if classes is None else classes_by_name[name](**fields)
        return _CONSTRUCTORS[tag](content)

    return json.loads(text, object_hook=rebuild)
