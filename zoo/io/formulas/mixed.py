"""Parse the formula of a mixed model, such as ``score ~ age + s(income) + (1 | district/school)``.

The grouped terms are written as in Bates, Mächler, Bolker and Walker (2015), "Fitting linear mixed-effects models using
lme4". This module only cuts the text into terms. Every expression in a term is then checked by
`zoo.io.formulas.terms.parse`, so no part of a formula is ever run as Python.
"""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

from zoo.errors import InputError
from zoo.io.formulas.design import expand_dot, formula_columns
from zoo.io.formulas.terms import MIXED_FUNCTIONS, QUOTED, has_bar_outside_calls, parse
from zoo.io.tables.table import name_key

# The sizes that a spline's basis may have. A cubic needs four functions.
SMALLEST_BASIS = 4
LARGEST_BASIS = 200

_COLUMN = r"`[^`]+`|[^\W\d][\w.]*"
_MIXED_CALL = rf"(?<![\w.])({'|'.join(MIXED_FUNCTIONS)})\s*\("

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


@dataclass(frozen=True)
class Expression:
    """A number for each row: a column, or arithmetic on columns."""

    text: str

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is only that."""
        return self.text.strip("`") if re.fullmatch(_COLUMN, self.text) else None

    @property
    def formula(self) -> str:
        """The expression as a term of --covariates that must be numbers."""
        return f"I({self.text})" if self.column is None else f"I(`{self.column}`)"

    @property
    def columns(self) -> list[str]:
        """The columns that the expression uses."""
        return formula_columns(self.formula)

    @property
    def label(self) -> str:
        """The expression as results spell it."""
        return self.text.replace("`", "")


@dataclass(frozen=True)
class Grouped:
    """Effects that vary between the groups that one or more columns make, as in ``(1 + x|a:b)``.

    Attributes
    ----------
    label : str
        The term as the user wrote it, with nesting written out.
    groups : tuple of str
        The columns whose combinations of values are the groups.
    slopes : str
        The terms that have slopes, as --covariates would take them. "1" means none.
    has_intercept, is_correlated : bool
    """

    label: str
    groups: tuple[str, ...]
    slopes: str
    has_intercept: bool
    is_correlated: bool


@dataclass(frozen=True)
class Smooth:
    """``s(x)``, with `size` basis functions if the formula gives ``k``."""

    label: str
    variable: Expression
    size: int | None


@dataclass(frozen=True)
class Temporal:
    """``ar1()``, ``ar2()``, ``rw1()`` or ``rw2()``, which is `kind`. With `by`, each unit has a series of its own."""

    label: str
    kind: str
    time: str
    by: str | None


@dataclass(frozen=True)
class Seasonal:
    """``season(time, length)``."""

    label: str
    time: str
    length: float


@dataclass(frozen=True)
class Spatial:
    """``leroux(area)`` or ``bym2(area)``, which is `kind`. With a `time`, the term is ``leroux(area):ar1(time)``."""

    label: str
    kind: str
    area: str
    time: str | None = None


type MixedTerm = Grouped | Smooth | Temporal | Seasonal | Spatial


@dataclass(frozen=True)
class MixedFormula:
    """A checked formula.

    Attributes
    ----------
    response : Expression
    fixed : str
        The fixed effects, as --covariates would take them.
    offsets : tuple of Expression
    terms : tuple
        The other terms, in the formula's order.
    """

    response: Expression
    fixed: str
    offsets: tuple[Expression, ...]
    terms: tuple[MixedTerm, ...]

    @property
    def area(self) -> str | None:
        """The column of the spatial terms."""
        return next((term.area for term in self.terms if isinstance(term, Spatial)), None)

    @property
    def time_columns(self) -> list[str]:
        """The columns of the temporal terms."""
        times = [term.time for term in self.terms if isinstance(term, Temporal | Seasonal | Spatial)]
        return list(dict.fromkeys(time for time in times if time is not None))

    @property
    def id_columns(self) -> list[str]:
        """The columns of groups, units and areas."""
        columns: list[str] = []
        for term in self.terms:
            if isinstance(term, Grouped):
                columns += term.groups
            elif isinstance(term, Temporal) and term.by is not None:
                columns.append(term.by)
            elif isinstance(term, Spatial):
                columns.append(term.area)
        return list(dict.fromkeys(columns))

    @property
    def other_covariates(self) -> str:
        """The offsets, slopes and variables of smooths, as a formula that --covariates would take."""
        parts = ["1", *(offset.formula for offset in self.offsets)]
        for term in self.terms:
            if isinstance(term, Grouped):
                parts.append(f"({term.slopes})")
            elif isinstance(term, Smooth):
                parts.append(term.variable.formula)
        return " + ".join(parts)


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
    sides = _split(formula, "~")
    if len(sides) != 2 or not all(sides):
        raise InputError(f"--formula '{formula}' needs a response, one ~ and then terms, as in 'y ~ x + (1|group)'.")
    response = _response(sides[0])

    fixed: list[str] = []
    offsets: list[Expression] = []
    terms: list[MixedTerm] = []
    for sign, text in _summands(sides[1]):
        if _is_fixed(text):
            fixed.append(f"{sign} {text}")
        elif sign == "-":
            raise _refusal(text, "cannot be subtracted. Leave it out.")
        elif _function(text) == "offset":
            (argument,), _ = _arguments(text, positional=1)
            offsets.append(_expression(argument, text))
        else:
            terms += _mixed_terms(text)

    fixed_text = " ".join(fixed).removeprefix("+ ") or "1"
    parsed = MixedFormula(response, fixed_text, tuple(offsets), tuple(terms))
    _refuse_repeats(parsed, [text.removeprefix("+ ") for text in fixed])
    _refuse_conflicts(parsed)
    return parsed


def _refusal(term: str, problem: str) -> InputError:
    return InputError(f"--formula: '{term}' {problem}")


# Cutting text


def _without_quotes(text: str) -> str:
    """Blank out names in backticks and strings, and keep every other character in its place."""
    return re.sub(QUOTED, lambda match: "_" * len(match[0]), text)


def _outermost(text: str) -> str:
    """Blank out what is in quotes or brackets, and keep every other character in its place."""
    characters = []
    depth = 0
    for character in _without_quotes(text):
        if character in "`'\"":
            raise _refusal(text, f"has a {character} that is never closed.")
        if character in ")]":
            depth -= 1
        if depth < 0:
            raise _refusal(text, f"has a {character} that was never opened.")
        characters.append("_" if depth else character)
        if character in "([":
            depth += 1
    if depth:
        raise _refusal(text, "has a bracket that is never closed.")
    return "".join(characters)


def _split(text: str, separator: str) -> list[str]:
    """Split at each separator that is outside all quotes and brackets."""
    parts = []
    start = 0
    for piece in _outermost(text).split(separator):
        parts.append(text[start : start + len(piece)].strip())
        start += len(piece) + len(separator)
    return parts


def _summands(text: str) -> list[tuple[str, str]]:
    """Return each summand with its sign."""
    summands = []
    for part in _split(text, "+"):
        added, *subtracted = _split(part, "-")
        if added or not subtracted:
            summands.append(("+", added))
        summands += [("-", term) for term in subtracted]
    if not all(term for _, term in summands):
        raise _refusal(text, "has a + or - with no term beside it.")
    return summands


def _function(text: str) -> str | None:
    """Return the function's name if the text is one call, and "" if the text is all in brackets."""
    match = re.fullmatch(r"([\w.]*)\s*\(_*\)", _outermost(text))
    return match[1] if match else None


