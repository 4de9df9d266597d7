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
    header, rows = ["Method"], {}
    for region, states in REGIONS.items():
        for model, option, value in FITS:
            settings = {"join": covariates, "covariates": "pct_poverty + pct_uninsured + gini", option: value}
            scores = zoo.backtest(model, cases, where={"state": states}, to=2015, seed=1, **settings)  # type: ignore[arg-type]
            for row in scores.itertuples():
                cell = f"{row.mse:.3f} / {row.crps:.3f} / {row.coverage90:.0%}"
                name = BASELINES.get(row.method, f"`{model} --{option} {value}`")
                failed = row.method == "model" and "converged" in scores
                rows[name, region] = "not converged" if failed else cell
        header.append(f"{region} ({scores['n'].iloc[0]})")
    names = sorted(dict.fromkeys(name for name, _ in rows), key=lambda name: name in BASELINES.values())
    lines = [header, ["---"] * len(header), *([name, *(rows[name, region] for region in REGIONS)] for name in names)]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines))


if __name__ == "__main__":
    main(*sys.argv[1:])
