"""A report's plots and maps as Matplotlib figures by name, and as files for a paper."""

import re
from collections.abc import Iterable
from pathlib import Path

from anyascii import anyascii
from matplotlib.figure import Figure

from zoo.models.content import GREY, AreaMap, figures_in
from zoo.models.level import at_level
from zoo.report import labels, maps
from zoo.report.map_figures import map_figure
from zoo.report.outlines import Basemap
from zoo.report.run import sections_of
from zoo.report.style import report_style
from zoo.workflow.folder.outputs import Outputs
from zoo.workflow.run import Run
from zoo.workflow.sampling.progress import stage

# The resolution that journals ask for.
PRINT_DPI = 300

# Each format, with metadata that leave out the date, so that a run always gives the same files.
_FORMATS: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "png": {}}

_LONGEST_NAME = 60

# Windows keeps these names for devices, whatever their extension.
_RESERVED_NAME = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


@report_style()
def figures(run: Run) -> dict[str, Figure]:
    """Make the figures of a run's report, in its order. Each name is safe as a file's name."""
    basemap = Basemap.of(run.model.dataset)
    doubts = _doubts(run)

    by_name: dict[str, Figure] = {}
    with at_level(run.level):
        for item in figures_in(sections_of(run)):
            drawn = maps.draw(item, basemap) if isinstance(item, AreaMap) else item
            figure = map_figure(drawn) if isinstance(drawn, maps.Drawing) else drawn.figure
            title = item.title if isinstance(item, AreaMap) else item.description
            if doubts:  # The report's banners do not travel with a figure.
                figure.supxlabel(doubts, x=0.995, ha="right", size=5.5, color=GREY)

            labels.make_legible(figure)
            figure.draw_without_rendering()  # Ticks are made at the first drawing, and must get the report's style.
            by_name[_unused_name(title, by_name)] = figure
    return by_name


@stage("Drawing the figures")
def write_figures(run: Run, folder: Path, inputs: Iterable[Path] = ()) -> list[str]:
    """Write each figure as PDF and PNG, and return the figures' names. Earlier figures are replaced, and no other file.

    Raises
    ------
    InputError
        If a file in the folder would be lost. Nothing is written then.
    """
    by_name = figures(run)
    outputs = Outputs(folder, "report", inputs)
    outputs.claim([f"{name}.{extension}" for name in by_name for extension in _FORMATS], force=True)

    with report_style():
        for name, figure in by_name.items():
            for extension, metadata in _FORMATS.items():
                with outputs.writing(f"{name}.{extension}") as temporary:
                    figure.savefig(temporary, format=extension, dpi=PRINT_DPI, metadata=metadata)
    return list(by_name)


def _doubts(run: Run) -> str:
    doubts = []
    if run.model.dataset.simulated:
        doubts.append("Simulated data")
    if not run.verdict.converged:
        doubts.append("Not converged")
    return ". ".join(doubts)


def _unused_name(title: str, taken: dict[str, Figure]) -> str:
    """Join a title's first words with hyphens, and number the name if it is taken."""
    text = anyascii(title).lower().replace("<", " under ").replace(">", " over ")
    text = re.sub(r"(?<=\d),(?=\d)|'", "", text)  # so that 100,000 and area's stay one word
    stem = "-".join(re.findall(r"[a-z0-9]+", text))
    if len(stem) > _LONGEST_NAME:
        stem = stem[:_LONGEST_NAME].rsplit("-", 1)[0]
    if not stem or _RESERVED_NAME.fullmatch(stem):
        stem = f"figure-{stem}".rstrip("-")

    name = stem
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}-{number}"
    return name