def _inside(call: str) -> str:
    return call[call.index("(") + 1 : -1].strip()


def _arguments(call: str, positional: int, keywords: tuple[str, ...] = ()) -> tuple[list[str], dict[str, str]]:
    """Return a call's positional arguments and its keywords, or refuse the call if it has others."""
    values = []
    named: dict[str, str] = {}
    is_valid = True
    for argument in _split(_inside(call), ","):
        keyword = re.fullmatch(r"(\w+)\s*=(?!=)\s*(.*)", argument)
        if keyword is None:
            values.append(argument)
        elif keyword[1] in keywords and keyword[1] not in named:
            named[keyword[1]] = keyword[2]
        else:
            is_valid = False

    if not is_valid or len(values) != positional or not all(values):
        raise _refusal(call, f"is not supported. Write {_USAGE[str(_function(call))]}.")
    return values, named


def _column(text: str, term: str) -> str:
    if not re.fullmatch(_COLUMN, text):
        raise _refusal(
            term, f"needs a column's name where it has '{text}'. Put a name with spaces or symbols in `backticks`."
        )
    return text.strip("`")


def _expression(text: str, term: str) -> Expression:
    expression = Expression(text)
    if re.search(_MIXED_CALL, _without_quotes(text)) or len(_split(text, ",")) > 1:
        raise _refusal(term, "needs one column, or arithmetic on columns.")
    if not expression.columns:
        raise _refusal(term, "names no column.")
    return expression


