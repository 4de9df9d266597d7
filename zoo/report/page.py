"""The frame of every report: the verdict, the model's own sections, checks, data and methods."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from matplotlib import style
from matplotlib.figure import Figure

from zoo.io.write import replacing
from zoo.models.content import GREY, INK, AreaMap, Plot
from zoo.report import checks, maps
from zoo.workflow.run import Run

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


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=170, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _methods(run: Run) -> str:
    how, versions = run.sampling, run.versions
    thinned = f", each {how.thin} sweeps apart" if how.thin != 1 else ""
    return (
        f"{run.model.methods()} The posterior was sampled with pymc-zoo {versions['pymc-zoo']} on PyMC "
        f"{versions['pymc']}, by {_SAMPLERS[how.sampler]}: {how.chains} chains from dispersed starts, with {how.tune:,} "
        f"warm-up and {how.draws:,} kept draws each{thinned} (seed {how.seed}). Convergence was judged by "
        f"rank-normalised R-hat and bulk effective sample size, computed by ArviZ {versions['arviz']}."
    )


def write_report(run: Run, path: Path, progress: bool = False) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("zoo.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )

    def drawn(item: Plot | AreaMap) -> Plot | maps.Drawing:
        return maps.draw(item, run.model.dataset.us_counties) if isinstance(item, AreaMap) else item

    environment.filters |= {"png": _png, "drawn": drawn, "kind": lambda value: type(value).__name__}
    with style.context(STYLE, after_reset=True):
        page = environment.get_template("report.html").render(
            model=run.model,
            verdict=run.verdict,
            sections=[
                *run.model.sections(run.draws, run.rng()),
                checks.fit_checks(run, progress),
                checks.convergence(run),
            ],
            methods=_methods(run),
        )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
