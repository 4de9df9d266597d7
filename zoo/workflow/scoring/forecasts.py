"""A backtest's scored forecasts, and the tables of their means."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

_MAIN = ("forecasts.csv", "origins.csv", "horizons.csv", "scores.csv")


def file_names(names: list[str]) -> list[str]:
    return [file for name in names for file in ((f"{name}_forecasts.csv", f"{name}_scores.csv") if name else _MAIN)]


def means(forecasts: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Rows with no `observed` value are there for their `brier` score alone."""
    scored = forecasts[forecasts["observed"].notna()]
    each = scored.assign(
        mse=(scored["forecast"] - scored["observed"]) ** 2,
        coverage90=scored["observed"].between(scored["lower"], scored["upper"]),
    ).groupby(keys, sort=False)
    found = pd.concat([each.size().rename("n"), each[["mse", "crps", "coverage90"]].mean(skipna=False)], axis=1)
    if "relative_error" in forecasts:
        found = found.assign(median_error=each["relative_error"].median())
    each = forecasts.groupby(keys, sort=False)
    if "brier" in forecasts:
        found = found.assign(n_brier=each["brier"].count(), brier=each["brier"].mean())
    return found.join(each[[name for name in ("simulated", "converged") if name in forecasts]].first()).reset_index()


@dataclass(frozen=True)
class Scored:
    forecasts: dict[str, pd.DataFrame]  # by the name of what is scored, which is empty for the response itself
    notes: list[str]

    @classmethod
    def of(cls, by_origin: dict[Any, dict[str, pd.DataFrame]]) -> "Scored":
        parts, notes = dict[str, list[pd.DataFrame]](), list[str]()
        for origin, frames in by_origin.items():
            for name, frame in frames.items():
                parts.setdefault(name, []).append(frame.assign(origin=origin))
                notes += frame.attrs.get("notes", [])
        return cls({name: pd.concat(own, ignore_index=True) for name, own in parts.items()}, [*dict.fromkeys(notes)])

    @property
    def scores(self) -> pd.DataFrame:
        """One row for each method."""
        scores = means(self.forecasts[""], ["method"])
        scores.attrs["notes"] = self.notes
        return scores

    def by_horizon(self, name: str) -> pd.DataFrame:
        return means(self.forecasts[name], ["method", "horizon"]).sort_values("horizon", kind="stable")

    def files(self) -> dict[str, pd.DataFrame]:
        tables = []
        for name, own in self.forecasts.items():
            by_horizon = self.by_horizon(name)
            tables += [own, by_horizon] if name else [own, means(own, ["origin", "method"]), by_horizon, self.scores]
        return dict(zip(file_names([*self.forecasts]), tables, strict=True))
