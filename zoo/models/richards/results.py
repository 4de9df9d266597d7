"""The two tables that a run writes beside its summary."""

import numpy as np
import pandas as pd

from zoo.models.base import Draws
from zoo.models.content import intervals, named, quantiles
from zoo.models.richards.data import Series
from zoo.models.richards.numerics.curve import flat_time
from zoo.models.richards.numerics.state import THETAS


def milestones(series: Series, draws: Draws, shares: str) -> pd.DataFrame:
    """Each unit's final size, inflection and flat times: medians and 90% intervals, with times as the data spell them.

    Flat times are over the draws in which the curve rises; `share_not_rising` is the share of the others.
    """
    last = series.starts[1:] - 1
    columns = {"unit": series.units, "last_value": series.y[last]}
    columns |= intervals("final_size", draws["theta1"])
    times = {"inflection": draws["theta3"]}
    times |= {
        f"flat_{g}": flat_time(float(g), draws["theta2"], draws["theta3"], draws["xi"]) for g in shares.split(",")
    }
    for name, values in times.items():
        bounds = np.array(
            [quantiles(own[own == own]) if (own == own).any() else np.full(3, np.nan) for own in values.T]
        )
        columns |= named(name, [[series.clock.label(t) for t in column] for column in bounds.T])
    columns["share_not_rising"] = (draws["theta2"] <= 0).mean(axis=0)
    columns["note"] = np.where(
        series.rising() | ((draws["theta3"] > series.t[last]).mean(axis=0) > 0.5), "not yet bent", ""
    )
    return pd.DataFrame(columns)


def ranking(series: Series, draws: Draws) -> pd.DataFrame:
    """For each theta, the covariates by the size of their mean effect, with 90% intervals for effect and rank."""
    parts = []
    for k, name in enumerate(THETAS):
        beta = draws["beta"][:, k]
        ranks = np.abs(beta).argsort(axis=1)[:, ::-1].argsort(axis=1) + 1
        _, best, worst = quantiles(ranks)
        part = pd.DataFrame(
            {
                "parameter": name,
                "covariate": series.covariates,
                **intervals("beta", beta) | {"beta": beta.mean(axis=0)},
                "per_unit": beta.mean(axis=0) / series.x_scale,
                "chance_positive": (beta > 0).mean(axis=0),
                "rank_lower": np.floor(best).astype(int),
                "rank_upper": np.ceil(worst).astype(int),
            }
        ).sort_values("beta", key=np.abs, ascending=False)
        part.insert(1, "rank", np.arange(1, len(part) + 1))
        parts.append(part)
    return pd.concat(parts, ignore_index=True)
