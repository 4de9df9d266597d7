"""The columns of a design as a person would name them: 'arm: TRT v PBO' for formulaic's 'C(arm)[T.TRT]'."""

import ast
import copy
import itertools
import re
from collections import Counter
from typing import Any, NamedTuple

from formulaic.transforms.contrasts import SumContrasts, TreatmentContrasts

from zoo.io.formulas.expressions import column_of, function_of


class Label(NamedTuple):
    text: str
    condition: str = ""  # what one more of it means, if that is a change of category: 'arm is TRT rather than PBO'


class _Part(NamedTuple):
    """One column of one factor. A part with no text only picks out the rows that meet its condition."""

    stored: str
    text: str
    condition: str = ""


def labels_of(spec: Any, factors: dict[str, ast.expr]) -> list[Label]:
    """For each column of formulaic's `spec`. Two that would read alike keep their stored names."""
    codings = {factor.expr: coding for factor, coding in spec.factor_contrasts.items()}

    def parts(scoped: Any, columns: list[str]) -> list[_Part]:
        name = scoped.factor.expr
        if name in codings:
            return _categories(name, factors[name], codings[name], scoped.reduced)
        return _numbers(name, factors[name], columns)

    found = {}
    for term in spec.structure:
        for scoped in (own for own in term.scoped_terms if own.factors):
            for product in itertools.product(*(parts(factor, term.columns) for factor in scoped.factors)):
                found[":".join(part.stored for part in product)] = _joined(product)
    labels = {name: found.get(name, Label(name)) for name in spec.column_names}
    uses = Counter(label.text for label in labels.values())
    return [label if uses[label.text] == 1 else Label(name) for name, label in labels.items()]


def _plain(tree: ast.expr) -> str:
    """An expression without its C() or I(), its backticks or `np.`."""
    if isinstance(tree, ast.Call) and function_of(tree) in ("C", "I") and tree.args:
        return _plain(tree.args[0])
    tree = copy.deepcopy(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = column_of(node)
        elif isinstance(node, ast.Call):
            node.func = ast.Name(function_of(node))
    return ast.unparse(tree)


def _categories(name: str, tree: ast.expr, coding: Any, reduced: bool) -> list[_Part]:
    contrasts, levels, subject = coding.contrasts, coding.levels, _plain(tree)
    fields = contrasts.get_coding_column_names(levels, reduced_rank=reduced)
    form = contrasts.get_factor_format(levels, reduced_rank=reduced)
    stored = {field: form.format(name=name, field=field) for field in fields}
    if not isinstance(contrasts, TreatmentContrasts | SumContrasts):
        return [_Part(own, f"{subject}: contrast {field}") for field, own in stored.items()]
    if not reduced:
        return [_Part(own, "", f"{subject} is {level}") for level, own in stored.items()]
    base = "average" if isinstance(contrasts, SumContrasts) else next(own for own in levels if own not in stored)
    return [
        _Part(own, f"{subject}: {level} v {base}", f"{subject} is {level} rather than {base}")
        for level, own in stored.items()
    ]


def _numbers(name: str, tree: ast.expr, columns: list[str]) -> list[_Part]:
    if isinstance(tree, ast.Call) and function_of(tree) in ("bs", "poly") and tree.args:
        fields = dict.fromkeys(re.findall(rf"{re.escape(name)}\[([0-9]+)\]", " ".join(columns)))
        kind, subject = "spline" if function_of(tree) == "bs" else "polynomial", _plain(tree.args[0])
        return [
            _Part(f"{name}[{field}]", f"{subject}: {kind} {k} of {len(fields)}") for k, field in enumerate(fields, 1)
        ]
    inner = tree.args[0] if isinstance(tree, ast.Call) and function_of(tree) == "I" and tree.args else tree
    return [_Part(name, _plain(tree), _plain(tree) * isinstance(inner, ast.Compare))]


def _joined(parts: tuple[_Part, ...]) -> Label:
    effects, among = [part for part in parts if part.text], " and ".join(p.condition for p in parts if not p.text)
    if not effects:
        return Label(among, among)
    text, condition = effects[0].text, effects[0].condition
    if len(effects) > 1:
        texts = (part.text if re.fullmatch(r"[\w.]+(\([^()]*\))?", part.text) else f"({part.text})" for part in effects)
        text, condition = " \u00d7 ".join(texts), ""
    return (
        Label(f"{text} where {among}", condition and f"{among}, and {condition}") if among else Label(text, condition)
    )
