"""The data sets of the benchmark, and how long the other samplers may run on each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import zoo
from zoo.models.base import Model

type Input = tuple[pd.DataFrame, dict[str, Any]]


@dataclass(frozen=True)
class Case:
    model: str
    title: str
    read: Callable[[Path], Input]
    peers: dict[str, float]  # the most seconds for each one that is run: see `peers.PEERS`
    settings: dict[str, Any] = field(default_factory=dict)
    draws: int | None = None  # for `gibbs`, where its default run is so short that starting up would dominate
    paper: float = 10  # the most seconds for `paper`, which is not run if they are 0
    copies: int = 1
    remark: str = ""

    def build(self, folder: Path) -> Model:
        data, settings = self.read(folder)
        if self.copies > 1:
            data, settings = self._copied(data, settings)
        return zoo.build(self.model, data, **settings | self.settings)

    def _copied(self, data: pd.DataFrame, settings: dict[str, Any]) -> Input:
        """The data several times over, under new ids. A map becomes as many maps, which do not touch."""
        unit, tags = settings["unit"], [f"{k}-" for k in range(self.copies)]
        if self.model.startswith("hiv"):
            panel = zoo.build(self.model, data, **settings).panel  # type: ignore[attr-defined]
            edges = np.array(panel.layout.units, dtype=object)[panel.edges]
            settings = settings | {"adjacency": pd.DataFrame(np.vstack([tag + edges for tag in tags]))}
        data = pd.concat([data.assign(**{unit: tag + data[unit].astype(str)}) for tag in tags])
        if self.model == "grouped-covariance":  # exact copies of a few subjects have a singular covariance
            data["y"] += np.random.default_rng(1).normal(0.0, 3.0, len(data))
        return data, settings


def _counties(folder: Path) -> Input:
    cases, covariates = (
        pd.read_csv(folder / "hiv" / name, dtype={"fips": str})
        for name in ("hiv_county_2008_2015.csv", "county_covariates_2014.csv")
    )
    names = ["pct_poverty", "pct_uninsured", "gini"]
    return cases.merge(covariates[["fips", *names]], how="left"), {"unit": "fips", "covariates": "+".join(names)}


def _state(code: str, folder: Path) -> Input:
    data, settings = _counties(folder)
    return data[data["state"] == code], settings


def _countries(folder: Path) -> Input:
    wide = pd.read_csv(folder / "covid" / "bhrm_time_series.csv", index_col="country_region").drop(columns="i")
    wide.columns = pd.RangeIndex(1, wide.shape[1] + 1, name="day")
    covariates = pd.read_csv(folder / "covid" / "bhrm_design_matrix.csv").drop(columns="i")
    long = wide.rename_axis("Country").stack().rename("cases").reset_index().merge(covariates)
    return long, {"unit": "Country", "time": "day", "covariates": "+".join(f"`{x}`" for x in covariates.columns[1:])}


def _traffic(folder: Path) -> Input:
    settings = {"unit": "state", "response": "fatal", "exposure": "pop", "covariates": "beertax"}
    return pd.read_csv(folder / "panel" / "fatalities.csv"), settings


def _ohio(folder: Path) -> Input:
    return pd.read_csv(folder / "binary" / "ohio.csv"), {"unit": "id", "covariates": "age + smoke"}


def _blues(folder: Path) -> Input:
    return pd.read_csv(folder / "longitudinal" / "btheb.csv"), {"unit": "id"}


def _robust(case: Case, peers: dict[str, float], draws: int | None = None) -> Case:
    return replace(
        case, title=f"{case.title}, `--robust`", settings={"robust": True}, peers=peers, draws=draws, paper=0
    )


def _with_trend(case: Case, peers: dict[str, float]) -> Case:
    """The form of an area model's --robust that the peers implement."""
    title = f"{case.title}, `--robust --trend`"
    return replace(_robust(case, peers), title=title, settings={"robust": True, "trend": True})


def _tenfold(case: Case, peers: dict[str, float] | None = None, paper: float = 0) -> Case:
    return replace(case, title=f"{case.title}, ten times", copies=10, draws=None, peers=peers or {}, paper=paper)


_florida, _maryland = partial(_state, "FL"), partial(_state, "MD")
_SVAR = Case("hiv-svar", "Florida", _florida, {"model.pymc": 60, "non-centred": 60, "eigenbasis": 60}, draws=6000)
_MIXED = Case("hiv-mixed", "Florida", _florida, {"non-centred": 360, "eigenbasis": 360})
_RICHARDS = Case("covid-richards", "40 countries", _countries, {"non-centred": 240, "marginal": 360})
_PANEL = Case("poisson-panel", "Traffic deaths", _traffic, {"zero-sum": 20, "whitened": 20}, draws=10_000)
_OHIO = Case("binary-mixture", "Ohio, L = 3", _ohio, {"non-centred": 480, "quadrature": 120}, {"components": 3})
_NO_NUTS = "NUTS cannot apply: the labels cannot be summed out"
_BLUES = Case("grouped-covariance", "Beat the Blues", _blues, {"labels": 300}, paper=30, remark=_NO_NUTS)

TENFOLD = {
    "svar-x10": _tenfold(_SVAR, {"centred": 60}),
    "mixed-x10": _tenfold(_MIXED),
    "richards-x10": _tenfold(_RICHARDS),
    "panel-x10": _tenfold(_PANEL, {"zero-sum": 60, "whitened": 30}),
    "ohio-3-x10": _tenfold(_OHIO),
    "blues-x10": _tenfold(_BLUES, paper=15),
}
LARGE = {"mixed-us": Case("hiv-mixed", "US counties", _counties, {}, paper=0)} | TENFOLD
CASES = {
    "svar": _SVAR,
    "svar-robust": _with_trend(_SVAR, {"non-centred": 480}),
    "svar-us": Case("hiv-svar", "US counties", _counties, {}, paper=0),
    "mixed-md": replace(
        _MIXED, title="Maryland", read=_maryland, peers={"non-centred": 240, "marginal": 120}, draws=2000
    ),
    "mixed": _MIXED,
    "mixed-robust": _with_trend(_MIXED, {"non-centred": 360, "eigenbasis": 360}),
    "richards": _RICHARDS,
    "richards-robust": _robust(_RICHARDS, {"non-centred": 300}),
    "panel": _PANEL,
    "panel-robust": _robust(_PANEL, {"zero-sum": 120, "low-rank": 120}, draws=2000),
    "ohio-1": replace(_OHIO, title="Ohio, L = 1", settings={"components": 1}, draws=4000),
    "ohio-3": _OHIO,
    "blues": _BLUES,
} | LARGE
