"""The report's sections on the effects, the event study and the counterfactual."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from zoo.io.tables.spelling import as_text
from zoo.models.base import Draws
from zoo.models.content import BLUE, GREY, Gallery, Listing, Plot, Section, bounds_of, canvas, estimate, with_interval
from zoo.models.level import level_text
from zoo.models.panel.data import PanelData
from zoo.models.panel.report.headline import effect_sentences, percent
from zoo.models.panel.report.variation import variation_section
from zoo.models.wording import chance_positive

# A rate ratio near 1 gets enough significant digits to resolve its posterior SD, within these bounds.
FEWEST_DIGITS = 3
MOST_DIGITS = 9


def sections(
    data: PanelData, response: str, draws: Draws, tables: dict[str, pd.DataFrame], prior_rate: float
) -> list[Section]:
    """Return the model's own sections. `prior_rate` is the rate of the precisions' gamma prior."""
    result = []
    if "fixed_effects" in tables:
        result.append(_effects_section(data, response, draws, tables["fixed_effects"]))
    if "event_study" in tables and data.adoption is not None:
        result.append(_event_study_section(tables["event_study"], data.adoption.anticipation))
    if "counterfactual" in tables:
        result.append(_counterfactual_section(tables["counterfactual"], response))
    result.append(variation_section(data, draws, prior_rate))
    return result


def _effects_section(data: PanelData, response: str, draws: Draws, fixed_effects: pd.DataFrame) -> Section:
    rows = []
    for j, classical_bounds in enumerate(bounds_of(fixed_effects, "effect").T):
        beta = draws["beta"][:, j]
        digits = int(np.clip(2 - np.log10(beta.std()), FEWEST_DIGITS, MOST_DIGITS))
        classical = "none" if np.isnan(classical_bounds).any() else with_interval(*classical_bounds)
        row = {
            "Covariate": data.design.labels[j + 1].text,
            "Rate ratio per unit increase": estimate(draws["rate_ratio"][:, j], digits),
            "On the log scale": estimate(beta),
            "Probability of an increase": chance_positive(beta),
            "Fixed effects, clustered": classical,
        }
        rows.append(row)
    caption = (
        f"Posterior medians with {level_text()} credible intervals. Each effect is adjusted for the unit, the period "
        "and the other covariates. An effect is causal only if nothing else changed at the same time in the same "
        "units. The last column is the two-way fixed-effects Poisson estimate on the log scale, with standard errors "
        f"clustered by {'unit' if data.clusters is None else data.clusters.column}."
    )

    averaged_column = data.adoption.switch.column if data.adoption and "event_effect" in draws else None
    paragraphs = []
    for column, beta in enumerate(draws["beta"].T, start=1):
        effect = effect_sentences(data, column, beta, response, is_average=column == averaged_column)
        paragraphs.append(" ".join([effect, *_caveats(data, column)]))
    return Section("Effects", [*paragraphs, Listing(pd.DataFrame(rows), caption)])


def _caveats(data: PanelData, column: int) -> list[str]:
    """Return sentences on what limits the estimate of one coefficient."""
    caveats = []
    if data.is_separating[column]:
        caveats.append("This covariate separates the zero counts, so the size of its effect comes from the prior.")

    values = data.x[:, column]
    for group, noun in ((data.unit, "unit"), (data.time, "period")):
        _, first_row = np.unique(group, return_index=True)
        if np.allclose(values, values[first_row][group]):
            caveats.append(f"This covariate never changes within a {noun}, so its effect compares different {noun}s.")
    return caveats


def _event_study_section(table: pd.DataFrame, anticipation: int) -> Section:
    before = table[table["since"] < -anticipation]
    after = table[table["since"] >= -anticipation]

    figure, axes = canvas("Effect by periods since adoption", width=6.4, height=3.2)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.axvline(-0.5, color=GREY, linewidth=0.8, linestyle="--")
    for part, colour in ((before, GREY), (after, BLUE)):
        axes.vlines(part["since"], part["effect_lower"], part["effect_upper"], color=colour)
        axes.plot(part["since"], part["effect"], "o", color=colour, markersize=4)
    axes.set(xlabel="Periods since adoption", ylabel="Effect on the log rate")
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    caption = (
        f"Blue points are the policy's effect at each period since adoption, with {level_text()} intervals, averaged "
        "over the adoption cohorts that were observed for that long. Grey points are the periods before adoption, "
        "estimated from untreated rows alone. They should be near zero if trends were parallel. A point without an "
        "interval is a reference period."
    )
    if anticipation:
        caption += " Blue points before adoption are the periods that --anticipation counts as treated."

    changes = {
        "Periods since adoption": after["since"].to_numpy(),
        "Change in the rate": [percent(bounds) for bounds in bounds_of(after, "effect").T],
        "Rows": [f"{rows:,}" for rows in after["rows"]],
    }
    return Section("Event study", [Gallery([Plot(figure, "The event study")], caption), Listing(pd.DataFrame(changes))])


def _counterfactual_section(table: pd.DataFrame, response: str) -> Section:
    total = table.iloc[0]
    policy = total["policy"]
    without = as_text(total["without"])
    text = (
        f"With {policy} as it was ({total['as_observed']}), the expected total of {response} over all units and "
        f"periods is {_shown(total, 'with_policy')}. Had {policy} been {without} throughout, it would have been "
        f"{_shown(total, 'without_policy')}. The difference is {_shown(total, 'difference')}."
    )
    if total["difference_lower"] < 0 < total["difference_upper"]:
        text += " The interval includes zero, so the direction is uncertain."

    units = table.iloc[1:]
    affected = units[(units["difference_lower"] != 0) | (units["difference_upper"] != 0)]
    rows = []
    for _, unit in affected.sort_values("difference", key=np.abs, ascending=False).iterrows():
        expected = [_shown(unit, name) for name in ("with_policy", "without_policy", "difference")]
        rows.append([unit["unit"], f"{unit['observed']:,.0f}", *expected])
    by_unit = pd.DataFrame(rows, columns=["Unit", "Observed", "Expected with", "Expected without", "Difference"])
    caption = (
        f"Expected counts with {policy} as observed, and without the policy ({policy} = {without}). The table lists "
        f"the {len(affected):,} of {len(units):,} units in which they differ. counterfactual.csv has every unit."
    )
    return Section("With and without the policy", [text, Listing(by_unit, caption)])


def _shown(row: pd.Series, name: str) -> str:
    """Write the named estimate in a row of the counterfactual, with its interval."""
    return with_interval(*bounds_of(row, name))