# Terms


def _response(text: str) -> Expression:
    if _function(text) == "cbind" or "|" in _outermost(text):
        raise _refusal(text, "is not supported. Put the number of events before the ~, and give --trials COLUMN.")
    if re.fullmatch(r"[\w.]+( [\w.]+)+", text):
        raise _refusal(text, "has a space. Put the column's name in `backticks`.")
    if "+" in _outermost(text):
        raise _refusal(text, f"is more than one response. For their sum, write I({text}).")
    return _expression(text, text)


def _is_fixed(text: str) -> bool:
    unquoted = _without_quotes(text)
    for names, substitute in _SUBSTITUTES.items():
        if re.search(rf"(?<![\w.])({names})\s*\(", unquoted):
            raise _refusal(text, f"is not supported. {substitute}")
    return not (re.search(_MIXED_CALL, unquoted) or has_bar_outside_calls(unquoted))


def _mixed_terms(text: str) -> list[MixedTerm]:
    match _function(text):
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
    if "|" in _outermost(text):
        raise _refusal(text, "needs brackets around the grouped term, as in (1 + x|group).")
    return [_space_time(text)]


def _grouped(text: str) -> list[Grouped]:
    inside = _inside(text)
    bar = "||" if "||" in _outermost(inside) else "|"
    sides = _split(inside, bar)
    if len(sides) != 2 or not all(sides):
        raise _refusal(text, "is not a grouped term. Write one as (1|group), (1 + x|group) or (1 + x||group).")
    effects, grouping = sides

    has_intercept = True
    slopes = []
    for sign, term in _summands(effects):
        if not _is_fixed(term) or term == ".":
            raise _refusal(text, f"cannot have '{term}' before the |, where only covariates are allowed.")
        if (sign, term) in (("+", "0"), ("-", "1")):
            has_intercept = False
        elif term != "1":
            slopes.append(f"{sign} {term}")
    slopes_text = " ".join(slopes).removeprefix("+ ") or "1"
    if not formula_columns(slopes_text) and not has_intercept:
        raise _refusal(text, "has neither an intercept nor a slope.")

    terms = []
    groups: tuple[str, ...] = ()
    for level in _split(grouping, "/"):
        groups += tuple(_column(name, text) for name in _split(level, ":"))
        if len(set(map(name_key, groups))) < len(groups):
            raise _refusal(text, "names a column twice after the |.")
        label = f"({effects}{bar}{':'.join(groups)})".replace("`", "")
        terms.append(Grouped(label, groups, slopes_text, has_intercept, is_correlated=bar == "|"))
    return terms


def _smooth(text: str) -> Smooth:
    (argument,), keywords = _arguments(text, positional=1, keywords=("k",))
    variable = _expression(argument, text)
    if "|" in _outermost(argument):
        raise _refusal(text, f"is not supported. Write {_USAGE['s']}.")

    size = None
    if "k" in keywords:
        size = int(keywords["k"]) if re.fullmatch("[0-9]{1,9}", keywords["k"]) else 0
        if not SMALLEST_BASIS <= size <= LARGEST_BASIS:
            raise _refusal(text, f"needs a whole number from {SMALLEST_BASIS} to {LARGEST_BASIS} for k.")
    return Smooth(f"s({variable.label})", variable, size)


def _temporal(text: str) -> Temporal:
    kind = str(_function(text))
    if "|" in _outermost(_inside(text)):
        raise _refusal(text, f"is not supported. Write {_USAGE[kind]}.")
    (argument,), keywords = _arguments(text, positional=1, keywords=("by",))
    time = _column(argument, text)
    if "by" not in keywords:
        return Temporal(f"{kind}({time})", kind, time, by=None)

    by = _column(keywords["by"], text)
    if name_key(by) == name_key(time):
        raise _refusal(text, "needs different columns for the time and the unit.")
    return Temporal(f"{kind}({time}, by={by})", kind, time, by)


