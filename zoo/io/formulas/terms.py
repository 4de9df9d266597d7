"""A formula's text, parsed and checked. formulaic expands its terms, and sees nothing that is in quotes."""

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
from zoo.io.formulas.expressions import FUNCTIONS, checked_columns, column_of, function_of

QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_MOST_PRODUCTS = 200_000  # that (a + b + ...)**n may be multiplied out into


@dataclass(frozen=True)
class Terms:
    formula: Any  # formulaic's, in which every factor is only looked up
    factors: dict[str, ast.expr]  # how to compute each, by its name
    columns: dict[str, list[str]]  # and what it uses

    def nodes(self) -> Iterator[ast.AST]:
        return (node for factor in self.factors.values() for node in ast.walk(factor))

    def categories(self) -> list[tuple[str, ast.Call]]:
        """Each column that is put in C(), with that call."""
        calls = (node for node in self.nodes() if isinstance(node, ast.Call) and function_of(node) == "C")
        return [(column_of(call.args[0]), call) for call in calls if call.args and isinstance(call.args[0], ast.Name)]

    def strings(self) -> set[str]:
        return {node.value for node in self.nodes() if isinstance(node, ast.Constant) and isinstance(node.value, str)}


class _Parser(DefaultFormulaParser):
    """Gives back the names that stand alone, so that `a` and a are one term."""

    quoted: dict[str, str]

    def get_tokens_from_formula(self, formula: str, *, context: Any) -> Iterator[Any]:
        for token in super().get_tokens_from_formula(formula, context=context):
            if (text := self.quoted.get(token.token)) is not None:
                if not text.startswith("`"):
                    raise ValueError(f"{text} is text, not a column.")
                token.token = text[1:-1]
            if token.token == "Intercept" or text == "`1`":
                raise ValueError(f"'{token.token}' is the name of the model's own intercept, so rename that column.")
            yield token


class _Unquoter(ast.NodeTransformer):
    def __init__(self, quoted: dict[str, str]) -> None:
        self.quoted = quoted

    def visit_Name(self, node: ast.Name) -> ast.expr:
        text = self.quoted.get(node.id, node.id)
        return ast.Constant(ast.literal_eval(text)) if text[0] in "'\"" else ast.Name(text, ast.Load())


@lru_cache(maxsize=64)
def parse(formula: str) -> Terms:
    """Raises unless the formula is plain arithmetic on columns."""
    parser = _Parser()
    parser.quoted = quoted = dict[str, str]()

    def hide(found: re.Match[str]) -> str:
        name = next((name for name in quoted if quoted[name] == found[0]), f"_zoo_quoted_{len(quoted)}_")
        quoted[name] = found[0]
        return f" {name} "

    bare = re.sub(QUOTED, hide, formula)
    _refuse_bare_powers(bare, formula)
    try:
        if stray := re.search("[`'\"#]", bare):
            raise ValueError(f"it has a stray {stray[0]}.")
        parsed = Formula(bare, _parser=parser)
    except (FormulaicError, SyntaxError, ValueError, TypeError, LookupError, RuntimeError, AttributeError) as error:
        cause = re.sub(r"_zoo_quoted_\d+_", lambda found: quoted.get(found[0], found[0]), first_line(error))
        remedy = "Join terms with +, as in 'a + log(b) + C(c)', and put a name with odd characters in `backticks`."
        raise InputError(f"--covariates '{formula}' is not a formula: {cause} {remedy}") from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"--covariates takes terms alone, such as 'a + log(b) + C(c)', not '{formula}'.")
    if "1" not in [str(term) for term in parsed]:
        raise InputError("--covariates: the model always has an intercept, so remove the '- 1' or '0 +'.")
    factors, columns, looked_up = {}, {}, {}
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value != "literal":
            name, tree, used = _checked(factor, quoted)
            factors[name], columns[name] = tree, used
            looked_up[factor.expr] = Factor(name, eval_method="lookup")
    terms = [Term([looked_up.get(factor.expr, factor) for factor in term.factors]) for term in parsed]
    return Terms(SimpleFormula(terms), factors, columns)


def _checked(factor: Any, quoted: dict[str, str]) -> tuple[str, ast.expr, list[str]]:
    """A factor's name, its syntax tree and its columns."""
    name = factor.expr
    if factor.eval_method.value == "lookup":
        return name, ast.Name(name, ast.Load()), [name]
    try:
        tree = _Unquoter(quoted).visit(ast.parse(name, mode="eval").body)
        name = ast.unparse(tree)
        return name, tree, checked_columns(tree)
    except (SyntaxError, RecursionError, ValueError, TypeError, ArithmeticError, LookupError, AttributeError):
        raise InputError(
            f"--covariates: '{name}' is not allowed. Terms may use columns (in `backticks` if they have "
            f"spaces or dots), arithmetic and {', '.join(sorted(FUNCTIONS))}."
        ) from None


def _refuse_bare_powers(bare: str, formula: str) -> None:
    """Outside a call, x**2 means x interacted with itself, which is x. Only (a + b)**2 means anything there."""
    rest, changes = bare, 1
    while changes:  # from the inside out, a call becomes one term and a plain group a marker
        rest, changes = re.subn(r"(\w?)\(([^()]*)\)", lambda m: "x" if m[1] else f"[{m[2]}]", rest)
    if re.search(r"\w\s*(\*\*|\^)", rest):
        raise InputError(f"--covariates '{formula}': a power needs I() around it, as in I(x**2).")
    for group, power in re.findall(r"([^\[]*)(?:\*\*|\^)[\s\[]*([0-9]{1,9})", rest):
        if max(group.count("+") + 1, 2) ** min(int(power), 64) > _MOST_PRODUCTS:
            raise InputError(f"--covariates '{formula}': the power {power} makes too many interactions. Lower it.")


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
