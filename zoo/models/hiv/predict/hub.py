"""Weekly forecasts as a submission to a forecast hub, in the hubverse's format for quantiles."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.geography import states
from zoo.io.publishers.flusight import NATION
from zoo.models.base import Question
from zoo.models.content import WHOLE
from zoo.models.hiv.data import Panel
from zoo.models.hiv.data.calendar import is_weekly
from zoo.models.hiv.data.layout import Layout
from zoo.models.hiv.predict.future import Future
from zoo.models.hiv.predict.tables import draw_counts
from zoo.numerics.poisson import LARGEST_MEAN
from zoo.numerics.scores import WIS_LEVELS

# FluSight asks for horizons 0 to 3.
HUB_WEEKS = 4

# The fifty states and the District of Columbia.
N_STATES = 51


def require_weekly(layout: Layout) -> None:
    """Raise an `InputError` unless the periods are dates a week apart."""
    periods = layout.periods
    if periods.kind == "D" and is_weekly(periods):
        return

    if layout.n_periods == 1:
        problem = "this fit has only one period"
    else:
        problem = f"this fit's periods are {periods.label(0)}, {periods.label(1)} and so on"
    raise InputError(
        f"--hub needs weekly data, with dates seven days apart, but {problem}. --quantiles gives quantiles of any fit."
    )


def submission(
    panel: Panel,
    log_rates: Iterator[np.ndarray],
    future: Future,
    question: Question,
    are_states: bool,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Give quantiles of each area's count, and of the areas' sum, in the hub's columns.

    Parameters
    ----------
    panel : Panel
        Weekly data.
    log_rates : iterator of (draw, area) arrays
        The forecasts of one week after another.
    future : Future
    question : Question
        The name of the hub's target, and any quantiles in place of the usual 23.
    are_states : bool
        Whether the areas are US states, which the hub knows by their FIPS codes.
    rng : numpy.random.Generator

    Returns
    -------
    DataFrame
        A row for each location, week and quantile. ``attrs["warnings"]`` lists what the hub may not accept.
    """
    layout = panel.layout
    levels = np.array(question.quantiles or WIS_LEVELS)
    included = future.can_forecast.all(axis=1)
    if not included.any():
        raise InputError("No area has the population and covariates that a forecast needs. Give them with --data.")

    locations = np.array(states.codes(layout.units) if are_states else layout.units)[included].tolist()
    warnings = _warnings(layout, included, locations, are_states)
    adds_nation = NATION not in locations
    if adds_nation:
        locations.append(NATION)

    weeks = []
    for step, z in enumerate(log_rates):
        counts = draw_counts(panel, z, future.exposure[:, step], rng).counts[:, included]
        if adds_nation:
            counts = np.column_stack([counts, counts.sum(axis=1)])
        values = np.quantile(counts, levels, axis=0, method=WHOLE).clip(max=LARGEST_MEAN)
        columns = {
            "reference_date": layout.future_time(0),
            "target": question.hub,
            "horizon": step,
            "target_end_date": layout.future_time(step),
            "location": np.repeat(locations, len(levels)),
            "output_type": "quantile",
            "output_type_id": np.tile(levels, len(locations)),
            "value": values.T.ravel().round().astype(np.int64),
        }
        weeks.append(pd.DataFrame(columns))

    frame = pd.concat(weeks).sort_values("location", kind="stable", ignore_index=True)
    notes = [f"The data end on {layout.times[-1]}, so the reference date, at horizon 0, is {layout.future_time(0)}."]
    if adds_nation:
        notes.append(f"{NATION} is the sum of {counted(int(included.sum()), 'area')}, computed in each posterior draw.")
    frame.attrs = {"notes": [*notes, *future.notes], "warnings": warnings}
    return frame


def _warnings(layout: Layout, included: np.ndarray, locations: list[str], are_states: bool) -> list[str]:
    warnings = []
    if not included.all():
        names = listing(np.array(layout.names)[~included])
        warnings.append(f"The submission leaves out these areas, which have no population or covariates: {names}.")

    has_every_state = are_states and sum(code < states.FIRST_TERRITORY for code in locations) == N_STATES
    if NATION not in locations and not has_every_state:
        warnings.append(
            f"{NATION} is the sum of the {counted(len(locations), 'area')} here, and not of the fifty states and DC. "
            "Remove its rows unless those areas make up the hub's national total."
        )

    weekday = pd.Timestamp(layout.future_time(0)).day_name()
    if weekday != "Saturday":
        warnings.append(
            f"The submission's dates are {weekday}s, as in the data. CDC's hubs date a week by the Saturday that ends "
            "it."
        )
    return warnings
