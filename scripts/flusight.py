"""Forecasts of influenza admissions against FluSight's, as the Markdown table of docs/surveillance.md.

    python -m scripts.flusight DATA OUT [--every 3] [--first 0] [--model hiv-svar]

DATA holds each weekly version of the admissions (admissions_as_reported.csv.gz), the final counts
(admissions_final.csv), the hub's locations.csv, and the scores of its teams' forecasts (hub_scores.csv.gz). Each fit
is a default run under --robust, and sees one version alone. What is in OUT already is not fitted again.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import zoo
from zoo.numerics.scores import WIS_LEVELS, score_count_quantiles

ENSEMBLE = "FluSight-ensemble"
CELL = ["as_of", "location", "target_end_date"]


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype={"location": str})


def submission(model: str, version: pd.DataFrame, locations: pd.DataFrame) -> pd.DataFrame:
    """Fit one version of the data, and return the submission with the fit's two verdicts."""
    fit = zoo.fit(model, [version.drop(columns="as_of"), locations], robust=True, seed=1, cores=1, progress=False)
    failed = fit.checks.query("passed == 'no'")["check"]
    return fit.predict(hub="wk inc flu hosp").assign(converged=fit.converged, failed=" & ".join(failed))


def scores_of(quantiles: pd.DataFrame, final: pd.DataFrame) -> pd.DataFrame:
    """Score each place and week of some submissions against the final counts."""
    by_level = quantiles.pivot_table(index=CELL, columns="output_type_id", values="value")
    counts = final.rename(columns={"date": "target_end_date"}).dropna()
    cells = by_level.index.to_frame(index=False).merge(counts)
    by_level = by_level.loc[pd.MultiIndex.from_frame(cells[CELL])]
    assert by_level.shape[1] == len(WIS_LEVELS)

    observed = cells["value"].to_numpy()
    covered = (by_level[0.05].to_numpy() <= observed) & (observed <= by_level[0.95].to_numpy())
    return cells[CELL].assign(**score_count_quantiles(by_level.to_numpy().T, observed), covered=covered)


def print_table(ours: pd.DataFrame, teams: pd.DataFrame) -> None:
    """Print the scores of each season as multiples of the ensemble's, on the cells that both forecast."""
    both = ours.merge(teams[teams["team"] == ENSEMBLE], on=CELL, suffixes=("", "_ensemble"))
    first_year = (pd.to_datetime(both["as_of"]) - pd.DateOffset(months=7)).dt.year
    seasons = {f"{year}-{(year + 1) % 100}": cells for year, cells in both.groupby(first_year)}

    print("| Season | Weeks | WIS | WIS of logs | Worst week | 90% intervals cover | The ensemble's cover |")
    print("|---" * 7 + "|")
    for season, cells in (seasons | {"Both": both}).items():
        by_week = cells.groupby("as_of")[["wis", "wis_ensemble"]].sum()
        ratios = [cells[score].sum() / cells[f"{score}_ensemble"].sum() for score in ("wis", "log_wis")]
        ratios.append((by_week["wis"] / by_week["wis_ensemble"]).max())
        shares = [f"{cells[column].astype(float).mean():.0%}" for column in ("covered", "covered_ensemble")]
        print(f"| {season} | {len(by_week)} | {' | '.join([*(f'{ratio:.2f}' for ratio in ratios), *shares])} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--every", type=int, default=3)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--model", default="hiv-svar")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    versions = read(arguments.data / "admissions_as_reported.csv.gz")
    locations = read(arguments.data / "locations.csv")
    teams = read(arguments.data / "hub_scores.csv.gz")
    weeks = sorted(set(teams.loc[teams["team"] == ENSEMBLE, "as_of"]))[arguments.first :: arguments.every]
    arguments.out.mkdir(parents=True, exist_ok=True)

    submissions = []
    for week in weeks:
        path = arguments.out / f"{arguments.model}-{week}.csv"
        if not path.exists():
            submission(arguments.model, versions[versions["as_of"] == week], locations).to_csv(path, index=False)
        submissions.append(read(path).assign(as_of=week))

    quantiles = pd.concat(submissions)
    print_table(scores_of(quantiles, read(arguments.data / "admissions_final.csv")), teams)
    verdicts = quantiles.drop_duplicates("as_of")
    print(f"\n{verdicts['converged'].sum()} of {len(verdicts)} fits converged. Failed checks:")
    print(verdicts["failed"].value_counts().to_string())


if __name__ == "__main__":
    main()
