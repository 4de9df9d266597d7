"""The data sets of the benchmark, and how long the other samplers may run on each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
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
    peers: tuple[str, ...]  # the parameterisations that are run: see `peers.PEERS`
    seconds: float  # for a peer
    settings: dict[str, Any] = field(default_factory=dict)
    draws: int | None = None  # for `gibbs`, where its default run is so short that starting up would dominate
    copies: int = 1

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


def _florida(folder: Path) -> Input:
    data, settings = _counties(folder)
    return data[data["state"] == "FL"], settings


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


CASES = {
    "svar": Case("hiv-svar", "Florida", _florida, ("eigenbasis",), 4, draws=6000),
    "svar-us": Case("hiv-svar", "US counties", _counties, ("centred",), 100),
    "mixed": Case("hiv-mixed", "Florida", _florida, ("eigenbasis", "marginal"), 75),
    "mixed-us": Case("hiv-mixed", "US counties", _counties, ("eigenbasis",), 100),
    "richards": Case("covid-richards", "40 countries", _countries, ("marginal",), 100),
    "panel": Case("poisson-panel", "Traffic deaths", _traffic, ("whitened", "zero-sum"), 2, draws=10_000),
    "ohio-1": Case("binary-mixture", "Ohio, L = 1", _ohio, ("quadrature", "non-centred"), 4, {"components": 1}, 4000),
    "ohio-3": Case("binary-mixture", "Ohio, L = 3", _ohio, ("quadrature",), 15, {"components": 3}),
    "blues": Case("grouped-covariance", "Beat the Blues", _blues, ("labels",), 60),
}


def _tenfold(name: str, seconds: float, *peers: str) -> Case:
    case = CASES[name]
    return replace(case, title=f"{case.title}, ten times", copies=10, draws=None, seconds=seconds, peers=peers)


CASES |= {
    "svar-x10": _tenfold("svar", 31, "centred"),
    "mixed-x10": _tenfold("mixed", 60, "eigenbasis"),
    "richards-x10": _tenfold("richards", 60, "marginal"),
    "panel-x10": _tenfold("panel", 12, "whitened"),
    "ohio-3-x10": _tenfold("ohio-3", 31, "quadrature"),
    "blues-x10": _tenfold("blues", 40, "labels"),
}
