"""The registered models. Importing the registry must stay quick, so a spec imports only the standard library."""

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
    "zoo.models.glmm.spec",
]

_SPECS: list[ModelSpec] = [import_module(module).SPEC for module in _REGISTERED]
MODELS: dict[str, ModelSpec] = {spec.name: spec for spec in _SPECS}


def lookup(name: str) -> ModelSpec:
    """Find a model's spec by name, or raise `InputError` with the nearest name."""
    if name not in MODELS:
        raise InputError(f"There is no model '{name}'. {suggestion(str(name), MODELS)}")
    return MODELS[name]
