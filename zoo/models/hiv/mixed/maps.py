"""The answer, the report and the methods paragraph of a disease map, which is `hiv-mixed` for a single period."""

import numpy as np
import pandas as pd

from zoo.errors import counted
from zoo.models.base import Draws
from zoo.models.content import Listing, Section, bounds_of, estimate, number, with_interval
from zoo.models.headline import Result
from zoo.models.hiv import headline, report
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.data import Panel
from zoo.models.hiv.mixed.spec import fitted_effects
from zoo.models.level import level_text
from zoo.models.wording import chance_in_words

# An area is counted as above or below the overall rate if it is so with more than this posterior probability.
CONFIDENT = 0.95


def answer(panel: Panel, cells: pd.DataFrame) -> list[str]:
    """Summarise the table of cells in two sentences."""
    ranked = cells.sort_values("rate")
    lowest = _rate_in_area(ranked.iloc[0])
    highest = _rate_in_area(ranked.iloc[-1])
    n_above = (cells["chance_above_overall"] > CONFIDENT).sum()
    n_below = (cells["chance_above_overall"] < 1 - CONFIDENT).sum()
    quantity = "prevalence" if panel.binomial else "rate"
    return [
        f"The smoothed {panel.rate_name} ranges from {lowest} to {highest}.",
        f"The {quantity} is above the overall {quantity} in {n_above:,} of {counted(len(cells), 'area')}, and below it "
        f"in {n_below:,}, each with a posterior probability over {CONFIDENT:.0%}. Ranges are {level_text()} credible "
        "intervals.",
    ]


def _rate_in_area(cell: pd.Series) -> str:
    return f"{with_interval(*bounds_of(cell, 'rate'))} in {cell['name']}"


def results(panel: Panel, draws: Draws, cells: pd.DataFrame) -> list[Result]:
    """List each area's smoothed rate, highest first, and the covariates' effects."""
    ranked = cells.sort_values("rate", ascending=False)
    return [*headline.area_results(f"Smoothed {panel.rate_name}", ranked), *headline.effect_results(panel, draws)]


def methods(model: AreaModel) -> str:
    """Describe the model and its priors in a paragraph."""
    terms = "a regression on the covariates"
    if fitted_effects(model.options):
        terms += " and a conditional autoregressive effect of the area (Leroux, Lei and Breslow 2000)"
    return f"We fitted {terms}. {model.methods_of_data()}"


def sections(model: AreaModel, draws: Draws) -> list[Section]:
    """Return the model's own sections of the report."""
    panel = model.panel
    typical = draws["beta_std"][:, 0]
    if "phi" in draws:
        typical = typical + draws["phi"][:, panel.unit].mean(axis=1)

    listing = Listing(_area_rows(model.tables(draws)["cells"]), f"Each area's {panel.rate_name}, highest first.")
    return [
        *report.rate_sections(model, draws),
        Section("Estimates", [*report.regression_blocks(model, draws, typical), _describe_spread(panel, draws)]),
        Section("Each area", [listing]),
    ]


def _describe_spread(panel: Panel, draws: Draws) -> str:
    subject = f"After allowing for the covariates, the areas' {panel.scale_name}s"
    noise_sd = f"{estimate(np.sqrt(draws['sigma2']))}, the square root of sigma2"
    if "phi" not in draws:
        return f"{subject} vary independently, with an SD of {noise_sd}."
    return (
        f"{subject} have a spatial random effect with an SD of {estimate(draws['phi'].std(axis=1))}, and an "
        f"independent random effect with an SD of {noise_sd}. The spatial dependence parameter, lam_space, is "
        f"{estimate(draws['lam_space'], 2)}, where 0 means independent areas and 1 an intrinsic CAR model."
    )


def _area_rows(cells: pd.DataFrame) -> pd.DataFrame:
    cells = cells.sort_values("rate", ascending=False)
    name_with_id = cells["name"] + " (" + cells["unit"] + ")"
    return pd.DataFrame(
        {
            "Area": cells["name"].where(cells["name"] == cells["unit"], name_with_id),
            "Count": cells["count"].map("{:,.0f}".format).where(cells["status"] == "observed", "suppressed"),
            "Raw": cells["raw_rate"].map(number),
            "Smoothed": [with_interval(*bounds) for bounds in bounds_of(cells, "rate").T],
            "P(above the overall rate)": cells["chance_above_overall"].map(chance_in_words),
        }
    )
