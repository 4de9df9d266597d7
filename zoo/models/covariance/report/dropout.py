"""The sentences and the section on dropout that is not at random."""

import numpy as np
import pandas as pd

from zoo.errors import counted
from zoo.models.content import (
    BLUE,
    GREY,
    ORANGE,
    AreaMap,
    Gallery,
    Listing,
    Plot,
    Section,
    bounds_of,
    canvas,
    number,
    with_interval,
)
from zoo.models.covariance.data import Visits
from zoo.models.covariance.report.cells import Cells, difference_headings, shown_intervals
from zoo.models.covariance.results.imputation import COPY_INCREMENTS, COPY_REFERENCE, JUMP_TO_REFERENCE, MAR
from zoo.models.level import level_text

# Only this many arms get a plot. tipping.csv has them all.
MOST_PLOTS = 8

_TITLE = "If dropout is not at random"

_NAMES = {
    MAR: "Missing at random",
    JUMP_TO_REFERENCE: "Jump to reference",
    COPY_REFERENCE: "Copy reference",
    COPY_INCREMENTS: "Copy increments",
}

_EXPLANATION = (
    "Missing at random supposes that those who left would have gone on like others of their arm with the same past. "
    "Under jump to reference they lose the treatment's effect on leaving. Under copy reference they are imputed as if "
    "they had always been in the reference arm. Under copy increments they keep the effect that they had gained, and "
    "gain no more. In all three, the visits after dropout depend on the earlier ones by the reference arm's "
    "covariance. Dropout from the reference arm, and gaps before a subject's last visit, stay missing at random."
)


def last_contrasts(dropout: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of dropout.csv at each arm's last time with a contrast, arm by arm."""
    last = dropout.dropna(subset="difference").groupby(["assumption", "group"], sort=False).tail(1)
    return last.iloc[np.argsort(pd.factorize(last["group"])[0], kind="stable")]


def dropout_sentence(tables: dict[str, pd.DataFrame], group: str, name: str) -> list[str]:
    """Say how the last contrast of `group`, which is called `name`, stands if its dropout is not at random."""
    last = last_contrasts(tables["dropout"])
    row = last[(last["group"] == group) & (last["assumption"] == JUMP_TO_REFERENCE)].iloc[0]
    if not row["dropouts"]:
        return []

    sentence = (
        f"If the {counted(row['dropouts'], 'subject')} who left {name} lost the treatment's effect (jump to "
        f"reference), the difference is {with_interval(*bounds_of(row, 'difference'))}."
    )
    tipping_point = _curve(tables["tipping"], group, MAR)["tipping_point"].iloc[0]
    if tipping_point:
        direction = "higher" if tipping_point > 0 else "lower"
        sentence += (
            f" The interval under missing at random reaches zero if their values were {number(abs(tipping_point))} "
            f"{direction} than imputed."
        )
    return [sentence]


def dropout_sections(visits: Visits, roles: dict[str, str], tables: dict[str, pd.DataFrame]) -> list[Section]:
    """Return the section on the four assumptions and the tipping point, if anyone left an arm that is compared."""
    if "tipping" not in tables:
        return []
    tipping = tables["tipping"]
    last = last_contrasts(tables["dropout"])

    blocks: list[str | Listing | Gallery] = [_EXPLANATION]
    fitted = dict(zip(visits.arms.names, visits.arms.totals(visits.present)[:, 0], strict=True))
    never_measured = sum(row.subjects - fitted[row.group] for row in last.drop_duplicates("group").itertuples())
    if never_measured:
        blocks.append(
            f"Those who left include {counted(never_measured, 'subject')} with no measurement, whose every visit is "
            "imputed."
        )

    groups = tipping["group"].unique()
    plots: list[Plot | AreaMap] = [_tipping_plot(roles, _curve(tipping, group, MAR)) for group in groups[:MOST_PLOTS]]
    levels = list(shown_intervals())
    caption = (
        "The last contrast when a shift is added to the values that missing at random imputes after dropout from that "
        f"arm, with its {' and '.join(levels)} {'interval' if len(levels) == 1 else 'intervals'}. The dashed line is "
        f"the {level_text()} interval's tipping point. See tipping.csv."
    )
    return [Section(_TITLE, [*blocks, _assumptions_listing(roles, last, tipping), Gallery(plots, caption)])]


def _curve(tipping: pd.DataFrame, group: str, assumption: str) -> pd.DataFrame:
    return tipping[(tipping["group"] == group) & (tipping["assumption"] == assumption)]


def _assumptions_listing(roles: dict[str, str], last: pd.DataFrame, tipping: pd.DataFrame) -> Listing:
    cells = Cells.resolving(last["sd"])
    tipping_columns = {level_text(): "tipping_point", "95%": "tipping_point_95"}
    rows = []
    for _, row in last[last["dropouts"] > 0].iterrows():
        points = _curve(tipping, row["group"], row["assumption"]).iloc[0]
        rows.append(
            (
                f"{row['group']} v {row['reference']}",
                str(row["time"]),
                f"{row['dropouts']:,} of {row['subjects']:,}",
                _NAMES[row["assumption"]],
                *cells.difference(row, row["sd"]),
                "; ".join(number(points[column]) for column in tipping_columns.values()),
            )
        )
    tipping_heading = f"Tipping point, {'; '.join(tipping_columns)}"
    columns = ["Groups", roles["time"], "Left", "Assumption", *difference_headings(), tipping_heading]
    caption = (
        "The intervals are information-anchored, as Rubin's rules make them: each assumption loses about as much "
        "information to dropout as missing at random does. A tipping point is the shift of the dropouts' values at "
        "which an interval first includes zero, and is 0 if the interval already does. dropout.csv has every visit."
    )
    return Listing(pd.DataFrame(rows, columns=columns), caption)


def _tipping_plot(roles: dict[str, str], curve: pd.DataFrame) -> Plot:
    first = curve.iloc[0]
    delta = curve["delta"]
    figure, axes = canvas(f"{first['group']} v {first['reference']}", 4.6, 3.0)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.fill_between(delta, curve["lower_95"], curve["upper_95"], color=BLUE, alpha=0.12, linewidth=0)
    axes.fill_between(delta, curve["difference_lower"], curve["difference_upper"], color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(delta, curve["difference"], color=BLUE)
    if first["tipping_point"]:
        axes.axvline(first["tipping_point"], color=ORANGE, linestyle="--", linewidth=1)
    axes.set(xlabel=f"Shift in {roles['response']} after dropout", ylabel="Difference", xlim=(delta.min(), delta.max()))
    return Plot(figure, f"The last contrast of {first['group']} against a shift in its dropouts' values")
