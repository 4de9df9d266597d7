"""Names of coefficients, and sentences about them, that several models' reports share."""

import re

import numpy as np

from zoo.io.formulas.design import Design
from zoo.models.content import digits_to_resolve, number, quantiles


def readable(text: str, *designs: Design) -> str:
    """Respell the stored names of coefficients as a person would write them.

    For example, 'beta[C(arm)[T.TRT]]' becomes 'beta[arm: TRT v PBO]'. Use this for prose, figures and printed tables.
    Coordinates, summaries and CSV files keep the stored names.

    Parameters
    ----------
    text : str
        A name, a quantity or a sentence.
    *designs : Design
        The designs whose columns may be named. `Model.readable` knows a model's own.
    """
    labels: dict[str, str] = {}
    for design in designs:
        labels |= {name: label.text for name, label in zip(design.names, design.labels, strict=True)}

    # The longest names come first, because an interaction's name contains the names of its factors.
    names = sorted((name for name in labels if name in text), key=len, reverse=True)
    if not names:
        return text
    any_name = "|".join(map(re.escape, names))
    return re.sub(rf"(?<!\w)(?:{any_name})(?!\w)", lambda match: labels[match[0]], text)


def chance_positive(draws: np.ndarray) -> str:
    """Give the posterior probability that a quantity is positive, in words."""
    return chance_in_words(float(np.mean(draws > 0)))


def chance_in_words(chance: float) -> str:
    """Write a probability as a percentage that never claims certainty."""
    if chance > 0.99:
        return "over 99%"
    if chance < 0.01:
        return "under 1%"
    return f"{chance:.0%}"


def contrast(design: Design, x: np.ndarray, j: int) -> tuple[str, float]:
    """Choose a natural comparison for column `j` of the standardised design matrix `x`.

    Returns
    -------
    words : str
        The start of a sentence, such as 'Where smoker is 1 rather than 0'.
    size : float
        The change in the column, in the user's units: 1 for an indicator, or else one standard deviation.
    """
    name, condition = design.labels[j]
    if condition:
        return f"Where {condition}", 1.0
    if _is_indicator(design, x, j):
        return f"Where {name} is 1 rather than 0", 1.0
    return f"Where {name} is higher by {number(design.scale[j])} (one standard deviation)", design.scale[j]


def compared(design: Design, x: np.ndarray, j: int) -> tuple[str, float]:
    """Give the comparison of `contrast` as a label for a table, such as 'poverty, per 4.20 (one SD)', with its size."""
    name, condition = design.labels[j]
    if condition:
        return name, 1.0
    if _is_indicator(design, x, j):
        return f"{name}, 1 v 0", 1.0
    return f"{name}, per {number(design.scale[j])} (one SD)", design.scale[j]


def _is_indicator(design: Design, x: np.ndarray, j: int) -> bool:
    values = x[:, j] * design.scale[j] + design.centre[j]
    return np.allclose(values * (1 - values), 0, atol=1e-9)


def rate_effects(design: Design, x: np.ndarray, beta: np.ndarray, subject: str = "the rate is") -> list[str]:
    """Describe each covariate's effect on a rate in a sentence.

    Parameters
    ----------
    design : Design
    x : ndarray, shape (row, coefficient)
        The standardised design matrix, whose first column is the intercept's.
    beta : ndarray, shape (draw, coefficient - 1)
        The effects on the log rate, without the intercept.
    subject : str
        The words that come before 'x% higher'.
    """
    sentences = []
    for j, draws in enumerate(beta.T, start=1):
        comparison, size = contrast(design, x, j)
        median, lower, upper = 100 * np.expm1(quantiles(draws * size))
        sentence = f"{comparison}, {subject} {percent_change(median, lower, upper)}."
        if lower <= 0 <= upper:
            sentence += " The data do not show whether the effect is positive or negative."
        sentences.append(sentence)
    return sentences


def percent_change(median: float, lower: float, upper: float) -> str:
    """Write a change in per cent, as '37% higher (31% to 44%)' or '2.0% higher (3.1% lower to 7.4% higher)'."""
    digits = digits_to_resolve(lower, upper, 2)
    if lower < 0 <= upper:
        return f"{_percent(median, digits)} ({_percent(lower, digits)} to {_percent(upper, digits)})"

    smaller, larger = sorted([abs(lower), abs(upper)])
    return f"{_percent(median, digits)} ({number(smaller, digits)}% to {number(larger, digits)}%)"


def _percent(change: float, digits: int) -> str:
    direction = "higher" if change >= 0 else "lower"
    return f"{number(abs(change), digits)}% {direction}"
