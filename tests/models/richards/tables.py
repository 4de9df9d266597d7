"""Small inputs that several of these tests share."""

import numpy as np
import pandas as pd

from zoo.models import lookup
from zoo.models.richards.curve import richards_curve

SPEC = lookup("covid-richards")


def dates(count, first="2020-03-01"):
    return pd.date_range(first, periods=count).strftime("%Y-%m-%d")


def long_table(values, times):
    """The (unit, time) values as the columns time, unit and y."""
    return pd.DataFrame(values.T).assign(time=times).melt("time", var_name="unit", value_name="y")


def three_countries():
    """Country a has levelled off and has one correction, b still doubles, and c has no cases."""
    cases = {"a": [1, 3, 9, 20, 31, 30, 38, 40], "b": [1, 2, 4, 8, 16, 32, 64, 128], "c": [0] * 8}
    return pd.DataFrame({"date": dates(8), **cases}).melt("date", var_name="country", value_name="cases")


def plate(rng, blank=0.15, wells=8):
    """Logistic growth at the rate 0.6, read every half hour for a day."""
    t = np.arange(49) / 2
    curves = richards_curve(t, rng.normal(1, 0.1, (wells, 1)), 0.6, rng.normal(10, 0.5, (wells, 1)), 1.0)
    return long_table(blank + curves + rng.normal(0, 0.01, curves.shape), t)
