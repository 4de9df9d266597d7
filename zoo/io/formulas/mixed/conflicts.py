"""Refuse terms that cannot stand together in one formula."""

import re

from zoo.io.formulas.design import expand_dot, formula_columns
from zoo.io.formulas.mixed.structure import Grouped, MixedFormula, MixedTerm, Seasonal, Smooth, Spatial, Temporal
from zoo.io.formulas.mixed.text import refusal
from zoo.io.formulas.terms import parse
from zoo.io.tables.spelling import name_key


def _effects_of(term: MixedTerm) -> list[tuple[object, ...]]:
    """Return a key for each effect that a term estimates. Two terms with a key in common duplicate each other."""
    match term:
        case Grouped():
            groups = frozenset(map(name_key, term.groups))
            slopes = parse(term.slopes).formula
            effects = [frozenset(name_key(factor.expr) for factor in slope.factors) for slope in slopes]
            return [("grouped", groups, effect) for effect in effects if term.has_intercept or effect != {"1"}]
        case Smooth():
            return [("smooth", name_key(term.variable.label))]
        case Temporal():
            return [(term.kind, name_key(term.time), name_key(term.by or ""))]
        case Seasonal():
            return [("season", name_key(term.time), term.length)]
        case Spatial():
            return [("spatial", name_key(term.area), name_key(term.time or ""))]


def refuse_repeats(formula: MixedFormula, fixed_terms: list[str]) -> None:
    """Refuse a term that estimates the same effect as another. `fixed_terms` has the text of each fixed effect."""
    labelled: list[tuple[object, str]] = []  # Each effect's key, and the label of its term
    for text in fixed_terms:
        if text != "1":
            labelled.append((("fixed", re.sub(r"[\s`]", "", text)), text))
    for offset in formula.offsets:
        labelled.append((("offset", name_key(offset.label)), f"offset({offset.label})"))
    for term in formula.terms:
        labelled += [(effect, term.label) for effect in _effects_of(term)]

    owners: dict[object, str] = {}
    for effect, label in labelled:
        if effect not in owners:
            owners[effect] = label
        elif owners[effect] == label:
            raise refusal(label, "is in the formula twice. Remove one.")
        else:
            hint = " A slope with no intercept is written (0 + x|group)." if label.startswith("(") else ""
            raise refusal(label, f"repeats an effect of '{owners[effect]}'. Remove one of the two.{hint}")

    plain_terms = {name_key(text.replace("`", "")) for text in fixed_terms}
    for term in formula.terms:
        if isinstance(term, Smooth) and name_key(term.variable.label) in plain_terms:
            raise refusal(term.label, f"includes the straight line '{term.variable.label}'. Remove one of the two.")


def refuse_conflicts(formula: MixedFormula) -> None:
    """Refuse spatial terms with different columns of areas, and a response that is also in a term."""
    for term in formula.terms:
        if isinstance(term, Spatial) and name_key(term.area) != name_key(str(formula.area)):
            raise refusal(
                term.label,
                f"is not supported beside the areas of {formula.area}: all spatial terms must use the same column of "
                "areas.",
            )

    covariates = formula_columns(expand_dot(formula.fixed, [], [])) + formula_columns(formula.other_covariates)
    used = {name_key(column) for column in (*covariates, *formula.id_columns, *formula.time_columns)}
    if formula.response.column is not None and name_key(formula.response.column) in used:
        raise refusal(formula.response.label, "is the response, so it cannot be in a term too.")
