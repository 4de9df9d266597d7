"""A backtest's scored forecasts, and the tables of their mean scores.

A backtest may score several things, such as areas and their totals. The response itself has the empty name.
"""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from zoo.models.level import DEFAULT_LEVEL

_RESPONSE_FILES = ("forecasts.csv", "origins.csv", "horizons.csv", "scores.csv")


def file_names(names: list[str]) -> list[str]:
    """List the files of a backtest that scores the things with these names."""
    files: list[str] = []
    for name in names:
        files += (f"{name}_forecasts.csv", f"{name}_scores.csv") if name else _RESPONSE_FILES
    return files


def coverage_column(level: float) -> str:
    """Name the share of outcomes inside the intervals of this level, as `coverage90`."""
    return f"coverage{100 * level:g}"


def means(forecasts: pd.DataFrame, keys: list[str], level: float = DEFAULT_LEVEL) -> pd.DataFrame:
    """Average the scores of forecasts.

    Parameters
    ----------
    forecasts : pd.DataFrame
        A row for each forecast. A row with no `observed` value counts towards the Brier score alone.
    keys : list of str
        The columns to group by.
    level : float
        The probability of the forecasts' intervals.

    Returns
    -------
    pd.DataFrame
        The keys, `n`, `mse`, `crps` and the coverage, and any further scores and doubts that the forecasts have.
    """
    observed = forecasts[forecasts["observed"].notna()]
    observed_groups = observed.assign(
        mse=(observed["forecast"] - observed["observed"]) ** 2,
        coverage=observed["observed"].between(observed["lower"], observed["upper"]),
    ).groupby(keys, sort=False)
    all_groups = forecasts.groupby(keys, sort=False)

    scores = observed_groups[["mse", "crps", "coverage"]].mean(skipna=False)
    scores = scores.rename(columns={"coverage": coverage_column(level)})
    scores.insert(0, "n", observed_groups.size())
    if "brier" in forecasts:
        scores = scores.assign(n_brier=all_groups["brier"].count(), brier=all_groups["brier"].mean())
    for name in ("wis", "log_wis"):
        if name in forecasts:
            scores[name] = observed_groups[name].mean()
    if "relative_error" in forecasts:
        scores["median_error"] = observed_groups["relative_error"].median()

    doubts = [column for column in ("simulated", "converged") if column in forecasts]
    return scores.join(all_groups[doubts].first()).reset_index()


@dataclass(frozen=True)
class Scored:
    """The forecasts of all origins, by the name of what is scored, the notes on them, and their intervals' level."""

    forecasts: dict[str, pd.DataFrame]
    notes: list[str]
    level: float

    @classmethod
    def of(cls, by_origin: dict[Any, dict[str, pd.DataFrame]], level: float) -> Self:
        """Stack the forecasts of several origins."""
        frames_by_name: dict[str, list[pd.DataFrame]] = {}
        notes: list[str] = []
        for origin, frames in by_origin.items():
            for name, frame in frames.items():
                frames_by_name.setdefault(name, []).append(frame.assign(origin=origin))
                notes += frame.attrs.get("notes", [])

        forecasts = {name: pd.concat(frames, ignore_index=True) for name, frames in frames_by_name.items()}
        return cls(forecasts, list(dict.fromkeys(notes)), level)

    def means(self, name: str, keys: list[str]) -> pd.DataFrame:
        """Average the scores of the forecasts of `name`, by the columns `keys`."""
        return means(self.forecasts[name], keys, self.level)

    @property
    def scores(self) -> pd.DataFrame:
        """Each method's mean scores for the response, with the notes in `attrs`."""
        scores = self.means("", ["method"])
        scores.attrs["notes"] = self.notes
        return scores

    def by_horizon(self, name: str) -> pd.DataFrame:
        """Give each method's mean scores at each horizon."""
        return self.means(name, ["method", "horizon"]).sort_values("horizon", kind="stable")

    def files(self) -> dict[str, pd.DataFrame]:
        """Give every table to write, by file name."""
        files: dict[str, pd.DataFrame] = {}
        for name, forecasts in self.forecasts.items():
            if name:
                tables = [forecasts, self.by_horizon(name)]
            else:
                tables = [forecasts, self.means(name, ["origin", "method"]), self.by_horizon(name), self.scores]
            files.update(zip(file_names([name]), tables, strict=True))
        return files
