"""The tables of a fit: each covariate's average effect, and the values of the smooth and temporal terms.

An average effect is the average predictive comparison of Gelman and Pardoe (2007), "Average predictive comparisons for
models with nonlinearity, interactions, and variance components". Each fitted row keeps its other covariates, its offset
and what its groups add to it. The groups' own slopes therefore do not enter a change, whose interval is then that of
the population of groups, and not of the few that were sampled.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from zoo.io.formulas.design import formula_columns, holds_labels, is_compared, stated_reference
from zoo.io.formulas.mixed import Seasonal
from zoo.io.tables.spelling import as_text
from zoo.latent.prediction import batches
from zoo.latent.products import multiply
from zoo.models.base import Draws, thinned
from zoo.models.content import intervals, number
from zoo.models.glmm.data import MixedData
from zoo.models.glmm.data.layouts import GroupedLayout, SmoothLayout, TemporalLayout
from zoo.models.glmm.data.rows import Rows
from zoo.models.glmm.model.terms import MixedTerms, Part

# The average is over at most this many rows, drawn at random. On the response's scale, it has this many draws.
MOST_ROWS = 20_000
MOST_DRAWS = 1000

# A slope is a forward difference over this share of the covariate's SD.
SLOPE_STEP = 1e-6

# The `contrast` of a slope.
PER_UNIT = "per unit"

CURVE_POINTS = 101

RATIO_NAMES = {"binomial": "odds_ratio", "poisson": "rate_ratio", "negative-binomial": "rate_ratio"}


class _Contrast(NamedTuple):
    """A change in one covariate, from a value or a (row,) array to another. Its effect is divided by `size`."""

    label: str
    start: Any
    end: Any
    size: float = 1.0


def effects(terms: MixedTerms, draws: Draws) -> pd.DataFrame:
    """Return each covariate's average effect on the mean or the probability, with any odds ratio or rate ratio."""
    data = terms.data
    rng = np.random.default_rng(0)
    chosen = np.sort(rng.permutation(len(data.rows))[:MOST_ROWS])
    rows = data.rows.take(chosen)
    likelihood = data.outcome.likelihood

    records = []
    for name in _covariates(data):
        for contrast in _contrasts(data, rows, name):
            on_link, on_response = _average_changes(terms, rows, data.offset[chosen], name, contrast, draws, rng)
            record = {"covariate": name, "contrast": contrast.label} | intervals("effect", on_response)
            if likelihood in RATIO_NAMES:
                log_ratios = intervals(RATIO_NAMES[likelihood], on_link)
                with np.errstate(over="ignore"):
                    record |= {column: np.exp(log_ratio) for column, log_ratio in log_ratios.items()}
            records.append(record | {"probability_positive": np.mean(on_link > 0)})
    return pd.DataFrame(records)


def shown_step(data: MixedData, effect: pd.Series) -> float:
    """Return how many units a row of `effects.csv` is shown for: a power of ten near the covariate's SD, or else 1."""
    if effect["contrast"] != PER_UNIT:
        return 1.0
    values = data.rows.covariates[effect["covariate"]].to_numpy()
    step = 10.0 ** math.floor(math.log10(values.std()))
    return max(step, 1.0) if np.all(values % 1 == 0) else step


def _covariates(data: MixedData) -> list[str]:
    """List the columns of the fixed effects and of the smooths."""
    names = formula_columns(data.design.formula)
    for layout in data.layouts:
        if isinstance(layout, SmoothLayout):
            names += layout.term.variable.columns
    return list(dict.fromkeys(names))


