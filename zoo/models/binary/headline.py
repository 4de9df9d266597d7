"""The answer of `binary-mixture`, and its headline quantities: the covariates' effects, and how clusters differ."""

import ast

import numpy as np
from formulaic.transforms.contrasts import TreatmentContrasts

from zoo.io.formulas.design import Design
from zoo.io.formulas.expressions import argument_of, column_of
from zoo.io.formulas.terms import parse
from zoo.models.base import Draws
from zoo.models.binary.data import Outcomes
from zoo.models.binary.data.contrasts import PER_UNIT
from zoo.models.content import number, quantiles, span
from zoo.models.headline import Result
from zoo.models.level import level_text

# The answer describes this many risk differences.
MOST_EFFECTS = 2


def _scale(is_logit: bool) -> str:
    return "log-odds" if is_logit else "link's"


def coefficient_labels(design: Design) -> list[str]:
    """Label the coefficients after the intercept. One that is part of an interaction says where it applies.

    With `arm * time`, the coefficient of `arm` is labelled "arm, at time = 0".
    """
    terms = [[factor.expr for factor in structure.term.factors] for structure in design.spec.structure]
    labels = {name: label.text for name, label in zip(design.names, design.labels, strict=True)}
    for structure, factors in zip(design.spec.structure, terms, strict=True):
        larger_terms = [term for term in terms if set(factors) < set(term)]
        others = dict.fromkeys(factor for term in larger_terms for factor in term if factor not in factors)
        for name in structure.columns:
            labels[name] += "".join(f", {_baseline(design, factor)}" for factor in others)
    return [labels[name] for name in design.names[1:]]


def _baseline(design: Design, factor: str) -> str:
    """Say where a factor's columns of the design are zero."""
    codings = {categorical.expr: coding for categorical, coding in design.spec.factor_contrasts.items()}
    if factor not in codings:
        return f"at {factor} = 0"

    coding = codings[factor]
    tree = parse(design.formula).factors[factor]
    inner = argument_of(tree, "C") or tree
    name = column_of(inner) if isinstance(inner, ast.Name) else factor
    if not isinstance(coding.contrasts, TreatmentContrasts):
        return f"averaged over the levels of {name}"
    compared = coding.contrasts.get_coding_column_names(coding.levels, reduced_rank=True)
    reference = next(level for level in coding.levels if level not in compared)
    return f"at {name} = {reference}"


def results(outcomes: Outcomes, draws: Draws, contrasts: list[str], is_logit: bool) -> list[Result]:
    """List the risk differences, which `contrasts` labels, the coefficients or odds ratios, and the clusters' SD."""
    rows = [
        Result.of_draws("Risk difference, in percentage points", label, 100 * draws["risk_difference"][:, k])
        for k, label in enumerate(contrasts)
    ]

    measure = "Odds ratio" if is_logit else "Coefficient"
    for name, where in (("beta_marginal", "in the population"), ("beta", "within a cluster")):
        for j, label in enumerate(coefficient_labels(outcomes.design), start=1):
            bounds = quantiles(draws[name][:, j])
            with np.errstate(over="ignore"):
                rows.append(Result.of_bounds(f"{measure} {where}", label, np.exp(bounds) if is_logit else bounds))
    return [*rows, Result.of_draws("SD of the clusters' intercepts", f"the {_scale(is_logit)} scale", draws["sd_unit"])]


def answer(outcomes: Outcomes, draws: Draws, contrasts: list[str], is_logit: bool) -> list[str]:
    """State the first risk differences in the population, and the SD of the clusters."""
    sentences = []
    for k, label in enumerate(contrasts[:MOST_EFFECTS]):
        median, lower, upper = quantiles(100 * draws["risk_difference"][:, k])
        sentence = (
            f"{_comparison(outcomes, label)}, the probability of {outcomes.event} in the population is "
            f"{number(abs(median))} percentage points {_direction(median)} "
            f"({level_text()} credible interval: {_interval(lower, upper)})."
        )
        if lower <= 0 <= upper:
            sentence += " The data do not settle the direction."
        sentences.append(sentence)

    median, lower, upper = quantiles(draws["sd_unit"])
    spread = (
        f"The random intercepts of the {len(outcomes.units):,} clusters have an SD of {number(median)} on the "
        f"{_scale(is_logit)} scale ({level_text()} credible interval: {span(lower, upper)})."
    )
    return [*sentences, spread]


def _comparison(outcomes: Outcomes, label: str) -> str:
    """Turn a contrast's label, such as 'smoke, 1 against 0', into the start of a sentence."""
    name = max((name for name in outcomes.columns if label.startswith(f"{name}, ")), key=len)
    words = label.removeprefix(f"{name}, ")
    if words == PER_UNIT:
        return f"Where {name} is higher by 1"
    return f"Where {name} is {' rather than '.join(words.rsplit(' against ', 1))}"


def _direction(change: float) -> str:
    return "higher" if change >= 0 else "lower"


def _interval(lower: float, upper: float) -> str:
    if lower < 0 < upper:
        return f"{number(-lower)} lower to {number(upper)} higher"
    return span(lower, upper) if lower >= 0 else span(-upper, -lower)
