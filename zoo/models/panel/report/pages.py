"""The report's sections on the effects, the event study and the counterfactual."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from zoo.io.tables.table import as_text
from zoo.models.base import Draws
from zoo.models.content import BLUE, GREY, Gallery, Listing, Plot, Section, bounds_of, canvas, estimate, with_interval
from zoo.models.level import level_text
from zoo.models.panel.data import PanelData
from zoo.models.panel.report.headline import percent
from zoo.models.panel.report.variation import variation_section
from zoo.models.wording import chance_positive, rate_effects

# A rate ratio near 1 gets enough significant digits to resolve its posterior SD, within these bounds.
FEWEST_DIGITS = 3
MOST_DIGITS = 9


def sections(
    data: PanelData, response: str, draws: Draws, tables: dict[str, pd.DataFrame], prior_rate: float
) -> list[Section]:
    """Return the model's own sections. `prior_rate` is the rate of the precisions' gamma prior."""
    result = []
    if "fixed_effects" in tables:
        result.append(_effects_section(data, draws, tables["fixed_effects"]))
    if "event_study" in tables and data.adoption is not None:
        result.append(_event_study_section(tables["event_study"], data.adoption.anticipation))
    if "counterfactual" in tables:
        result.append(_counterfactual_section(tables["counterfactual"], response))
    result.append(variation_section(data, draws, prior_rate))
    return result


def _effects_section(data: PanelData, draws: Draws, fixed_effects: pd.DataFrame) -> Section:
    rows = []
    for j, classical_bounds in enumerate(bounds_of(fixed_effects, "effect").T):
        beta = draws["beta"][:, j]
        digits = int(np.clip(2 - np.log10(beta.std()), FEWEST_DIGITS, MOST_DIGITS))
        classical = "none" if np.isnan(classical_bounds).any() else with_interval(*classical_bounds)
        row = {
            "Covariate": data.design.labels[j + 1].text,
            "Rate ratio for one more": estimate(draws["rate_ratio"][:, j], digits),
            "On the log scale": estimate(beta),
            "Chance it raises the rate": chance_positive(beta),
            "Fixed effects, clustered": classical,
        }
        rows.append(row)
    caption = (
        f"A figure is the posterior median, and the range is its {level_text()} credible interval. Each effect "
        "allows for the unit, the period and the other covariates. It is causal only if nothing else changed along "
        "with it. The last column is the two-way fixed-effects Poisson estimate on the log scale, with errors "
        f"clustered by {'unit' if data.clusters is None else data.clusters.column}."
    )

    # A policy that is a share is described from 0 to 1, as an indicator is.
    x = data.x.copy()
    switch = data.policy.switch if data.policy else None
    if switch is not None and switch.is_share:
        x[:, switch.column] = np.where(switch.dose(x) > 0, switch.on, switch.off)

    paragraphs = []
    for column, sentence in enumerate(rate_effects(data.design, x, draws["beta"]), start=1):
        paragraphs.append(" ".join([sentence, *_caveats(data, column)]))
    return Section("Effects", [*paragraphs, Listing(pd.DataFrame(rows), caption)])


def _caveats(data: PanelData, column: int) -> list[str]:
    """Return sentences on what limits the estimate of one coefficient."""
    caveats = []
    if data.is_separating[column]:
        caveats.append("Every count on one side of it is zero, so the size of this comes from the prior.")

    values = data.x[:, column]
    for group, noun in ((data.unit, "unit"), (data.time, "period")):
        _, first_row = np.unique(group, return_index=True)
        if np.allclose(values, values[first_row][group]):
            caveats.append(f"It never changes within a {noun}, so this compares different {noun}s.")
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
        f"Blue: the effect, averaged over the cohorts seen that long after adoption, with {level_text()} intervals. "
        "Grey: the periods before, estimated from untreated rows alone. They should lie about zero. A point with no "
        "interval is a reference."
    )
    if anticipation:
        caption += " The blue points before adoption are those of --anticipation."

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
        text += " The data do not settle its direction."

    units = table.iloc[1:]
    affected = units[(units["difference_lower"] != 0) | (units["difference_upper"] != 0)]
    rows = []
    for _, unit in affected.sort_values("difference", key=np.abs, ascending=False).iterrows():
        expected = [_shown(unit, name) for name in ("with_policy", "without_policy", "difference")]
        rows.append([unit["unit"], f"{unit['observed']:,.0f}", *expected])
    by_unit = pd.DataFrame(rows, columns=["Unit", "Observed", "Expected with", "Expected without", "Difference"])
    caption = (
        f"With is {policy} as it was, and without is {policy} = {without}. The two differ in {len(affected):,} of the "
        f"{len(units):,} units. counterfactual.csv has them all."
    )
    return Section("With and without the policy", [text, Listing(by_unit, caption)])


def _shown(row: pd.Series, name: str) -> str:
    """Write the named estimate in a row of the counterfactual, with its interval."""
    return with_interval(*bounds_of(row, name))
