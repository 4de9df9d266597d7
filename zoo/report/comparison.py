"""The figure of a comparison."""

from pathlib import Path

import numpy as np
from matplotlib import style

from zoo.models.content import BLUE, GREY, ORANGE, canvas, shortened
from zoo.report.labels import make_legible
from zoo.report.page import STYLE
from zoo.workflow.folder.outputs import Outputs
from zoo.workflow.scoring.compare import Comparison


def write_comparison_plot(comparison: Comparison, outputs: Outputs, name: str) -> None:
    """Each run's elpd less the best one's, with two standard errors of that difference."""
    table = comparison.table
    rows, behind = -np.arange(len(table)), -table["elpd_diff"].abs()
    labels = [
        shortened(str(row.Index), 32)
        + ("" if row.converged else "\nNOT CONVERGED")
        + (f"\n{row.high_k} with high Pareto k" if row.high_k else "")
        for row in table.itertuples()
    ]
    with style.context(STYLE, after_reset=True):
        title = "Leave-one-out comparison" + (" (simulated data)" if comparison.simulated else "")
        figure, axes = canvas(title, width=6.5, height=1.2 + 0.5 * len(table))
        colours = np.where(table["converged"], BLUE, ORANGE).tolist()
        axes.axvline(0, color=GREY, linestyle="--", linewidth=1)
        axes.hlines(rows, behind - 2 * table["dse"], behind + 2 * table["dse"], colors=colours)
        axes.scatter(behind, rows, color=colours, zorder=3)
        axes.set_yticks(rows, labels)
        axes.set(xlabel="elpd less the best run's, with two standard errors", ylim=(0.5 - len(table), 0.5))
        make_legible(figure)
        with outputs.writing(name) as temporary:
            figure.savefig(temporary, format=Path(name).suffix[1:] or "png", dpi=170)
