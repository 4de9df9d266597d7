"""The backtest of every area model in three regions, as the Markdown table in docs/hiv.md.

    python scripts/hiv_backtest.py CASES.csv COVARIATES.csv

CASES has fips, state, year, cases and population for 2008-2015; COVARIATES has fips and the three below.
"""

import sys
import warnings

import zoo
from zoo.models.hiv.mixed.spec import SUBSETS
from zoo.models.hiv.svar.spec import RHO_FORMS

REGIONS = {"Florida": "FL", "California": "CA", "North-east": "CT,MA,ME,NH,NJ,NY,PA,RI,VT"}
FITS = [
    *(("hiv-svar", "rho", form) for form in RHO_FORMS),
    ("hiv-svar", "weights", "observed"),
    *(("hiv-mixed", "effects", effects) for effects in SUBSETS),
]
BASELINES = {"last_value": "Last value", "ewma": "Exponentially weighted mean"}


def main(cases: str, covariates: str) -> None:
    warnings.simplefilter("ignore", zoo.DataWarning)
    header = ["Method"]
    cells: dict[str, dict[str, str]] = {}  # By method, and then by region.
    for region, states in REGIONS.items():
        for model, option, value in FITS:
            settings = {"join": covariates, "covariates": "pct_poverty + pct_uninsured + gini", option: value}
            scores = zoo.backtest(model, cases, where={"state": states}, to=2015, seed=1, **settings)  # type: ignore[arg-type]
            for row in scores.itertuples():
                method = BASELINES.get(row.method, f"`{model} --{option} {value}`")
                text = f"{row.mse:.3f} / {row.crps:.3f} / {row.coverage90:.0%}"
                if row.method == "model" and "converged" in scores:  # That column appears only after a failure.
                    text = "not converged"
                cells.setdefault(method, {})[region] = text
        header.append(f"{region} ({scores['n'].iloc[0]})")

    lines = [header, ["---"] * len(header)]
    for method in sorted(cells, key=lambda name: name in BASELINES.values()):
        lines.append([method, *(cells[method][region] for region in REGIONS)])
    for line in lines:
        print(f"| {' | '.join(line)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
