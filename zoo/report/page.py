"""The frame of every report: the verdict, the model's own sections, checks, data and methods."""

import base64
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg

from zoo.models.base import Model
from zoo.models.content import GREY, INK, AreaMap, Gallery, Plot, Section
from zoo.report import checks, labels, maps
from zoo.workflow.folder.outputs import one_file
from zoo.workflow.run import Run
from zoo.workflow.sampling.executor import cores_for, run_tasks

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a dollar sign in a user's label is a dollar sign
    "font.size": 8.5,
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
}

_SAMPLERS = {
    "gibbs": "blocked Gibbs and Metropolis steps",
    "paper": "the paper's own Gibbs and Metropolis steps, with its errata corrected",
    "nuts": "the No-U-Turn sampler",
}


class Image(NamedTuple):
    source: str
    description: str
    key: dict[str, str]  # the labels that were respelled, and what they stand for


def _picture(shared: tuple[list[Plot | AreaMap], maps.Ground], index: int) -> Image | maps.Drawing:
    item = shared[0][index]
    drawn = maps.draw(item, shared[1]) if isinstance(item, AreaMap) else item
    if not isinstance(drawn, Plot):
        return drawn
    buffer, key = io.BytesIO(), labels.make_legible(drawn.figure)
    drawn.figure.set_dpi(170)  # `savefig` would draw it twice
    FigureCanvasAgg(drawn.figure).print_png(buffer, metadata={"Software": None}, pil_kwargs={"compress_level": 4})
    return Image("data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode(), drawn.description, key)


def _methods(run: Run) -> str:
    how, versions = run.sampling, run.versions
    posterior = run.idata["posterior"]
    thin, ending = posterior.attrs.get("thin", how.thin), posterior.attrs.get("stopped_by")
    thinned = f", {thin} sweeps apart" if thin != 1 else ""
    until = (
        " Sampling went on until the chains had converged." if ending == "convergence" and run.verdict.converged else ""
    )
    return (
        f"{run.model.methods()} The posterior was sampled with pymc-zoo {versions['pymc-zoo']} on PyMC "
        f"{versions['pymc']}, by {_SAMPLERS[how.sampler]}: {how.chains} chains from dispersed starts, with "
        f"{posterior.attrs['tuning_steps']:,} warm-up sweeps and {posterior.sizes['draw']:,} kept draws each{thinned} "
        f"(seed {how.seed}).{until} Convergence was judged by rank-normalised R-hat and bulk and tail effective "
        f"sample sizes, as in ArviZ {versions['arviz']}."
    )


def templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("zoo.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def write_report(run: Run, path: Path, inputs: Iterable[Path] = (), rendered: Callable[[], str] | None = None) -> None:
    """An earlier report is replaced, and nothing else. `rendered` gives a page that is already under way."""
    one_file(path, "report", inputs, force=True).write_text(path.name, rendered() if rendered else render(run))


def page(template: str, model: Model, sections: list[Section], cores: int, **fields: Any) -> str:
    """Call it in the `STYLE` that the sections' figures were made in."""
    environment = templates()
    environment.filters["kind"] = lambda value: type(value).__name__
    items = [item for s in sections for block in s.blocks if isinstance(block, Gallery) for item in block.items]
    shared = items, maps.Ground.of(model.dataset)
    pictures = run_tasks(_picture, shared, range(len(items)), cores_for(cores, brief=True)) if items else []
    environment.filters["drawn"] = lambda item: pictures[[id(other) for other in items].index(id(item))]
    return environment.get_template(template).render(model=model, sections=sections, **fields)


def render(run: Run) -> str:
    with style.context(STYLE, after_reset=True):
        return page(
            "report.html",
            run.model,
            [*run.model.sections(run.draws, run.rng()), checks.fit_checks(run), checks.convergence(run)],
            run.sampling.cores,
            verdict=run.verdict,
            converged=run.verdict.converged,
            checks=run.checks,
            answer=run.answer,
            notes=run.model.notes,
            methods=_methods(run),
        )
