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

AHEAD, FEWEST = 14, 20_000


def forecasts(file: str, cases: pd.DataFrame, day: int) -> list[pd.DataFrame]:
    """Of the totals, and of what is new. The runs are long enough for the scores, but not to converge."""
    last, countries = pd.Timestamp(cases.columns[day + AHEAD - 1]).date(), cases.index[cases.iloc[:, day - 1] > FEWEST]
    with tempfile.TemporaryDirectory() as out:
        zoo.backtest(
            "covid-richards",
            file,
            where={"country": list(countries)},
            to=last,
            holdout=AHEAD,
            robust=True,
            chains=2,
            draws=400,
            cores=1,
            seed=1,
            out=out,
            no_report=True,
            progress=False,
        )
        return [pd.read_csv(Path(out) / f"{name}forecasts.csv").query(f"horizon == {AHEAD}") for name in ("", "new_")]


def main(file: str, *days: str) -> None:
    warnings.simplefilter("ignore")
    cases = pd.read_csv(file).drop(columns=["Province/State", "Lat", "Long"]).groupby("Country/Region").sum()
    found = [forecasts(file, cases, int(day)) for day in days]
    total, new = (means(pd.concat(own), ["method"]).set_index("method") for own in zip(*found, strict=True))
    cells = [
        ", ".join(days),
        total["n"]["model"],
        f"{total['median_error']['model']:.2%} / {total['median_error']['last_week']:.2%}",
        f"{new['crps']['model']:.3f} / {new['crps']['last_week']:.3f}",
        f"{total['coverage90']['model']:.0%} / {total['coverage90']['last_week']:.0%}",
    ]
    print(f"| {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
