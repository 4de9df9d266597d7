"""From a table to the arrays of the panel, with every check of the data. None of this imports PyMC."""

from zoo.models.panel.data.panel import PanelData
from zoo.models.panel.data.table import prepare, read_exposure, read_response

__all__ = ["PanelData", "prepare", "read_exposure", "read_response"]
