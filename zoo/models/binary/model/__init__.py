"""The model of `binary-mixture`. Begin with `zoo.models.binary.model.definition`, which has the `pm.Model`."""

from zoo.models.binary.model.definition import define_model
from zoo.models.binary.model.family import BinaryMixture

__all__ = ["BinaryMixture", "define_model"]
