"""Backtests of `covid-richards --robust`, as a row of the Markdown table in docs/covid-richards.md.

    python scripts/richards_backtest.py FILE FEWEST_CASES ORIGIN...

FILE is JHU's time_series_covid19_confirmed_global.csv, or has the columns country, date and cases. Each ORIGIN is a
date, and the countries are those that then had at least FEWEST_CASES.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import zoo
from zoo.workflow.scoring.forecasts import means

HORIZON = 14


def read_totals(file: str) -> pd.DataFrame:
    """Return the columns country, date and cases."""
    table = pd.read_csv(file)
    if "Country/Region" in table:
        wide = table.drop(columns=["Province/State", "Lat", "Long"]).groupby("Country/Region").sum()
        wide.columns = pd.to_datetime(wide.columns, format="%m/%d/%y")
        return wide.rename_axis(index="country", columns="date").stack().rename("cases").reset_index()
    return table.assign(date=pd.to_datetime(table["date"]))


def forecasts(totals: pd.DataFrame, fewest_cases: int, origin: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the forecasts of the totals, and those of the new cases, from one origin.

    The runs are long enough for the scores, but not to converge.
    """
    countries = totals.loc[(totals["date"] == origin) & (totals["cases"] >= fewest_cases), "country"]
    with tempfile.TemporaryDirectory() as out:
        zoo.backtest(
            "covid-richards",
            totals[totals["country"].isin(countries)],
            to=(origin + pd.Timedelta(days=HORIZON)).date(),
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
        of_totals = pd.read_csv(Path(out) / "forecasts.csv")
        of_new = pd.read_csv(Path(out) / "new_forecasts.csv")
    return of_totals[of_totals["horizon"] == HORIZON], of_new[of_new["horizon"] == HORIZON]


def beside_baseline(scores: pd.Series, form: str) -> str:
    """Return the model's score and the baseline's, with their ratio."""
    model = scores["model"]
    baseline = scores["last_week"]
    return f"{model:{form}} / {baseline:{form}} = {model / baseline:.2f}"


def main(file: str, fewest_cases: str, *origins: str) -> None:
    warnings.simplefilter("ignore")
    totals = read_totals(file)
    by_origin = [forecasts(totals, int(fewest_cases), pd.Timestamp(origin)) for origin in origins]
    of_totals, of_new = (pd.concat(frames) for frames in zip(*by_origin, strict=True))
    total_scores = means(of_totals, ["method"]).set_index("method")
    new_scores = means(of_new, ["method"]).set_index("method")

    of_model = of_new[of_new["method"] == "model"]
    cells = [
        f"{origins[0]} to {origins[-1]}",
        str(total_scores["n"]["model"]),
        beside_baseline(new_scores["wis"], ".3f"),
        beside_baseline(total_scores["median_error"], ".2%"),
        f"{new_scores['coverage90']['model']:.0%} / {new_scores['coverage90']['last_week']:.0%}",
        f"{np.exp((of_model['upper'] - of_model['lower']).median()):.1f}",
    ]
    print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
