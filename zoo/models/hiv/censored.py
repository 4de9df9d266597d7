"""Poisson counts, some known only to lie in a range, as a PyMC distribution."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.numerics.poisson import Counts

LARGEST_LOG = 40.0


def _logp(width: int, value: Any, eta: Any, low: Any, high: Any) -> Any:
    exact = (value < low) | (value > high)  # nan is neither
    count, k = pt.switch(exact, value, 0.0), low[..., None] + np.arange(width, dtype=float)
    terms = pt.switch(k <= pt.maximum(low, high)[..., None], k * eta[..., None] - pt.gammaln(k + 1), -np.inf)
    return pt.switch(exact, count * eta - pt.gammaln(count + 1), pt.logsumexp(terms, axis=-1)) - pt.exp(eta)


def _draw(eta: np.ndarray, low: np.ndarray, high: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    if not np.max(eta) < LARGEST_LOG:
        raise OverflowError(
            "A simulated count overflowed, because the prior allows vast rates. For prior predictive checks, build "
            "the model with prior={'preset': 'moderate'}."
        )
    return np.asarray(rng.poisson(np.exp(eta), size), dtype=float)


def censored_poisson(name: str, log_rate: Any, counts: Counts) -> Any:
    """Add the observed counts to the current model. A suppressed one is nan, and has the probability of its range.
    So has any other value in that range. Random draws are whole counts, with none suppressed."""
    return pm.CustomDist(
        name,
        log_rate + counts.offset,
        counts.low.astype(float),
        counts.high.astype(float),
        logp=partial(_logp, max(int((counts.high - counts.low).max()) + 1, 1)),
        random=_draw,
        class_name="CensoredPoisson",
        observed=pt.as_tensor(counts.value.copy()),  # PyMC would impute the nan of a plain array
        dims="cell",
    )
