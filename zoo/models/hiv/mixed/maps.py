"""The report of one period: a map of the smoothed rates, beside the raw ones."""

import numpy as np
import pandas as pd

from zoo.errors import counted
from zoo.models.base import Draws
from zoo.models.content import Listing, Section, bounds_of, estimate, number, with_interval
from zoo.models.hiv.data import Panel
from zoo.models.hiv.model import AreaModel
from zoo.models.hiv.report import level_sections, regression_blocks
from zoo.models.wording import chance_in_words

SURE = 0.95


def answer(panel: Panel, cells: pd.DataFrame) -> list[str]:
    chance, ranked = cells["chance_above_overall"], cells.sort_values("rate")
    lowest, highest = (
        f"{with_interval(*bounds_of(own, 'rate'))} in {own['name']}" for _, own in ranked.iloc[[0, -1]].iterrows()
    )
    return [
        f"The smoothed {panel.rate_name} runs from {lowest} to {highest}.",
        f"Of {counted(len(cells), 'area')}, {(chance > SURE).sum():,} are above the overall one with a chance "
        f"of over {SURE:.0%}, and {(chance < 1 - SURE).sum():,} are below it. Ranges are 90% intervals.",
    ]


def sections(model: AreaModel, draws: Draws) -> list[Section]:
    panel, cells = model.panel, model.tables(draws)["cells"].sort_values("rate", ascending=False)
    rows = pd.DataFrame(
        {
            "Area": cells["name"].where(cells["name"] == cells["unit"], cells["name"] + " (" + cells["unit"] + ")"),
            "Count": cells["count"].map("{:,.0f}".format).where(cells["status"] == "observed", "suppressed"),
            "Raw": cells["raw_rate"].map(number),
            "Smoothed": [with_interval(*own) for own in bounds_of(cells, "rate").T],
            "Chance above overall": cells["chance_above_overall"].map(chance_in_words),
        }
    )
    typical, spread = draws["beta_std"][:, 0], f"sigma2's root, {estimate(np.sqrt(draws['sigma2']))}"
    said = f"Beyond the covariates, areas' {panel.scale_name}s vary independently, with an SD that is {spread}."
    if "phi" in draws:
        typical = typical + draws["phi"][:, panel.unit].mean(axis=1)
        said = (
            f"Beyond the covariates, areas' {panel.scale_name}s have a spatial part with an SD over the map of "
            f"{estimate(draws['phi'].std(axis=1))}, and an independent part whose SD is {spread}. From 0 (not at all) "
            f"to 1, neighbours' spatial parts are alike by {estimate(draws['lam_space'], 2)} (lam_space)."
        )
    return [
        *level_sections(model, draws),
        Section("Estimates", [*regression_blocks(model, draws, typical), said]),
        Section("Each area", [Listing(rows, f"Its {panel.rate_name}, highest first.")]),
    ]
