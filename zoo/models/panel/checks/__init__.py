"""Checks of whether the panel model suits the data. One fails only if a misfit is beyond chance and matters."""

from zoo.models.panel.checks.lists import checks, of_identification

__all__ = ["checks", "of_identification"]
