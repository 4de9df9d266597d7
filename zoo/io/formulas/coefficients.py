"""Name the columns of a design as a person would: "arm: TRT v PBO" for formulaic's "C(arm)[T.TRT]"."""

import ast
import copy
import itertools
import re
from collections import Counter
from typing import Any, NamedTuple

from formulaic.transforms.contrasts import SumContrasts, TreatmentContrasts

from zoo.io.formulas.expressions import BASES, argument_of, column_of, function_of

# A name or a simple call, which needs no brackets in a product.
_ATOM = re.compile(r"[\w.]+(\([^()]*\))?")


class Label(NamedTuple):
    """How a coefficient is shown.

    Attributes
    ----------
    text : str
        The coefficient's name.
    condition : str
        If the coefficient is for a change of category, that change: "arm is TRT rather than PBO".
    """

    text: str
    condition: str = ""


class _FactorColumn(NamedTuple):
    """One column of one factor. A column with no text only picks out the rows that meet its condition."""

    stored: str
    text: str
    condition: str = ""


def labels_of(spec: Any, factors: dict[str, ast.expr]) -> list[Label]:
    """Label each column of a design matrix.

    Parameters
    ----------
    spec : formulaic.ModelSpec
        The description of the matrix.
    factors : dict
        The syntax tree of each factor, by its name.

    Returns
    -------
    list of Label
        One label for each column. Two columns that would read alike keep formulaic's names.
    """
    codings = {factor.expr: coding for factor, coding in spec.factor_contrasts.items()}

    def columns_of(scoped_factor: Any, term_columns: list[str]) -> list[_FactorColumn]:
        name = scoped_factor.factor.expr
        if name in codings:
            return _categorical_columns(name, factors[name], codings[name], scoped_factor.reduced)
        return _numeric_columns(name, factors[name], term_columns)

    label_by_name = {}
    for term in spec.structure:
        for scoped_term in term.scoped_terms:
            by_factor = [columns_of(factor, term.columns) for factor in scoped_term.factors]
            for product in itertools.product(*by_factor):
                label_by_name[":".join(column.stored for column in product)] = _product_label(product)

    labels = {name: label_by_name.get(name, Label(name)) for name in spec.column_names}
    uses = Counter(label.text for label in labels.values())
    return [label if uses[label.text] == 1 else Label(name) for name, label in labels.items()]


def _plain_text(tree: ast.expr) -> str:
    """Spell an expression without its outer C() or I(), its backticks or the prefix of NumPy."""
    inner = argument_of(tree, "C", "I")
    if inner is not None:
        return _plain_text(inner)

    tree = copy.deepcopy(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = column_of(node)
        elif isinstance(node, ast.Call):
            node.func = ast.Name(function_of(node))
    return ast.unparse(tree)


def _categorical_columns(name: str, tree: ast.expr, coding: Any, reduced_rank: bool) -> list[_FactorColumn]:
    contrasts = coding.contrasts
    subject = _plain_text(tree)
    template = contrasts.get_factor_format(coding.levels, reduced_rank=reduced_rank)
    levels = contrasts.get_coding_column_names(coding.levels, reduced_rank=reduced_rank)
    stored = {level: template.format(name=name, field=level) for level in levels}

    if not isinstance(contrasts, TreatmentContrasts | SumContrasts):
        return [_FactorColumn(stored[level], f"{subject}: contrast {level}") for level in levels]
    if not reduced_rank:
        return [_FactorColumn(stored[level], "", f"{subject} is {level}") for level in levels]

    reference = "average"
    if isinstance(contrasts, TreatmentContrasts):
        reference = next(level for level in coding.levels if level not in stored)
    return [
        _FactorColumn(
            stored=stored[level],
            text=f"{subject}: {level} v {reference}",
            condition=f"{subject} is {level} rather than {reference}",
        )
        for level in levels
    ]


def _numeric_columns(name: str, tree: ast.expr, term_columns: list[str]) -> list[_FactorColumn]:
    expanded = argument_of(tree, *BASES)
    if expanded is not None:
        kind = "spline" if argument_of(tree, "bs") else "polynomial"
        fields = dict.fromkeys(re.findall(rf"{re.escape(name)}\[([0-9]+)\]", " ".join(term_columns)))
        return [
            _FactorColumn(f"{name}[{field}]", f"{_plain_text(expanded)}: {kind} {number} of {len(fields)}")
            for number, field in enumerate(fields, start=1)
        ]

    text = _plain_text(tree)
    is_comparison = isinstance(argument_of(tree, "I") or tree, ast.Compare)
    return [_FactorColumn(name, text, text if is_comparison else "")]


def _product_label(product: tuple[_FactorColumn, ...]) -> Label:
    """Label the design's column that is the product of these columns of factors."""
    effects = [column for column in product if column.text]
    subset = " and ".join(column.condition for column in product if not column.text)
    if not effects:
        return Label(subset, subset)

    if len(effects) == 1:
        label = Label(effects[0].text, effects[0].condition)
    else:
        texts = [effect.text if _ATOM.fullmatch(effect.text) else f"({effect.text})" for effect in effects]
        label = Label(" \u00d7 ".join(texts))
    if not subset:
        return label
    return Label(f"{label.text} where {subset}", f"{subset}, and {label.condition}" if label.condition else "")
