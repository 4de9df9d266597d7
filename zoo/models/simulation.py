"""What a model's `simulate` returns."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Simulation:
    """Simulated data, with the parameters that made them.

    Attributes
    ----------
    data : pd.DataFrame
    truth : dict
        The true values, labelled as the rows of a summary are.
    settings : dict
        The roles and covariates with which to fit the data.
    files : dict of pd.DataFrame
        Other inputs, by keyword, such as `adjacency`.
    """

    data: pd.DataFrame
    truth: dict[str, float]
    settings: dict[str, Any]
    files: dict[str, pd.DataFrame] = field(default_factory=dict)
