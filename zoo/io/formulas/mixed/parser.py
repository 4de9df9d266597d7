"""Parse the text of a formula into a `MixedFormula`, one summand at a time."""

import math
import re
from functools import lru_cache

from zoo.errors import InputError
from zoo.io.formulas.design import formula_columns
from zoo.io.formulas.mixed.conflicts import refuse_conflicts, refuse_repeats
from zoo.io.formulas.mixed.structure import (
    Expression,
    Grouped,
    MixedFormula,
    MixedTerm,
    Seasonal,
    Smooth,
    Spatial,
    Temporal,
)
from zoo.io.formulas.mixed.text import (
    COLUMN_NAME,
    function_name,
    inside_brackets,
    outermost,
    refusal,
    split_outermost,
    summands_of,
    without_quotes,
)
from zoo.io.formulas.terms import MIXED_CALL, has_bar_outside_calls
from zoo.io.tables.spelling import name_key

# The sizes that a spline's basis may have. A cubic needs four functions.
SMALLEST_BASIS = 4
LARGEST_BASIS = 200

# Terms of other packages, with what to write in their place.
_SUBSTITUTES = {
    "te|ti|t2|gp|hsgp|ns|lo": "s(x) is a smooth curve in one column.",
    "bym|besag|car|icar|mrf": "bym2(area) and leroux(area) are the supported spatial effects.",
    "ar|arma|ou|rw": "ar1(time), ar2(time), rw1(time) and rw2(time) are the supported temporal effects.",
    "factor|as\\.factor": "C(x) takes a column as categories.",
    "us|diag|cs|toep|f|re": "(1 + x|a) has correlated slopes, and (1 + x||a) has uncorrelated ones.",
}

_USAGE = {
    "offset": "offset(log(population))",
    "s": "s(x) or s(x, k=20)",
    "ar1": "ar1(time) or ar1(time, by=unit)",
    "ar2": "ar2(time) or ar2(time, by=unit)",
    "rw1": "rw1(time) or rw1(time, by=unit)",
    "rw2": "rw2(time) or rw2(time, by=unit)",
    "season": "season(time, 12)",
    "leroux": "leroux(area)",
    "bym2": "bym2(area)",
}


@lru_cache(maxsize=64)
def parse_mixed(formula: str) -> MixedFormula:
    """Parse a mixed model's formula.

    Raises
    ------
    InputError
        If the formula is malformed, or has a term that is not supported or that repeats another.

    Examples
    --------
    >>> [term.label for term in parse_mixed("y ~ x + (1 | a/b)").terms]
    ['(1|a)', '(1|a:b)']
    """
    formula = " ".join(formula.split())
    sides = split_outermost(formula, "~")
    if len(sides) != 2 or not all(sides):
        raise InputError(f"--formula '{formula}' needs a response, one ~ and then terms, as in 'y ~ x + (1|group)'.")
    response = _response(sides[0])

    fixed: list[str] = []
    offsets: list[Expression] = []
    terms: list[MixedTerm] = []
    for sign, text in summands_of(sides[1]):
        if _is_fixed(text):
            fixed.append(f"{sign} {text}")
        elif sign == "-":
            raise refusal(text, "cannot be subtracted. Leave it out.")
        elif function_name(text) == "offset":
            (argument,), _ = _arguments(text, positional=1)
            offsets.append(_expression(argument, text))
        else:
            terms += _mixed_terms(text)

    fixed_text = " ".join(fixed).removeprefix("+ ") or "1"
    parsed = MixedFormula(response, fixed_text, tuple(offsets), tuple(terms))
    refuse_repeats(parsed, [text.removeprefix("+ ") for text in fixed])
    refuse_conflicts(parsed)
    return parsed


# Arguments


def _arguments(call: str, positional: int, keywords: tuple[str, ...] = ()) -> tuple[list[str], dict[str, str]]:
    """Return a call's positional arguments and its keywords, or refuse the call if it has others."""
    values = []
    named: dict[str, str] = {}
    is_valid = True
    for argument in split_outermost(inside_brackets(call), ","):
        keyword = re.fullmatch(r"(\w+)\s*=(?!=)\s*(.*)", argument)
        if keyword is None:
            values.append(argument)
        elif keyword[1] in keywords and keyword[1] not in named:
            named[keyword[1]] = keyword[2]
        else:
            is_valid = False

    if not is_valid or len(values) != positional or not all(values):
        raise refusal(call, f"is not supported. Write {_USAGE[str(function_name(call))]}.")
    return values, named


def _column(text: str, term: str) -> str:
    if not re.fullmatch(COLUMN_NAME, text):
        raise refusal(
            term, f"needs a column's name where it has '{text}'. Put a name with spaces or symbols in `backticks`."
        )
    return text.strip("`")


def _expression(text: str, term: str) -> Expression:
    expression = Expression(text)
    if MIXED_CALL.search(without_quotes(text)) or len(split_outermost(text, ",")) > 1:
        raise refusal(term, "needs one column, or arithmetic on columns.")
    if not expression.columns:
        raise refusal(term, "names no column.")
    return expression


# Terms


