"""The policy's effect, as an economist would quote it."""

import numpy as np
import pandas as pd

from zoo.io.tables.table import as_text
from zoo.models.base import Draws
from zoo.models.content import bounds_of, number, quantiles, span
from zoo.models.panel.data import Counts
from zoo.models.panel.data.timing import switch
from zoo.models.wording import contrast

MOST_TERMS = 3
_WHY_APART = "Neither interval holds the other's estimate. The model also compares units with one another"
_CHANGES = ", and weighs changes from one period to the next most"


def percent(log_ratios: np.ndarray) -> str:
    """From the rows of `quantiles`: '-4.1% (-7.0% to +1.2%)'."""
    middle, lower, upper = (f"{'+' * bool(value > 0)}{number(value)}%" for value in 100 * np.expm1(log_ratios))
    return f"{middle} ({lower} to {upper})"


def answer(counts: Counts, response: str, draws: Draws, tables: dict[str, pd.DataFrame]) -> list[str]:
    assert counts.policy is not None
    policy, total = counts.policy, tables["counterfactual"].iloc[0]
    absent = f"{policy.column} = {as_text(policy.without)}"
    effects, classical = [], []
    for j in policy.columns(counts.x)[:MOST_TERMS]:
        where, step = contrast(counts.design, counts.x, j)
        if switch(policy, counts.x) is not None:
            change = counts.x[:, j] - policy.x[:, j]
            where, step = (
                f"With {policy.column}, against {absent}",
                change[np.abs(change).argmax()] * counts.design.scale[j],
            )
        mean = " on average over the treated rows" * ("event_effect" in draws)
        effects.append(
            f"{where}, the rate of {response} changes by {percent(quantiles(step * draws['beta'][:, j - 1]))}{mean}."
        )
        classical.append(_classical(tables["fixed_effects"].iloc[j - 1], counts.design.labels[j].text, step))
        if "event_effect" not in draws and _disagree(tables["fixed_effects"].iloc[j - 1], draws["beta"][:, j - 1]):
            classical.append(_WHY_APART + _CHANGES * ("rho_cell" in draws) + ". Quote both.")
    difference = bounds_of(total, "difference").astype(float)
    sign, word = (-1, "averted") if difference[0] < 0 else (1, "gained")
    middle, *ends = sign * difference
    counted = f"In all, {number(middle)} were {word} ({span(*sorted(ends))}), against {absent} throughout."
    doubt = " The data do not settle the direction." * bool(ends[0] * ends[1] < 0)
    return [" ".join([*effects, counted]) + doubt, "Ranges are 90% intervals. " + " ".join(classical)]


def _disagree(row: pd.Series, beta: np.ndarray) -> bool:
    middle, lower, upper = quantiles(beta)
    return not (lower <= row["effect"] <= upper) and (middle < row["effect_lower"] or middle > row["effect_upper"])


def _classical(row: pd.Series, name: str, step: float) -> str:
    if np.isnan(row["se"]):
        return f"Two-way fixed effects give no estimate for {name}."
    middle, *ends = step * bounds_of(row, "effect").astype(float)
    return (
        f"Two-way fixed effects, clustered by unit, give {percent(np.array([middle, *sorted(ends)]))}: a coefficient "
        f"of {number(row['effect'], 4)} for {name}, with standard error {number(row['se'], 4)}."
    )
