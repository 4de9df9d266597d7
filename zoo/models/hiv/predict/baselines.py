"""The simple forecasts of log rates that a model has to beat."""

import numpy as np
import pandas as pd

# method -> weight of the newest value
BASELINES = {"last_value": 1.0, "ewma": 0.35}


def baseline(z: np.ndarray, weight: float, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """The forecast for each area, and an SD for each horizon: the root mean square of the method's own
    errors that far ahead in the training data, or as far ahead as those data reach."""
    level = pd.DataFrame(z.T).ewm(alpha=weight, adjust=False).mean().to_numpy().T  # old values fade across a gap too
    sd = np.zeros(horizon)
    for h in range(1, horizon + 1):
        errors = (z[:, h:] - level[:, :-h]).ravel()
        errors = errors[~np.isnan(errors)]
        sd[h - 1] = np.sqrt(np.mean(errors**2)) if len(errors) else sd[max(h - 2, 0)]
    return level[:, -1], sd
