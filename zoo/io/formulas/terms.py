"""Parse and check the text of a formula. formulaic expands its terms, and sees nothing that is in quotes."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import Factor, Term

from zoo.errors import InputError
from zoo.io.formulas.expansion import require_few_terms
from zoo.io.formulas.expressions import EVALUATION_ERRORS, FUNCTIONS, checked_columns, column_of, function_of

# A name in backticks, or a string.
QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""

# The functions that only a mixed model's formula has. See `zoo.io.formulas.mixed`.
MIXED_FUNCTIONS = ("offset", "s", "ar1", "ar2", "rw1", "rw2", "season", "leroux", "bym2")
MIXED_CALL = re.compile(rf"(?<![\w.])({'|'.join(MIXED_FUNCTIONS)})\s*\(")

_PLACEHOLDER = "_zoo_quoted_{}_"
_PARSING_ERRORS = (FormulaicError, SyntaxError, RuntimeError, *EVALUATION_ERRORS)


@dataclass(frozen=True)
class Terms:
    """A checked formula.

    Attributes
    ----------
    formula : formulaic.SimpleFormula
        The expanded terms. formulaic only looks up each factor by its name, and evaluates nothing.
    factors : dict
        The syntax tree of each factor, by its name.
    columns : dict
        The columns that each factor uses, by its name.
    """

    formula: Any
    factors: dict[str, ast.expr]
    columns: dict[str, list[str]]

    def nodes(self) -> Iterator[ast.AST]:
        """Yield every node of every factor."""
        for tree in self.factors.values():
            yield from ast.walk(tree)

    def categories(self) -> list[tuple[str, ast.Call]]:
        """Return each column that is put in ``C()``, with that call."""
        calls = [node for node in self.nodes() if isinstance(node, ast.Call) and function_of(node) == "C"]
        return [(column_of(call.args[0]), call) for call in calls if call.args and isinstance(call.args[0], ast.Name)]

    def strings(self) -> set[str]:
        """Return the strings in the formula, such as the reference levels that it names."""
        return {node.value for node in self.nodes() if isinstance(node, ast.Constant) and isinstance(node.value, str)}


@lru_cache(maxsize=64)
def parse(formula: str) -> Terms:
    """Parse the right-hand side of a formula.

    Raises
    ------
    InputError
        If the text is not a formula with an intercept, uses anything but columns, arithmetic and the allowed
        functions, or has too many terms.
    """
    unquoted, quoted = _hide_quotes(formula)
    _refuse_mixed_terms(unquoted, formula)
    _refuse_bare_powers(unquoted, formula)
    expanded = _expand(unquoted, quoted, formula)

    factors = {}
    columns = {}
    lookups = {}
    for term in expanded:
        for factor in term.factors:
            if factor.eval_method is not Factor.EvalMethod.LITERAL and factor.expr not in lookups:
                name, tree, used_columns = _check_factor(factor, quoted)
                factors[name] = tree
                columns[name] = used_columns
                lookups[factor.expr] = Factor(name, eval_method="lookup")

    terms = [Term([lookups.get(factor.expr, factor) for factor in term.factors]) for term in expanded]
    return Terms(formula=SimpleFormula(terms), factors=factors, columns=columns)


def first_line(error: Exception) -> str:
    """Return the first line of a library's error message."""
    return str(error).strip().partition("\n")[0]


class _Parser(DefaultFormulaParser):
    """formulaic's parser, for a formula whose quoted parts have been replaced by placeholders."""

    def __init__(self, formula: str, quoted: dict[str, str]) -> None:
        super().__init__()
        self.formula = formula
        self.quoted = quoted

    def get_tokens_from_formula(self, formula: str, *, context: Any) -> Iterator[Any]:
        """Restore the quoted names that stand alone, so that a name is one term with or without backticks."""
        for token in super().get_tokens_from_formula(formula, context=context):
            text = self.quoted.get(token.token)
            if text is not None:
                if not text.startswith("`"):
                    raise ValueError(f"{text} is text, not a column.")
                token.token = text[1:-1]
            if token.token == "Intercept" or text == "`1`":
                raise ValueError(f"'{token.token}' is the name of the model's own intercept, so rename that column.")
            yield token

    def get_terms_from_ast(self, root: Any, *, context: Any) -> Any:
        """Expand the terms, if there will not be too many."""
        require_few_terms(root, self.formula)
        return super().get_terms_from_ast(root, context=context)


