"""Small tables, and a way to read them as a fit would, for the tests of what is guessed about the input."""

import numpy as np
import pandas as pd

from zoo.models import lookup
from zoo.workflow.inputs.request import gather


def request_for(data, model="poisson-panel", **keywords):
    return gather(lookup(model), data, keywords)


def read(data, model="poisson-panel", **keywords):
    return request_for(data, model, **keywords).dataset


def counts(units="ABCDEF", times=range(2015, 2021), unit="area", time="year", seed=0):
    """Make Poisson counts at a rate of 1 in 1,000, with a row for each unit and time."""
    frame = pd.MultiIndex.from_product([list(units), list(times)], names=[unit, time]).to_frame(index=False)
    population = 50_000 + 1_000 * np.arange(len(frame))
    return frame.assign(cases=np.random.default_rng(seed).poisson(population / 1000), population=population)


def trial(visits, subjects=12):
    """Make a trial of two arms, in which each subject's rows list the visits in this order."""
    frame = pd.MultiIndex.from_product([range(subjects), visits], names=["id", "visit"]).to_frame(index=False)
    scores = np.random.default_rng(0).normal(20, 2, len(frame)).round(1)
    return frame.assign(arm=np.where(frame["id"] % 2, "b", "a"), score=scores)


def only_warning(dataset):
    (warning,) = dataset.warnings
    return warning
