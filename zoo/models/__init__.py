"""The models, one family to a folder, and the contract that they share."""

from zoo.models.registry import MODELS, lookup

__all__ = ["MODELS", "lookup"]
