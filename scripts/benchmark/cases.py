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

# A table, and the keywords of `zoo.build` that describe its columns.
type Input = tuple[pd.DataFrame, dict[str, Any]]


@dataclass(frozen=True)
class Case:
    """One model on one data set.

    Attributes
    ----------
    model, title : str
    read : callable
        Reads the data, given the benchmark's data folder.
    peers : dict
        The time limit in seconds of each peer that is run, by its name in `peers.PEERS`.
    settings : dict
        Further keywords of `zoo.build`.
    draws : int, optional
        The draws of `gibbs`, where its default run is so short that starting up would dominate the time.
    paper_seconds : float
        The time limit of `paper`, or 0 if it is not run.
    copies : int
        The number of copies of the data that are fitted together.
    remark : str
        A note for the table's column of peers.
    """

    model: str
    title: str
    read: Callable[[Path], Input]
    peers: dict[str, float]
    settings: dict[str, Any] = field(default_factory=dict)
    draws: int | None = None
    paper_seconds: float = 10
    copies: int = 1
    remark: str = ""

    def build(self, folder: Path) -> Model:
        data, settings = self.read(folder)
        if self.copies > 1:
            data, settings = self._copied(data, settings)
        return zoo.build(self.model, data, **settings | self.settings)

    def _copied(self, data: pd.DataFrame, settings: dict[str, Any]) -> Input:
        """Repeat the data under new ids. Each copy of a map is a separate component of the graph."""
        unit = settings["unit"]
        prefixes = [f"{copy}-" for copy in range(self.copies)]
        if self.model.startswith("hiv"):
            panel = zoo.build(self.model, data, **settings).panel  # type: ignore[attr-defined]
            edges = np.array(panel.layout.units, dtype=object)[panel.edges]
            settings = settings | {"adjacency": pd.DataFrame(np.vstack([prefix + edges for prefix in prefixes]))}

        data = pd.concat([data.assign(**{unit: prefix + data[unit].astype(str)}) for prefix in prefixes])
        if self.model == "grouped-covariance":
            # Exact copies of a few subjects would have a singular covariance.
            data["y"] += np.random.default_rng(1).normal(0.0, 3.0, len(data))
        return data, settings


def _counties(folder: Path) -> Input:
    cases = pd.read_csv(folder / "hiv" / "hiv_county_2008_2015.csv", dtype={"fips": str})
    covariates = pd.read_csv(folder / "hiv" / "county_covariates_2014.csv", dtype={"fips": str})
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
    formula = "+".join(f"`{name}`" for name in covariates.columns[1:])
    return long, {"unit": "Country", "time": "day", "covariates": formula}


def _traffic(folder: Path) -> Input:
    settings = {"unit": "state", "response": "fatal", "exposure": "pop", "covariates": "beertax"}
    return pd.read_csv(folder / "panel" / "fatalities.csv"), settings


def _ohio(folder: Path) -> Input:
    return pd.read_csv(folder / "binary" / "ohio.csv"), {"unit": "id", "covariates": "age + smoke"}


def _blues(folder: Path) -> Input:
    return pd.read_csv(folder / "longitudinal" / "btheb.csv"), {"unit": "id"}


def _robust(case: Case, peers: dict[str, float], draws: int | None = None) -> Case:
    """Return the case under --robust, which `paper` cannot sample."""
    title = f"{case.title}, `--robust`"
    return replace(case, title=title, settings={"robust": True}, peers=peers, draws=draws, paper_seconds=0)


def _with_trend(case: Case, peers: dict[str, float]) -> Case:
    """Return the case under the form of an area model's --robust that the peers implement."""
    title = f"{case.title}, `--robust --trend`"
    return replace(_robust(case, peers), title=title, settings={"robust": True, "trend": True})


def _tenfold(case: Case, peers: dict[str, float] | None = None, paper_seconds: float = 0) -> Case:
    title = f"{case.title}, ten times"
    return replace(case, title=title, copies=10, draws=None, peers=peers or {}, paper_seconds=paper_seconds)


_florida = partial(_state, "FL")
_maryland = partial(_state, "MD")

_SVAR = Case("hiv-svar", "Florida", _florida, peers={"model.pymc": 60, "non-centred": 60, "eigenbasis": 60}, draws=6000)
_MIXED = Case("hiv-mixed", "Florida", _florida, peers={"non-centred": 360, "eigenbasis": 360})
_RICHARDS = Case("covid-richards", "40 countries", _countries, peers={"non-centred": 240, "marginal": 360})
_PANEL = Case("poisson-panel", "Traffic deaths", _traffic, peers={"zero-sum": 20, "whitened": 20}, draws=10_000)
_OHIO = Case(
    "binary-mixture", "Ohio, L = 3", _ohio, peers={"non-centred": 480, "quadrature": 120}, settings={"components": 3}
)
_BLUES = Case(
    "grouped-covariance",
    "Beat the Blues",
    _blues,
    peers={"labels": 300},
    paper_seconds=30,
    remark="NUTS cannot apply: the labels cannot be summed out",
)

TENFOLD = {
    "svar-x10": _tenfold(_SVAR, {"centred": 60}),
    "mixed-x10": _tenfold(_MIXED),
    "richards-x10": _tenfold(_RICHARDS),
    "panel-x10": _tenfold(_PANEL, {"zero-sum": 60, "whitened": 30}),
    "ohio-3-x10": _tenfold(_OHIO),
    "blues-x10": _tenfold(_BLUES, paper_seconds=15),
}
LARGE = {"mixed-us": Case("hiv-mixed", "US counties", _counties, peers={}, paper_seconds=0)} | TENFOLD
CASES = {
    "svar": _SVAR,
    "svar-robust": _with_trend(_SVAR, {"non-centred": 480}),
    "svar-us": Case("hiv-svar", "US counties", _counties, peers={}, paper_seconds=0),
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