def _contrasts(data: MixedData, rows: Rows, name: str) -> Iterator[_Contrast]:
    fitted = data.rows.covariates
    distinct = sorted(fitted[name].unique().tolist())
    if len(distinct) <= 2 or holds_labels(fitted, name, data.covariates):
        rank = {label: position for position, label in enumerate(data.rows.table.order(rows.column(name)))}
        distinct.sort(key=lambda level: rank.get(as_text(level), 0))
        stated = as_text(stated_reference(name, data.covariates))
        reference = next((level for level in distinct if as_text(level) == stated), distinct[0])
        for level in distinct:
            if level != reference:
                yield _Contrast(f"{as_text(level)} v {as_text(reference)}", reference, level)
    elif is_compared(name, data.covariates):
        # A term such as I(age > 40) jumps, so it has no slope.
        yield _Contrast(f"{number(distinct[-1], 4)} v {number(distinct[0], 4)}", distinct[0], distinct[-1])
    else:
        step = SLOPE_STEP * fitted[name].std()
        yield _Contrast(PER_UNIT, rows.covariates[name], rows.covariates[name] + step, size=step)


def _average_changes(
    terms: MixedTerms,
    rows: Rows,
    offset: np.ndarray,
    name: str,
    contrast: _Contrast,
    draws: Draws,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return draws of the mean change in the linear predictor, and of the mean change in the response."""
    as_fitted, _ = terms.effects_at(rows, draws, rng)

    # The fixed effects come first in a list of effects. What the groups add stays as it was fitted.
    grouped = [j for j, part in enumerate(terms.parts, start=1) if isinstance(part.layout, GroupedLayout)]
    ends = []
    for value in (contrast.start, contrast.end):
        covariates = rows.covariates.copy()
        covariates[name] = pd.Series(value, index=covariates.index, dtype=covariates[name].dtype)
        changed, prior_part = terms.effects_at(replace(rows, covariates=covariates), draws, rng)
        for j in grouped:
            changed[j] = as_fitted[j]
        ends.append((changed, prior_part))
    (before, prior_before), (after, prior_after) = ends

    on_link = np.mean(prior_after - prior_before)
    for old, new in zip(before, after, strict=True):
        on_link += new.values @ np.ravel((new.design - old.design).mean(axis=0))
    if terms.data.outcome.likelihood == "gaussian":
        return on_link / contrast.size, on_link / contrast.size

    inverse_link = expit if terms.data.outcome.likelihood == "binomial" else np.exp
    kept = thinned({"draw": np.arange(len(on_link))}, MOST_DRAWS)["draw"]
    values = [effect.values[kept] for effect in before]
    total = np.zeros(len(kept))
    for batch in batches(len(rows), len(kept)):
        for sign, (new_effects, prior_part) in zip((-1, 1), ends, strict=True):
            eta = offset[batch] + prior_part[batch]
            for effect, effect_values in zip(new_effects, values, strict=True):
                eta = eta + multiply(effect.design[batch], [effect_values])
            total += sign * inverse_link(eta).sum(axis=1)
    return on_link / contrast.size, total / (len(rows) * contrast.size)


def curves(terms: MixedTerms, draws: Draws) -> pd.DataFrame:
    """Return what each smooth and each shared term of time adds to the linear predictor, along its variable."""
    tables = []
    for part in terms.parts:
        grid = _grid(terms.data, part)
        if grid is not None:
            labels, points = grid
            values = part.term.for_new_rows(draws, np.random.default_rng(0), points).in_rows()
            if isinstance(part.layout, TemporalLayout) and part.layout.is_autoregression:
                # The series' level is confounded with the intercept, and would hide its shape.
                values = values - values.mean(axis=1, keepdims=True)
            columns = {"term": part.layout.term.label, "at": pd.Series(labels, dtype=object)}
            tables.append(pd.DataFrame(columns | intervals("effect", values)))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _grid(data: MixedData, part: Part) -> tuple[Any, np.ndarray] | None:
    """Return the points at which a term is shown, as the user spells them and as the term takes them."""
    layout = part.layout
    if isinstance(layout, SmoothLayout):
        values = layout.variable.values(data.rows)
        points = np.linspace(values.min(), values.max(), CURVE_POINTS)
        return points, points
    if isinstance(layout, TemporalLayout) and layout.by is None:
        size = math.ceil(layout.term.length) if isinstance(layout.term, Seasonal) else layout.calendar.size
        return layout.calendar.labels[:size], np.arange(size)
    return None
