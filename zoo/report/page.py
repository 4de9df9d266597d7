"""Filling an HTML template with sections, whose figures are drawn side by side and embedded in the page."""

import base64
import io
from typing import Any, NamedTuple

import jinja2
from matplotlib.backends.backend_agg import FigureCanvasAgg

from zoo.models.base import Model
from zoo.models.content import AreaMap, Plot, Section, figures_in
from zoo.models.spec import as_flags
from zoo.report import labels, maps
from zoo.report.outlines import Basemap
from zoo.report.style import DPI
from zoo.workflow.sampling.executor import cores_for, run_tasks

# Higher levels take much longer, for files that are hardly smaller.
_PNG_COMPRESSION = 4


class Image(NamedTuple):
    """A plot as a page shows it."""

    source: str  # a data URL
    description: str
    inches: float  # the figure's width
    key: dict[str, str]  # the labels that were respelled, and what they stand for


def templates() -> jinja2.Environment:
    """Make the environment of the HTML templates, which escapes all text."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader("zoo.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render_page(template: str, model: Model, sections: list[Section], cores: int, **fields: Any) -> str:
    """Render a page with no outside resources. Call this within the `report_style` that the figures were made in.

    Parameters
    ----------
    template : str
        The name of a template that extends `page.html`.
    model : Model
    sections : list of Section
    cores : int
        The processes that may draw figures.
    **fields
        The template's other variables.
    """
    figures = figures_in(sections)
    shared = figures, Basemap.of(model.dataset)
    pictures = run_tasks(_draw, shared, range(len(figures)), cores_for(cores, brief=True))
    pictures_by_id = {id(figure): picture for figure, picture in zip(figures, pictures, strict=True)}

    environment = templates()
    environment.filters["kind"] = lambda value: type(value).__name__
    environment.filters["drawn"] = lambda figure: pictures_by_id[id(figure)]
    page = environment.get_template(template)
    return page.render(model=model, sections=sections, option_flags=_option_flags(model), **fields)


def _option_flags(model: Model) -> str:
    """Write the options that are on, and any that were turned off, as a user would type them."""
    names = [option.name for option in model.spec.options if model.options[option.name] or option.default]
    return as_flags({name: model.options[name] for name in names})


def _draw(shared: tuple[list[Plot | AreaMap], Basemap], index: int) -> Image | maps.Drawing:
    figures, basemap = shared
    figure = figures[index]
    drawn = maps.draw(figure, basemap) if isinstance(figure, AreaMap) else figure
    return _to_image(drawn) if isinstance(drawn, Plot) else drawn


def _to_image(plot: Plot) -> Image:
    key = labels.make_legible(plot.figure)

    # `savefig` would draw the figure twice.
    png = io.BytesIO()
    plot.figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(plot.figure)
    canvas.print_png(png, metadata={"Software": None}, pil_kwargs={"compress_level": _PNG_COMPRESSION})
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return Image(source, plot.description, plot.figure.get_figwidth(), key)
