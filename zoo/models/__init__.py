"""The registry. Importing it must stay quick: a `spec` module imports nothing but the standard library."""

from importlib import import_module

from zoo.errors import InputError, suggestion
from zoo.models.spec import ModelSpec

_REGISTERED = [
    "zoo.models.hiv.svar.spec",
    "zoo.models.hiv.mixed.spec",
    "zoo.models.richards.spec",
    "zoo.models.panel.spec",
    "zoo.models.binary.spec",
    "zoo.models.covariance.spec",
]

MODELS: dict[str, ModelSpec] = {spec.name: spec for spec in (import_module(m).SPEC for m in _REGISTERED)}


def lookup(name: str) -> ModelSpec:
    if name not in MODELS:
        raise InputError(f"There is no model '{name}'. {suggestion(str(name), MODELS)}")
    return MODELS[name]
