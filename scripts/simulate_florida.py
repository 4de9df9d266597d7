"""Write the area models' default examples: counts that suit each paper's model, on the counties of `florida`.

python scripts/simulate_florida.py

The counties, years, populations and covariates are those of `florida_simulated.csv`. The counts of `steady` are drawn
from `hiv-svar`, and those of `shifting` from `hiv-mixed`. The infection is so common that no count is suppressed. The
counts describe no real county.
"""

from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

import zoo
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.data.panel import DEFAULT_PER
from zoo.models.hiv.svar.simulate import residuals
from zoo.numerics.leroux import LerouxPrecision, draw_grid

DATA = Path(__file__).resolve().parents[1] / "data"

# The true parameters. The rate is that of a county with 18% in poverty and 20% uninsured.
TYPICAL_RATE = 450.0
POVERTY_EFFECT = 0.05
UNINSURED_EFFECT = 0.02
SIGMA2 = 1.2
TAU2 = 0.5
LAM = 0.9

# Each variance of `hiv-mixed` is near the mode of its default prior.
EFFECT_VARIANCE = 0.3
RHO_INTERACTION = 0.95

# The whole state's rate then changes by about 8% a year.
RHO_TIME = 0.99


def florida() -> tuple[pd.DataFrame, LerouxPrecision, np.ndarray]:
    """Return the table, the counties' graph, and the (county, year) counts that the regression alone expects."""
    frame = pd.read_csv(DATA / "florida_simulated.csv", dtype={"fips": str})
    graph = cast(AreaModel, zoo.build("hiv-svar", frame, likelihood="poisson", suppressed="0-4")).graph

    effects = POVERTY_EFFECT * (frame["pct_poverty"] - 18) + UNINSURED_EFFECT * (frame["pct_uninsured"] - 20)
    expected = TYPICAL_RATE * np.exp(effects) * frame["population"] / DEFAULT_PER
    return frame, graph, expected.to_numpy().reshape(graph.n, -1)


def with_cases(frame: pd.DataFrame, expected: np.ndarray, noise: np.ndarray) -> pd.DataFrame:
    """Add noise to the log rates. A cell's variance is that of `noise` over its expected count."""
    cases = expected * np.exp(noise / np.sqrt(expected))
    return frame.assign(cases=cases.round().astype(int).ravel(), status="observed")


def steady(rng: np.random.Generator) -> pd.DataFrame:
    """Draw each county's log rates as a regression plus an AR(1) series, whose persistence varies in space."""
    frame, graph, expected = florida()
    return with_cases(frame, expected, residuals(graph.draw(TAU2, LAM, rng), SIGMA2, expected.shape[1], rng))


def shifting(rng: np.random.Generator) -> pd.DataFrame:
    """Draw the log rates as a regression plus the effects of the year, the county and their interaction."""
    frame, graph, expected = florida()
    years = expected.shape[1]
    alpha = draw_grid(LerouxPrecision(1, np.empty((0, 2))), years, EFFECT_VARIANCE, RHO_TIME, 0.0, rng)
    phi = graph.draw(EFFECT_VARIANCE, LAM, rng)[:, None]
    delta = draw_grid(graph, years, EFFECT_VARIANCE, RHO_INTERACTION, LAM, rng)
    return with_cases(frame, expected * np.exp(alpha + phi + delta), rng.normal(0, np.sqrt(SIGMA2), expected.shape))


if __name__ == "__main__":
    for example in (steady, shifting):
        example(np.random.default_rng(2018)).to_csv(DATA / f"{example.__name__}_simulated.csv", index=False)
