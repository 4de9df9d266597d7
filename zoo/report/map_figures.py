"""A map of the report, drawn by Matplotlib in the colours that the page gives it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from zoo.models.content import GREY, canvas
from zoo.report.maps import NO_DATA, Drawing

# In inches: the figure's width, the tallest map, and the room for the title and the legend.
_WIDTH = 5.5
_TALLEST = 4.5
_MARGINS = 1.0

# With more areas than this, the borders are thinner.
_MANY_AREAS = 500

_NO_DATA_COLOUR = "#d5d9dd"
_NO_DATA_HATCH = "////"


def map_figure(drawing: Drawing) -> Figure:
    """Draw the areas in the page's order, with a colour bar or a legend of classes beneath them."""
    height = min(_WIDTH * drawing.height / drawing.width, _TALLEST)
    figure, axes = canvas(drawing.title, width=_WIDTH, height=height + _MARGINS)
    axes.set(xlim=(0, drawing.width), ylim=(drawing.height, 0), aspect="equal")
    axes.set_axis_off()

    gaps = []
    paths = []
    colours = []
    for shape, rings in zip(drawing.shapes, drawing.rings, strict=True):
        if shape.colour == NO_DATA:
            gaps.append(_path(rings))
        else:
            paths.append(_path(rings))
            colours.append(shape.colour)

    border = 0.05 if len(drawing.shapes) > _MANY_AREAS else 0.3
    if gaps:
        axes.add_collection(
            PathCollection(gaps, facecolors=_NO_DATA_COLOUR, edgecolors=GREY, linewidths=border, hatch=_NO_DATA_HATCH)
        )
    axes.add_collection(PathCollection(paths, facecolors=colours, edgecolors=GREY, linewidths=border))
    _add_legend(figure, axes, drawing)
    return figure


def _path(rings: list[np.ndarray]) -> Path:
    return Path.make_compound_path(*(Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings))


def _add_legend(figure: Figure, axes: Axes, drawing: Drawing) -> None:
    scale = drawing.scale
    if scale.gradient:
        colours = ScalarMappable(Normalize(0, 1), LinearSegmentedColormap.from_list("scale", scale.gradient))
        bar = figure.colorbar(colours, ax=axes, location="bottom", shrink=0.6, aspect=30, pad=0.02)
        bar.set_ticks([share for share, _ in scale.ticks], labels=[label for _, label in scale.ticks])

    keys = [Patch(facecolor=colour, label=label) for colour, label in scale.classes]
    if drawing.has_gaps:
        keys.append(Patch(facecolor=_NO_DATA_COLOUR, edgecolor=GREY, hatch=_NO_DATA_HATCH, label="no data"))
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=4, fontsize=7.5)
