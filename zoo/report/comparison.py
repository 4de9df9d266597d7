"""The figure of a comparison."""

from pathlib import Path

import numpy as np
import pandas as pd

from zoo.models.content import BLUE, GREY, ORANGE, canvas, shortened
from zoo.report.labels import make_legible
from zoo.report.style import DPI, report_style
from zoo.workflow.folder.outputs import Outputs
from zoo.workflow.scoring.compare import Comparison


@report_style()
def write_comparison_plot(comparison: Comparison, outputs: Outputs, name: str) -> None:
    """Plot each run's difference in elpd from the best run, with two standard errors, in the file `name`."""
    table = comparison.table
    positions = -np.arange(len(table))
    differences = -table["elpd_diff"].abs()
    colours = np.where(table["converged"], BLUE, ORANGE).tolist()

    title = "Leave-one-out comparison"
    if comparison.simulated:
        title += " (simulated data)"
    figure, axes = canvas(title, width=6.5, height=1.2 + 0.5 * len(table))

    axes.axvline(0, color=GREY, linestyle="--", linewidth=1)
    axes.hlines(positions, differences - 2 * table["dse"], differences + 2 * table["dse"], colors=colours)
    axes.scatter(differences, positions, color=colours, zorder=3)
    axes.set_yticks(positions, [_run_label(run, row) for run, row in table.iterrows()])
    axes.set(xlabel="Difference in elpd from the best run, with two standard errors", ylim=(0.5 - len(table), 0.5))
    make_legible(figure)

    with outputs.writing(name) as temporary:
        figure.savefig(temporary, format=Path(name).suffix.removeprefix(".") or "png", dpi=DPI)


def _run_label(run: str, row: pd.Series) -> str:
    lines = [shortened(str(run), 32)]
    if not row["converged"]:
        lines.append("NOT CONVERGED")
    if row["high_k"]:
        lines.append(f"{row['high_k']} with high Pareto k")
    return "\n".join(lines)
