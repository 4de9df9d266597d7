"""Names of coefficients, and sentences about them, that several models' reports share."""

import re

import numpy as np

from zoo.io.formulas.design import Design
from zoo.models.content import number, quantiles


def readable(text: str, *designs: Design) -> str:
    """`text` with each stored name of a column of the `designs` as a person would write it.

    It may be the name alone, a quantity or a sentence: 'beta[C(arm)[T.TRT]]' becomes 'beta[arm: TRT v PBO]'. Use it
    for prose, figures and tables that are shown; coords, summaries and CSV files keep the stored names.
    `design.labels[j].text` is the same for column j, and `Model.readable` knows a model's designs.
    """
    shown = {name: label.text for own in designs for name, label in zip(own.names, own.labels, strict=True)}
    if not (present := sorted((name for name in shown if name in text), key=len, reverse=True)):
        return text
    return re.sub(rf"(?<!\w)(?:{'|'.join(map(re.escape, present))})(?!\w)", lambda found: shown[found[0]], text)


def _percent(change: float) -> str:
    return f"{number(abs(change), 2)}% {'higher' if change >= 0 else 'lower'}"


def chance_positive(draws: np.ndarray) -> str:
    return chance_in_words(float(np.mean(draws > 0)))


def chance_in_words(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def contrast(design: Design, x: np.ndarray, j: int) -> tuple[str, float]:
    """A natural comparison for column j of the design, and its size: one for an indicator, or else one SD."""
    raw, (name, condition) = x[:, j] * design.scale[j] + design.centre[j], design.labels[j]
    if condition:
        return f"Where {condition}", 1.0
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
