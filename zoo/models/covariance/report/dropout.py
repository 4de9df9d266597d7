"""The report's section on dropout that is not at random."""

import numpy as np
import pandas as pd

from zoo.errors import counted
from zoo.models.content import BLUE, GREY, ORANGE, AreaMap, Gallery, Listing, Plot, Section, canvas, number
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
    "The main analysis assumes that dropout is missing at random: a subject who left would have continued like other "
    "subjects in the same arm with the same earlier measurements. Under jump to reference, a treated subject loses the "
    "treatment's effect on leaving. Under copy reference, the subject is imputed as if always in the reference arm. "
    "Under copy increments, the subject keeps the effect gained so far, and gains no more. These three assumptions use "
    "the reference arm's covariance to predict the visits after dropout. Dropout from the reference arm, and visits "
    "missed before a subject's last visit, are always treated as missing at random."
)


def last_contrasts(dropout: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of dropout.csv at each arm's last time with a contrast, arm by arm."""
    last = dropout.dropna(subset="difference").groupby(["assumption", "group"], sort=False).tail(1)
    return last.iloc[np.argsort(pd.factorize(last["group"])[0], kind="stable")]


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
            f"The dropouts include {counted(never_measured, 'subject')} with no measurement at all, for whom every "
            "visit is imputed."
        )

    groups = tipping["group"].unique()
    plots: list[Plot | AreaMap] = [
        _tipping_plot(roles, tipping_curve(tipping, group, MAR)) for group in groups[:MOST_PLOTS]
    ]
    levels = list(shown_intervals())
    caption = (
        "The difference at the last visit, when a shift is added to the values imputed for the treated arm's dropouts. "
        f"A shift of 0 is missing at random. Shading shows the {' and '.join(levels)} "
        f"{'interval' if len(levels) == 1 else 'intervals'}. A dashed line marks the tipping point, if the "
        f"{level_text()} interval has one. See tipping.csv."
    )
    return [Section(_TITLE, [*blocks, _assumptions_listing(roles, last, tipping), Gallery(plots, caption)])]


def tipping_curve(tipping: pd.DataFrame, group: str, assumption: str) -> pd.DataFrame:
    """Return one arm's rows of tipping.csv under one assumption."""
    return tipping[(tipping["group"] == group) & (tipping["assumption"] == assumption)]


def _assumptions_listing(roles: dict[str, str], last: pd.DataFrame, tipping: pd.DataFrame) -> Listing:
    cells = Cells.resolving(last["sd"])
    tipping_columns = {level_text(): "tipping_point", "95%": "tipping_point_95"}
    rows = []
    for _, row in last[last["dropouts"] > 0].iterrows():
        points = tipping_curve(tipping, row["group"], row["assumption"]).iloc[0]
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
    columns = ["Groups", roles["time"], "Dropouts", "Assumption", *difference_headings(), tipping_heading]
    caption = (
        "The intervals follow Rubin's rules, so they are information-anchored: dropout costs about as much precision "
        "under each assumption as under missing at random. The tipping point is the shift in the dropouts' imputed "
        "values at which the interval first includes zero. It is 0 if the interval already includes zero. dropout.csv "
        "has every visit."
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