class _QuoteRestorer(ast.NodeTransformer):
    """Replaces the placeholders inside an expression by the strings and names that they stand for."""

    def __init__(self, quoted: dict[str, str]) -> None:
        self.quoted = quoted

    def visit_Name(self, node: ast.Name) -> ast.expr:
        text = self.quoted.get(node.id, node.id)
        if text.startswith(("'", '"')):
            return ast.Constant(ast.literal_eval(text))
        return ast.Name(text, ast.Load())


def _hide_quotes(formula: str) -> tuple[str, dict[str, str]]:
    """Return the formula with a placeholder for each quoted part, and the part that each placeholder stands for."""
    placeholders: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        placeholder = placeholders.setdefault(match[0], _PLACEHOLDER.format(len(placeholders)))
        return f" {placeholder} "

    unquoted = re.sub(QUOTED, hide, formula)
    return unquoted, {placeholder: text for text, placeholder in placeholders.items()}


def _refuse_mixed_terms(unquoted: str, formula: str) -> None:
    """Refuse a term such as (1|item) or s(x), and say which model takes such terms."""
    if MIXED_CALL.search(unquoted) or has_bar_outside_calls(unquoted):
        raise InputError(
            f"--covariates takes fixed effects only, and '{formula}' has more. For terms such as (1|item), s(x) and "
            'offset(), use the model glmm, as in: zoo fit glmm --formula "y ~ x + (1|item)".'
        )


def has_bar_outside_calls(unquoted: str) -> bool:
    """Return whether a formula has a | that is not inside a call such as I(a | b), where the bar means "or"."""
    is_call = []  # for each open bracket
    for match in re.finditer(r"(\w\s*)?\(|\)|\|", unquoted):
        if match[0].endswith("("):
            is_call.append(match[1] is not None)
        elif match[0] == ")":
            is_call = is_call[:-1]
        elif not any(is_call):
            return True
    return False


def _refuse_bare_powers(unquoted: str, formula: str) -> None:
    """Refuse x**2 outside a call, where it means x interacted with itself, which is x. (a + b)**2 is allowed."""

    def flatten(match: re.Match[str]) -> str:
        return "x" if match["function"] else f"[{match['inside']}]"

    # From the inside out, a call becomes a name, and a plain group gets square brackets.
    innermost = re.compile(r"(?P<function>\w?)\((?P<inside>[^()]*)\)")
    flattened = unquoted
    while innermost.search(flattened):
        flattened = innermost.sub(flatten, flattened)
    if re.search(r"\w\s*(\*\*|\^)", flattened):
        raise InputError(f"--covariates '{formula}': a power needs I() around it, as in I(x**2).")


def _expand(unquoted: str, quoted: dict[str, str], formula: str) -> Any:
    """Have formulaic expand the terms."""
    try:
        stray = re.search("[`'\"#]", unquoted)
        if stray:
            raise ValueError(f"it has a stray {stray[0]}.")
        expanded = Formula(unquoted, _parser=_Parser(formula, quoted))  # This keyword is formulaic's public one.
    except InputError:
        raise
    except _PARSING_ERRORS as error:
        cause = re.sub(_PLACEHOLDER.format(r"\d+"), lambda match: quoted.get(match[0], match[0]), first_line(error))
        remedy = "Join terms with +, as in 'a + log(b) + C(c)', and put a name with spaces or symbols in `backticks`."
        raise InputError(f"--covariates '{formula}' is not a formula: {cause} {remedy}") from None

    if not isinstance(expanded, SimpleFormula):
        raise InputError(
            f"--covariates takes only the right-hand side of a formula, such as 'a + log(b) + C(c)', not '{formula}'."
        )
    if "1" not in map(str, expanded):
        raise InputError("--covariates: the model always has an intercept, so remove the '- 1' or '0 +'.")
    return expanded


def _check_factor(factor: Any, quoted: dict[str, str]) -> tuple[str, ast.expr, list[str]]:
    """Return a factor's name, its syntax tree and the columns that it uses."""
    name = factor.expr
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return name, ast.Name(name, ast.Load()), [name]
    try:
        tree = _QuoteRestorer(quoted).visit(ast.parse(name, mode="eval").body)
        name = ast.unparse(tree)
        return name, tree, checked_columns(tree)
    except (SyntaxError, RecursionError, *EVALUATION_ERRORS):
        raise InputError(
            f"--covariates: '{name}' is not allowed. Terms may use columns (in `backticks` if they have "
            f"spaces or dots), arithmetic and {', '.join(sorted(FUNCTIONS))}."
        ) from None
