"""Write the area models' default example: counts that suit the paper's model, on the counties of `florida`.

python scripts/simulate_steady.py

The counties, years, populations and covariates are those of `florida_simulated.csv`. The counts are drawn from
`hiv-svar` itself, for an infection so common that none is small enough to suppress. They describe no real county.
"""

from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

import zoo
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.data.panel import DEFAULT_PER
from zoo.models.hiv.svar.simulate import residuals

DATA = Path(__file__).resolve().parents[1] / "data"

# The true parameters. The rate is that of a county with 18% in poverty and 20% uninsured.
TYPICAL_RATE = 450.0
POVERTY_EFFECT = 0.05
UNINSURED_EFFECT = 0.02
SIGMA2 = 1.2
TAU2 = 0.5
LAM = 0.9


def steady(rng: np.random.Generator) -> pd.DataFrame:
    """Draw each county's log rates as a regression plus an AR(1) series, whose persistence varies in space."""
    frame = pd.read_csv(DATA / "florida_simulated.csv", dtype={"fips": str})
    graph = cast(AreaModel, zoo.build("hiv-svar", frame, likelihood="poisson", suppressed="0-4")).graph
    shape = frame["fips"].nunique(), frame["year"].nunique()

    effects = POVERTY_EFFECT * (frame["pct_poverty"] - 18) + UNINSURED_EFFECT * (frame["pct_uninsured"] - 20)
    expected = TYPICAL_RATE * np.exp(effects) * frame["population"] / DEFAULT_PER
    expected = expected.to_numpy().reshape(shape)

    # A cell's variance is sigma2 over its expected count.
    series = residuals(graph.draw(TAU2, LAM, rng), SIGMA2, shape[1], rng)
    cases = expected * np.exp(series / np.sqrt(expected))
    return frame.assign(cases=cases.round().astype(int).ravel(), status="observed")


if __name__ == "__main__":
    steady(np.random.default_rng(2018)).to_csv(DATA / "steady_simulated.csv", index=False)
