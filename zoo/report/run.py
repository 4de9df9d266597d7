"""The report of a fit: the verdicts, the model's own sections, the checks, the data and the methods."""

from collections.abc import Callable, Iterable
from pathlib import Path

from zoo.models.content import Section
from zoo.models.level import at_level
from zoo.report.convergence import convergence_section
from zoo.report.fit import fit_section
from zoo.report.page import render_page
from zoo.report.style import report_style
from zoo.workflow.folder.outputs import one_file
from zoo.workflow.run import Run
from zoo.workflow.sampling.progress import stage

_SAMPLERS = {
    "gibbs": "blocked Gibbs and Metropolis steps",
    "paper": "the paper's own Gibbs and Metropolis steps, with its errata corrected",
    "nuts": "the No-U-Turn sampler",
}


@report_style()
def render(run: Run) -> str:
    """Make a run's report, as one HTML page."""
    with at_level(run.level):
        return _render(run)


def sections_of(run: Run) -> list[Section]:
    """Make every section of a run's report. Call this within `report_style`, and at the run's level."""
    return [*run.sections(), fit_section(run), convergence_section(run)]


def _render(run: Run) -> str:
    return render_page(
        "report.html",
        run.model,
        sections_of(run),
        run.sampling.cores,
        verdict=run.verdict,
        converged=run.verdict.converged,
        checks=run.checks,
        answer=run.answer,
        notes=run.model.notes,
        methods=f"{run.model.methods()} {_describe_sampling(run)}",
    )


@stage("Making the report")
def write_report(run: Run, path: Path, inputs: Iterable[Path] = (), rendered: Callable[[], str] | None = None) -> None:
    """Write a run's report. It replaces an earlier report, and no other file.

    Parameters
    ----------
    run : Run
    path : Path
    inputs : iterable of Path
        The run's input files, which must not be replaced.
    rendered : callable, optional
        Gives the page, if it is already being made.
    """
    outputs = one_file(path, "report", inputs, force=True)
    outputs.write_text(path.name, rendered() if rendered else render(run))


def _describe_sampling(run: Run) -> str:
    sampling = run.sampling
    versions = run.versions
    posterior = run.idata["posterior"]

    draws = f"{posterior.sizes['draw']:,} kept draws each"
    thin = posterior.attrs.get("thin", sampling.thin)
    if thin != 1:
        draws += f", {thin} sweeps apart"

    sentences = [
        f"The posterior was sampled with pymc-zoo {versions['pymc-zoo']} on PyMC {versions['pymc']}, by "
        f"{_SAMPLERS[sampling.sampler]}: {sampling.chains} chains from dispersed starts, with "
        f"{posterior.attrs['tuning_steps']:,} warm-up sweeps and {draws} (seed {sampling.seed})."
    ]
    if posterior.attrs.get("stopped_by") == "convergence" and run.verdict.converged:
        sentences.append("Sampling went on until the chains had converged.")
    sentences.append(
        "Convergence was judged by rank-normalised R-hat and bulk and tail effective sample sizes, as in ArviZ "
        f"{versions['arviz']}."
    )
    return " ".join(sentences)
