"""The report's section on convergence: the estimates with their diagnostics, and ArviZ's rank plots."""

import math
import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from zoo.models.content import AreaMap, Gallery, Listing, Plot, Section, number, shortened, span
from zoo.models.level import interval_level, level_text
from zoo.workflow.run import Run
from zoo.workflow.sampling.diagnostics import interval_columns, labels, varying, worst_first

# The slowest quantities of this many variables get a rank plot.
_N_RANK_PLOTS = 6

# A longer variable is represented in the table by its slowest quantity.
_MOST_ROWS_PER_VARIABLE = 12

# The fewest and the most draws of each chain that a rank plot uses.
_FEWEST_RANKED = 10
_MOST_RANKED = 200


def convergence_section(run: Run) -> Section:
    """Make the section. A single chain has no rank plots."""
    blocks: list[str | Listing | Gallery] = [
        "The results come from independent Markov chains. R-hat is near 1 when the chains agree. The effective sample "
        "size (effective draws) is the number of independent draws that would give an equally precise estimate.",
        *run.sampler_notes,
        estimates_table(run),
        glossary(run),
    ]
    if run.idata["posterior"].sizes["chain"] > 1:
        caption = (
            "Rank plots of the quantities that mix most slowly, with one line for each chain. When the chains agree, "
            "the lines stay near zero. Black marks and a p-value below 0.01 mean that the chains may differ."
        )
        blocks.append(Gallery(_rank_plots(run), caption))
    return Section("Convergence in detail", blocks)


def estimates_table(run: Run) -> Listing:
    """Make a table with a row for each quantity of a short variable, and for the slowest quantity of a long one."""
    rows = []
    for summary in _summaries_by_variable(run).values():
        if len(summary) <= _MOST_ROWS_PER_VARIABLE:
            for quantity, row in varying(summary).iterrows():
                rows.append(_table_row(run.model.readable(quantity), row))
        else:
            slowest = worst_first(summary).iloc[0]
            rows.append(_table_row(f"{run.model.readable(slowest.name)}, the slowest of {len(summary):,}", slowest))

    table = pd.DataFrame(
        rows, columns=["Quantity", "Mean", "SD", f"{level_text()} interval", "R-hat", "Effective draws"]
    )
    return Listing(table)


def glossary(run: Run) -> Listing:
    """Make a table of what each reported variable means."""
    rows = [(name, f"{run.model.variables[name]}.") for name in run.model.reported]
    return Listing(pd.DataFrame(rows, columns=["Variable", "Meaning"]), prose=True)


def _table_row(label: str, row: pd.Series) -> tuple[str, ...]:
    interval = span(*row[interval_columns(interval_level())])
    return label, number(row["mean"]), number(row["sd"]), interval, f"{row['r_hat']:.3f}", f"{row['ess_bulk']:,.0f}"


def _summaries_by_variable(run: Run) -> dict[str, pd.DataFrame]:
    """Give the summary of each reported variable that is not constant."""
    summaries = {name: run.estimates.loc[labels(run.idata["posterior"][name])] for name in run.model.reported}
    return {name: summary for name, summary in summaries.items() if not varying(summary).empty}


def _rank_plots(run: Run) -> list[Plot | AreaMap]:
    slowest_draws = {}
    for name, summary in _summaries_by_variable(run).items():
        quantity = worst_first(summary).index[0]
        values = run.idata["posterior"][name].values
        slowest_draws[quantity] = values.reshape(*values.shape[:2], -1)[:, :, summary.index.get_loc(quantity)]

    plotted = worst_first(run.summary.loc[list(slowest_draws)]).head(_N_RANK_PLOTS)
    return [
        rank_plot(run.model.readable(quantity), slowest_draws[quantity], ess)
        for quantity, ess in plotted["ess_bulk"].items()
    ]


def rank_plot(label: str, draws: np.ndarray, ess: float) -> Plot:
    """Make ArviZ's rank plot of draws of shape (chain, draw), whose effective sample size is `ess`."""
    # ArviZ's test is for independent draws, so only about as many are kept as are effectively independent.
    n_chains, n_draws = draws.shape
    n_kept = int(np.clip(np.nan_to_num(ess) / n_chains, _FEWEST_RANKED, _MOST_RANKED))
    ranks = _ranks_without_ties(draws[:, :: math.ceil(n_draws / n_kept)])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dataset.to_array", FutureWarning)  # This is ArviZ's own use of xarray.
        collection = az.plot_rank(
            az.from_dict({"posterior": {"x": ranks}}),
            backend="matplotlib",
            visuals={"title": False, "xlabel": False, "remove_axis": False},
            figure_kwargs={"figsize": (3.6, 2.0), "layout": "constrained"},
        )

    figure = collection.viz["figure"].item()
    plt.close(figure)
    figure.axes[0].set(title=shortened(label, 38), xlabel="Rank among all draws", ylabel="Excess share")
    return Plot(figure, f"Rank plot of {label}")


def _ranks_without_ties(values: np.ndarray) -> np.ndarray:
    """Break ties at random. ArviZ's test would take the ties of a yes-or-no quantity for chains that disagree."""
    tie_breakers = np.random.default_rng(0).random(values.size)
    order = np.lexsort((tie_breakers, values.ravel()))
    return order.argsort().reshape(values.shape).astype(float)
