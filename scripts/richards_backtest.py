"""Backtests of `covid-richards --robust`, as a row of the Markdown table in docs/covid-richards.md.

    python scripts/richards_backtest.py time_series_covid19_confirmed_global.csv DAY...

Each DAY is an origin, and 22 January 2020 is day 1. The countries are those that then had over 20,000 cases.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import zoo
from zoo.workflow.scoring.forecasts import means

HORIZON = 14
FEWEST_CASES = 20_000


def forecasts(file: str, cases: pd.DataFrame, day: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the forecasts of the totals, and those of the new cases, from one origin.

    The runs are long enough for the scores, but not to converge.
    """
    last_date = pd.Timestamp(cases.columns[day + HORIZON - 1]).date()
    countries = cases.index[cases.iloc[:, day - 1] > FEWEST_CASES]
    with tempfile.TemporaryDirectory() as out:
        zoo.backtest(
            "covid-richards",
            file,
            where={"country": list(countries)},
            to=last_date,
            holdout=HORIZON,
            robust=True,
            chains=2,
            draws=400,
            cores=1,
            seed=1,
            out=out,
            no_report=True,
            progress=False,
        )
        totals = pd.read_csv(Path(out) / "forecasts.csv")
        new = pd.read_csv(Path(out) / "new_forecasts.csv")
    return totals[totals["horizon"] == HORIZON], new[new["horizon"] == HORIZON]


def main(file: str, *days: str) -> None:
    warnings.simplefilter("ignore")
    cases = pd.read_csv(file).drop(columns=["Province/State", "Lat", "Long"]).groupby("Country/Region").sum()
    totals_by_origin, new_by_origin = zip(*(forecasts(file, cases, int(day)) for day in days), strict=True)
    total = means(pd.concat(totals_by_origin), ["method"]).set_index("method")
    new = means(pd.concat(new_by_origin), ["method"]).set_index("method")

    cells = [
        ", ".join(days),
        str(total["n"]["model"]),
        f"{total['median_error']['model']:.2%} / {total['median_error']['last_week']:.2%}",
        f"{new['crps']['model']:.3f} / {new['crps']['last_week']:.3f}",
        f"{total['coverage90']['model']:.0%} / {total['coverage90']['last_week']:.0%}",
    ]
    print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
