"""Sentences about coefficients that several models' reports share."""

import numpy as np

from zoo.io.formula import Design
from zoo.models.content import number, quantiles


def _percent(change: float) -> str:
    return f"{number(abs(change), 2)}% {'higher' if change >= 0 else 'lower'}"


def chance_positive(draws: np.ndarray) -> str:
    positive = np.mean(draws > 0)
    return "over 99%" if positive > 0.99 else "under 1%" if positive < 0.01 else f"{positive:.0%}"


def contrast(design: Design, x: np.ndarray, j: int) -> tuple[str, float]:
    """A natural comparison for column j of the design, and its size: one for an indicator, or else one SD."""
    raw, name = x[:, j] * design.scale[j] + design.centre[j], design.names[j]
    if np.allclose(raw * (1 - raw), 0, atol=1e-9):
        return f"Where {name} is 1 rather than 0", 1.0
    return f"Where {name} is higher by {number(design.scale[j])} (one standard deviation)", design.scale[j]


def rate_effects(design: Design, x: np.ndarray, beta: np.ndarray, subject: str = "the rate is") -> list[str]:
    """A sentence for each covariate, from draws of effects on a log scale that leave out the intercept."""
    sentences = []
    for j, draws in enumerate(beta.T, start=1):
        where, step = contrast(design, x, j)
        median, lower, upper = 100 * np.expm1(quantiles(draws * step))
        doubt = "" if lower * upper > 0 else " The data do not settle the direction."
        sentences.append(f"{where}, {subject} {_percent(median)} ({_percent(lower)} to {_percent(upper)}).{doubt}")
    return sentences
