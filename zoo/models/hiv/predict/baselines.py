"""The simple forecasts that a model has to beat: the last value, and an exponentially weighted moving average."""

import numpy as np
import pandas as pd

# The weight that each method gives to the newest value.
BASELINES = {"last_value": 1.0, "ewma": 0.35}


def baseline(z: np.ndarray, weight: float, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Forecast series by exponential smoothing. Old values fade across a gap too.

    Parameters
    ----------
    z : (series, period) array
        The history, with nan in gaps.
    weight : float
        The weight of the newest value.
    horizon : int

    Returns
    -------
    mean : (series,) array
    sd : (horizon,) array
        The root mean square of the method's errors that far ahead within the history, or as far ahead as it reaches.
    """
    level = pd.DataFrame(z.T).ewm(alpha=weight, adjust=False).mean().to_numpy().T
    sds = []
    sd = 0.0
    for ahead in range(1, horizon + 1):
        errors = (z[:, ahead:] - level[:, :-ahead]).ravel()
        errors = errors[~np.isnan(errors)]
        if len(errors):
            sd = np.sqrt(np.mean(errors**2))
        sds.append(sd)
    return level[:, -1], np.array(sds)
