"""The answer of the area models, and their headline quantities: the rates of areas, and the covariates' effects."""

import numpy as np
import pandas as pd

from zoo.errors import counted
from zoo.models.base import Draws
from zoo.models.content import bounds_of, number, quantiles, with_interval
from zoo.models.headline import Result
from zoo.models.hiv.data import Panel
from zoo.models.level import level_text
from zoo.models.wording import compared, rate_effects

# The answer describes the effects of this many covariates.
MOST_EFFECTS = 2


def ranked_forecast(panel: Panel, forecast: pd.DataFrame) -> pd.DataFrame:
    """Sort a forecast of one period, highest first, and mark as `current` the areas with a count in the last period.

    An area that was last seen long ago often has only one freak count, so the current areas come first.
    """
    is_current = np.isin(np.arange(panel.n_units), panel.unit[panel.time == panel.time.max()])
    marked = forecast.assign(current=is_current)
    return marked.sort_values(["note", "current", "rate"], ascending=[True, False, False])


def _forecast_quantity(panel: Panel) -> str:
    return f"Forecast {panel.rate_name}, {panel.layout.future_time(0)}"


def forecast_results(panel: Panel, forecast: pd.DataFrame) -> list[Result]:
    """List the forecast rate of each current area, highest first. `zoo predict` gives the other areas too."""
    ranked = ranked_forecast(panel, forecast)
    return area_results(_forecast_quantity(panel), ranked[ranked["current"]].dropna(subset="rate"))


def area_results(quantity: str, areas: pd.DataFrame) -> list[Result]:
    """List the `rate` of each row by the area's name, with its id where two areas share a name."""
    names = areas["name"].mask(areas["name"].duplicated(keep=False), areas["name"] + " (" + areas["unit"] + ")")
    rates = bounds_of(areas, "rate").T
    return [Result.of_bounds(quantity, name, bounds) for name, bounds in zip(names, rates, strict=True)]


def effect_results(panel: Panel, draws: Draws) -> list[Result]:
    """List each covariate's rate ratio, or its odds ratio for binomial counts."""
    quantity = "Odds ratio" if panel.binomial else "Rate ratio"
    results = []
    for column in range(1, panel.x.shape[1]):
        term, size = compared(panel.design, panel.x, column)
        with np.errstate(over="ignore"):
            results.append(Result.of_bounds(quantity, term, np.exp(quantiles(size * draws["beta"][:, column]))))
    return results


def answer(panel: Panel, draws: Draws, results: pd.DataFrame) -> list[str]:
    """State the forecast of the next period, if there is one, and the first covariates' effects."""
    sentences = []
    forecast = results[results["quantity"] == _forecast_quantity(panel)]
    if len(forecast):
        sentences.append(_forecast_sentence(panel, forecast))

    subject = "the odds are" if panel.binomial else "the rate is"
    sentences += rate_effects(panel.design, panel.x, draws["beta"][:, 1:], subject)[:MOST_EFFECTS]
    if sentences:
        sentences[-1] += f" Ranges are {level_text()} credible intervals."
    return sentences


def _forecast_sentence(panel: Panel, forecast: pd.DataFrame) -> str:
    highest, lowest = (
        f"{with_interval(row['estimate'], row['lower'], row['upper'])} in {row['term']}"
        for row in (forecast.iloc[0], forecast.iloc[-1])
    )
    subject = f"The forecast {panel.rate_name} for {panel.layout.future_time(0)}"
    if len(forecast) == 1:
        return f"{subject} is {highest}."

    areas = counted(len(forecast), "area")
    if len(forecast) < panel.n_units:
        areas = f"the {areas} with a count in {panel.layout.periods.label(panel.time.max())}"
    median = number(forecast["estimate"].median())
    return f"{subject} ranges from {lowest} to {highest}. The median over {areas} is {median}."
