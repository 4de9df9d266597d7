"""What a model's `simulate` returns."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Simulation:
    data: pd.DataFrame
    truth: dict[str, float]  # labelled as the rows of a summary are
    settings: dict[str, Any]  # the roles and covariates with which to fit it
    files: dict[str, pd.DataFrame] = field(default_factory=dict)  # other inputs, by setting: `adjacency`
