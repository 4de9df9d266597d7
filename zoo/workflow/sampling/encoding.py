"""A sampler's state as JSON, to the last bit. Reading it runs nothing: it builds only classes that it is given."""

import base64
import dataclasses
import json
from collections.abc import Iterator
from typing import Any

import numpy as np


def _fields(value: Any) -> dict[str, Any] | None:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value._asdict() if isinstance(value, tuple) and hasattr(value, "_asdict") else None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        text = base64.b64encode(value.tobytes()).decode()
        return {"array" if isinstance(value, np.ndarray) else "scalar": [value.dtype.str, value.shape, text]}
    if isinstance(value, np.dtype):
        return {"dtype": value.str}
    if (fields := _fields(value)) is not None:
        return {"record": [type(value).__name__, _plain(fields)]}
    if isinstance(value, dict):
        return {"dict": [[key, _plain(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return {type(value).__name__: [_plain(item) for item in value]}
    return value


def encode(value: Any) -> str:
    return json.dumps(_plain(value))


def classes_in(value: Any) -> Iterator[type]:
    """The dataclasses and named tuples of which `value` is made."""
    if (fields := _fields(value)) is not None:
        yield type(value)
        value = fields
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ():
        yield from classes_in(item)


def decode(text: str, classes: set[type]) -> Any:
    by_name = {kind.__name__: kind for kind in classes}

    def rebuild(tagged: dict[str, Any]) -> Any:
        ((tag, content),) = tagged.items()
        if tag in ("array", "scalar"):
            array = np.frombuffer(base64.b64decode(content[2]), content[0]).reshape(content[1]).copy()
            return array if tag == "array" else array[()]
        if tag == "record":
            return by_name[content[0]](**content[1])
        return {"dict": dict, "list": list, "tuple": tuple, "dtype": np.dtype}[tag](content)

    return json.loads(text, object_hook=rebuild)