def _seasonal(text: str) -> Seasonal:
    (argument, length_text), _ = _arguments(text, positional=2)
    time = _column(argument, text)
    length = float(length_text) if re.fullmatch(r"[0-9]+(\.[0-9]*)?", length_text) else 0.0
    if not 2 <= length < math.inf:
        raise _refusal(text, f"needs the number of periods in a cycle, 2 or more, as in {_USAGE['season']}.")
    return Seasonal(f"season({time}, {length:g})", time, length)


def _spatial(text: str) -> Spatial:
    kind = str(_function(text))
    (argument,), _ = _arguments(text, positional=1)
    area = _column(argument, text)
    return Spatial(f"{kind}({area})", kind, area)


def _space_time(text: str) -> Spatial:
    factors = {_function(factor): factor for factor in _split(text, ":")}
    if len(_split(text, ":")) == 2 and factors.keys() == {"leroux", "ar1"}:
        space = _spatial(factors["leroux"])
        time = _temporal(factors["ar1"])
        if time.by is None and name_key(time.time) != name_key(space.area):
            return Spatial(f"{space.label}:{time.label}", "leroux", space.area, time.time)
    raise _refusal(
        text,
        "is not supported. Grouped, smooth, temporal and spatial terms and offsets can be joined to other terms only "
        "by +. The only supported interaction among them is leroux(area):ar1(time).",
    )


# Terms that cannot stand together


def _effects_of(term: MixedTerm) -> list[tuple[object, ...]]:
    """Return a key for each effect that a term estimates. Two terms with a key in common duplicate each other."""
    match term:
        case Grouped():
            groups = frozenset(map(name_key, term.groups))
            effects = [frozenset(name_key(f.expr) for f in slope.factors) for slope in parse(term.slopes).formula]
            return [("grouped", groups, effect) for effect in effects if term.has_intercept or effect != {"1"}]
        case Smooth():
            return [("smooth", name_key(term.variable.label))]
        case Temporal():
            return [(term.kind, name_key(term.time), name_key(term.by or ""))]
        case Seasonal():
            return [("season", name_key(term.time), term.length)]
        case Spatial():
            return [("spatial", name_key(term.area), name_key(term.time or ""))]


def _refuse_repeats(formula: MixedFormula, fixed_terms: list[str]) -> None:
    effects = [(("fixed", re.sub(r"[\s`]", "", text)), text) for text in fixed_terms if text != "1"]
    effects += [(("offset", name_key(offset.label)), f"offset({offset.label})") for offset in formula.offsets]
    labelled: list[tuple[object, str]] = list(effects)
    for term in formula.terms:
        labelled += [(effect, term.label) for effect in _effects_of(term)]

    owners: dict[object, str] = {}
    for effect, label in labelled:
        if effect not in owners:
            owners[effect] = label
        elif owners[effect] == label:
            raise _refusal(label, "is in the formula twice. Remove one.")
        else:
            hint = " A slope with no intercept is written (0 + x|group)." if label.startswith("(") else ""
            raise _refusal(label, f"repeats an effect of '{owners[effect]}'. Remove one of the two.{hint}")

    plain_terms = {name_key(text.replace("`", "")) for text in fixed_terms}
    for term in formula.terms:
        if isinstance(term, Smooth) and name_key(term.variable.label) in plain_terms:
            raise _refusal(term.label, f"includes the straight line '{term.variable.label}'. Remove one of the two.")


def _refuse_conflicts(formula: MixedFormula) -> None:
    for term in formula.terms:
        if isinstance(term, Spatial) and name_key(term.area) != name_key(str(formula.area)):
            raise _refusal(
                term.label,
                f"is not supported beside the areas of {formula.area}: all spatial terms must use the same column of "
                "areas.",
            )

    covariates = formula_columns(expand_dot(formula.fixed, [], [])) + formula_columns(formula.other_covariates)
    used = {name_key(column) for column in (*covariates, *formula.id_columns, *formula.time_columns)}
    if formula.response.column is not None and name_key(formula.response.column) in used:
        raise _refusal(formula.response.label, "is the response, so it cannot be in a term too.")
