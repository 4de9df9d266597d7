"""The figures of single fits and files that the manual quotes.

    python -m scripts.check_values DATA [NAME...]

DATA is the benchmark's folder of real data. Every fit is a default run with seed 1.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import zoo
from scripts.benchmark.cases import CASES
from scripts.mixed_models import mixed
from zoo.io.publishers import population
from zoo.models import lookup
from zoo.models.covariance.simulate import DESIGNS, sample
from zoo.workflow.inputs.request import gather

REML_ERRORS = np.array([1.074, 0.859, 0.690, 1.681])  # of the lung-function trial's contrasts, by nlme::gls


def _fit(model: str, data: Any, **settings: Any) -> zoo.Fit:
    return zoo.fit(model, data, seed=1, progress=False, **settings)


def glasgow(data: Path) -> Iterator[Any]:
    """docs/hiv-mixed.md"""
    settings = {"unit": "IZ", "covariates": "jsa + price + pm10", "effects": "interaction", "likelihood": "poisson"}
    names = ["beta[jsa]", "beta[price]", "beta[pm10]", "lam_interaction", "rho_interaction"]
    table, edges = (data / "glasgow" / name for name in ("pollutionhealthdata.csv", "adjacency_edges.csv"))
    for first in ("innovation", "stationary"):
        fit = _fit("hiv-mixed", table, adjacency=edges, first_period=first, **settings)
        yield fit.summary().loc[names, "mean"].rename(first)


def scotland(data: Path) -> Iterator[Any]:
    """docs/hiv-mixed.md"""
    settings = {"unit": "county.names", "adjacency": data / "areas" / "scotland.geojson", "covariates": "AFF"}
    for effects in ("none", "space"):
        fit = _fit("hiv-mixed", data / "areas" / "scotland.csv", effects=effects, **settings)
        yield fit.summary().loc["beta[AFF]", ["mean", "sd"]].rename(effects)


def lungs(data: Path) -> Iterator[Any]:
    """docs/grouped-covariance.md"""
    settings = {"response": "FEV1", "covariates": "RACE + SEX", "garp_prior": "common-flat"}
    contrasts = _fit("grouped-covariance", data / "longitudinal" / "fev.csv", **settings).tables()["contrasts"]
    width = contrasts["difference_upper"] - contrasts["difference_lower"]
    yield contrasts[["time", "difference"]].assign(width=width / (2 * stats.norm.ppf(0.95) * REML_ERRORS))


def antidepressant(data: Path) -> Iterator[Any]:
    """docs/grouped-covariance.md: the four assumptions, the Monte Carlo error of an interval's end, and subgroups."""
    path = data / "longitudinal" / "antidepressant_data.rda"
    settings: dict[str, Any] = {"response": "CHANGE", "group": "THERAPY", "covariates": "BASVAL*VISIT"}
    tables = _fit("grouped-covariance", path, garp_prior="common-flat", **settings).tables()
    yield tables["dropout"].groupby("assumption", sort=False).tail(1)
    yield tables["tipping"].query("delta == 2")

    by_sex = _fit("grouped-covariance", path, garp_prior="common-flat", subgroup="GENDER", **settings)
    yield by_sex.tables()["subgroups"].groupby("subgroup").tail(1)

    upper_ends = []
    for seed in range(10):
        fit = zoo.fit("grouped-covariance", path, seed=seed, progress=False, **settings)
        ends = fit.tables()["dropout"].groupby("assumption")["difference_upper"].last().to_dict()
        upper_ends.append(ends | {"draws": fit.summary().filter(like="difference[", axis=0)["eti90_ub"].iloc[-1]})
    yield pd.DataFrame(upper_ends).std()


def sharing(_: Path) -> Iterator[Any]:
    """docs/grouped-covariance.md: three groups of 150 that all have the covariance of A1's first."""
    data = sample(DESIGNS["A1"].covariance[[0, 0, 0]], [150] * 3, np.random.default_rng(1))
    yield _fit("grouped-covariance", data).tables()["sharing"].groupby("parameter")["probability_equal"].describe()


def countries(data: Path) -> Iterator[Any]:
    """docs/covid-richards.md: the backtest of the paper's model."""
    table, settings = CASES["richards"].read(data)
    with tempfile.TemporaryDirectory() as out:
        zoo.backtest("covid-richards", table, holdout=14, seed=1, out=out, no_report=True, progress=False, **settings)
        yield pd.read_csv(Path(out) / "horizons.csv").query("horizon == 14")


def populations(data: Path) -> Iterator[Any]:
    """docs/publishers.md: the printed rates that the derived populations give."""
    for release in ("AIDSVu_County_NewDX_20[01]?.xlsx", "AIDSVu_County_NewDX_202*.xlsx"):
        dataset = gather(lookup("hiv-svar"), sorted((data / "hiv" / "aidsvu").glob(release)), {}).dataset
        derivation = dataset.derivation
        assert derivation is not None
        years = dataset.table.numbers(dataset.roles["time"])
        is_last = years == years.max()
        earlier = dataset.table.take(np.flatnonzero(~is_last))
        last = dataset.table.take(np.flatnonzero(is_last))
        _, held_out = population.split(dataset, earlier, last)

        for name, table in (("fitted", dataset.table), ("held out", held_out)):
            columns = dataset.roles["response"], population.COLUMN, derivation["rate"]
            cases, people, rate = (pd.to_numeric(table.frame[column], errors="coerce") for column in columns)
            errors = (population.PER * cases / people - rate)[(cases > 0) & (rate > 0)].abs()
            yield f"{release}, {name}: {(errors <= 1).mean():.1%} of {len(errors):,}"


FIGURES = {
    figure.__name__: figure
    for figure in (glasgow, scotland, lungs, antidepressant, sharing, countries, populations, mixed)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", zoo.DataWarning)
    warnings.simplefilter("error", zoo.ConvergenceWarning)
    with pd.option_context("display.precision", 4, "display.width", 120, "display.max_columns", None):
        for name in sys.argv[2:] or FIGURES:
            print(f"{name}, in {FIGURES[name].__doc__}", *FIGURES[name](Path(sys.argv[1])), sep="\n", flush=True)
