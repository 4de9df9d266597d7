"""The terms that the options add to the appendix's model, and the log mean of the fitted rows."""

from typing import Any

import numpy as np

from zoo.latent import AR1Series, Correlation, Precision
from zoo.models.base import Draws
from zoo.models.panel.data import PanelData
from zoo.models.panel.event_study import EventStudy
from zoo.models.spec import Options, Priors
from zoo.numerics.spans import Spans

ALL_ROWS = slice(None)


def precision(kind: str, priors: Priors, start: float, **kwargs: Any) -> Precision:
    """Return the hyperparameter `<kind>_precision`. `start` is a rough guess, from which its mode is sought."""
    shape = priors["precision_shape"]
    rate = priors["precision_rate"]
    return Precision(f"{kind}_precision", shape, rate, starts=(start,), **kwargs)


class PanelTerms:
    """The structure of the model for one data set, which the samplers, the predictions and the checks share.

    Attributes
    ----------
    data : PanelData
    errors : str
        "none", "independent" or "persistent".
    persistent_errors : AR1Series or None
    event_study : EventStudy or None
    has_period_walk : bool
        Whether the period effects are a random walk, rather than exchangeable.
    """

    def __init__(self, data: PanelData, options: Options, priors: Priors) -> None:
        self.data = data
        self.errors: str = options["errors"]
        self.event_study = EventStudy(data, priors) if options["event_study"] else None
        self.has_period_walk = self.errors == "persistent" or self.event_study is not None

        self.persistent_errors: AR1Series | None = None
        if self.errors == "persistent":
            spans = Spans.covering(data.unit, data.date)
            self.persistent_errors = AR1Series(
                "cell_effect",
                spans=spans,
                index=spans.cell(data.unit, data.date),
                scale=precision("cell", priors, start=50.0),
                rho=Correlation("rho_cell", starts=(0.7,)),
                dims="cell",
            )

    @property
    def coords(self) -> dict[str, Any]:
        """The coordinates of the PyMC model."""
        data = self.data
        coords = {"term": data.design.names, "unit": data.units, "time": data.times, "row": data.row_labels()}
        if self.event_study is not None:
            coords |= self.event_study.coords

        if self.persistent_errors is not None:
            spans = self.persistent_errors.spans
            periods = data.periods
            times = [periods.label(date) for date in range(data.calendar[-1] + 1)]
            cells = zip(spans.series, spans.time, strict=True)
            coords["cell"] = [f"{data.units[unit]} {times[date]}" for unit, date in cells]

        if len(data.design.names) > 1:
            coords["covariate"] = data.design.names[1:]
        return coords

    def log_mean(self, draws: Draws, rows: slice = ALL_ROWS, *, with_errors: bool) -> np.ndarray:
        """Return the log of the expected count of fitted rows, as a (draw, row) array."""
        data = self.data
        effects = draws["unit_level"][:, data.unit[rows]] + draws["time_level"][:, data.time[rows]]
        if self.event_study is not None:
            effects += self.event_study.fitted_effects(draws, rows)

        if with_errors and self.errors == "independent":
            effects += draws["cell_effect"][:, rows]
        elif with_errors and self.persistent_errors is not None:
            effects += draws["cell_effect"][:, self.persistent_errors.index[rows]]
        return np.log(data.exposure[rows]) + draws["coefficient"] @ data.x[rows].T + effects