def _response(text: str) -> Expression:
    if function_name(text) == "cbind" or "|" in outermost(text):
        raise refusal(text, "is not supported. Put the number of events before the ~, and give --trials COLUMN.")
    if re.fullmatch(r"[\w.]+( [\w.]+)+", text):
        raise refusal(text, "has a space. Put the column's name in `backticks`.")
    if "+" in outermost(text):
        raise refusal(text, f"is more than one response. For their sum, write I({text}).")
    return _expression(text, text)


def _is_fixed(text: str) -> bool:
    unquoted = without_quotes(text)
    for names, substitute in _SUBSTITUTES.items():
        if re.search(rf"(?<![\w.])({names})\s*\(", unquoted):
            raise refusal(text, f"is not supported. {substitute}")
    return not (MIXED_CALL.search(unquoted) or has_bar_outside_calls(unquoted))


def _mixed_terms(text: str) -> list[MixedTerm]:
    match function_name(text):
        case "":
            return list(_grouped(text))
        case "s":
            return [_smooth(text)]
        case "ar1" | "ar2" | "rw1" | "rw2":
            return [_temporal(text)]
        case "season":
            return [_seasonal(text)]
        case "leroux" | "bym2":
            return [_spatial(text)]
    if "|" in outermost(text):
        raise refusal(text, "needs brackets around the grouped term, as in (1 + x|group).")
    return [_space_time(text)]


def _grouped(text: str) -> list[Grouped]:
    inside = inside_brackets(text)
    bar = "||" if "||" in outermost(inside) else "|"
    sides = split_outermost(inside, bar)
    if len(sides) != 2 or not all(sides):
        raise refusal(text, "is not a grouped term. Write one as (1|group), (1 + x|group) or (1 + x||group).")
    effects, grouping = sides

    has_intercept = True
    slopes = []
    for sign, term in summands_of(effects):
        if not _is_fixed(term) or term == ".":
            raise refusal(text, f"cannot have '{term}' before the |, where only covariates are allowed.")
        if (sign, term) in (("+", "0"), ("-", "1")):
            has_intercept = False
        elif term != "1":
            slopes.append(f"{sign} {term}")
    slopes_text = " ".join(slopes).removeprefix("+ ") or "1"
    if not formula_columns(slopes_text) and not has_intercept:
        raise refusal(text, "has neither an intercept nor a slope.")

    terms = []
    groups: tuple[str, ...] = ()
    for level in split_outermost(grouping, "/"):
        groups += tuple(_column(name, text) for name in split_outermost(level, ":"))
        if len(set(map(name_key, groups))) < len(groups):
            raise refusal(text, "names a column twice after the |.")
        label = f"({effects}{bar}{':'.join(groups)})".replace("`", "")
        terms.append(Grouped(label, groups, slopes_text, has_intercept, is_correlated=bar == "|"))
    return terms


def _smooth(text: str) -> Smooth:
    (argument,), keywords = _arguments(text, positional=1, keywords=("k",))
    variable = _expression(argument, text)
    if "|" in outermost(argument):
        raise refusal(text, f"is not supported. Write {_USAGE['s']}.")

    size = None
    if "k" in keywords:
        size = int(keywords["k"]) if re.fullmatch("[0-9]{1,9}", keywords["k"]) else 0
        if not SMALLEST_BASIS <= size <= LARGEST_BASIS:
            raise refusal(text, f"needs a whole number from {SMALLEST_BASIS} to {LARGEST_BASIS} for k.")
    return Smooth(f"s({variable.label})", variable, size)


def _temporal(text: str) -> Temporal:
    kind = str(function_name(text))
    if "|" in outermost(inside_brackets(text)):
        raise refusal(text, f"is not supported. Write {_USAGE[kind]}.")
    (argument,), keywords = _arguments(text, positional=1, keywords=("by",))
    time = _column(argument, text)
    if "by" not in keywords:
        return Temporal(f"{kind}({time})", kind, time, by=None)

    by = _column(keywords["by"], text)
    if name_key(by) == name_key(time):
        raise refusal(text, "needs different columns for the time and the unit.")
    return Temporal(f"{kind}({time}, by={by})", kind, time, by)


def _seasonal(text: str) -> Seasonal:
    (argument, length_text), _ = _arguments(text, positional=2)
    time = _column(argument, text)
    length = float(length_text) if re.fullmatch(r"[0-9]+(\.[0-9]*)?", length_text) else 0.0
    if not 2 <= length < math.inf:
        raise refusal(text, f"needs the number of periods in a cycle, 2 or more, as in {_USAGE['season']}.")
    return Seasonal(f"season({time}, {length:g})", time, length)


def _spatial(text: str) -> Spatial:
    kind = str(function_name(text))
    (argument,), _ = _arguments(text, positional=1)
    area = _column(argument, text)
    return Spatial(f"{kind}({area})", kind, area)


def _space_time(text: str) -> Spatial:
    factors = {function_name(factor): factor for factor in split_outermost(text, ":")}
    if len(split_outermost(text, ":")) == 2 and factors.keys() == {"leroux", "ar1"}:
        space = _spatial(factors["leroux"])
        time = _temporal(factors["ar1"])
        if time.by is None and name_key(time.time) != name_key(space.area):
            return Spatial(f"{space.label}:{time.label}", "leroux", space.area, time.time)
    raise refusal(
        text,
        "is not supported. Grouped, smooth, temporal and spatial terms and offsets can be joined to other terms only "
        "by +. The only supported interaction among them is leroux(area):ar1(time).",
    )
