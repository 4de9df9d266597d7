"""Formulas compute what they say, at new rows too, and nothing else."""

import ast
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from zoo import InputError
from zoo.io.formulas.design import Design, expand_dot, formula_columns, is_categorical

PROPERTY = settings(derandomize=True, deadline=None, database=None, max_examples=150)
X, Z = np.array([1.0, 2, 4, 5, 7, 11]), np.array([3.0, 1, 4, 1, 5, 9])


def columns_of(formula, frame, rows=slice(None)):
    """The terms at some rows, in the user's units, from a design that has been sent to a worker."""
    design = pickle.loads(pickle.dumps(Design.learn(formula, frame, str)))
    return (design.matrix(frame[rows], str) * design.scale + design.centre)[:, 1:]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("I(center(x) * center(x))", (X - X.mean()) ** 2),
        ("I(scale(x) + scale(x)**2)", (s := (X - X.mean()) / X.std(ddof=1)) + s**2),
        ("I(center(`a b`) * `a b`)", (Z - Z.mean()) * Z),
        ("center(center(x)**2)", (X - X.mean()) ** 2 - X.var()),
        ("""center(1 * (g == "it's"))""", np.array([2, -1, -1, 2, -1, -1]) / 3),
    ],
)
def test_new_rows_are_centred_as_the_fitted_ones_were(formula, expected):
    frame = pd.DataFrame({"x": X, "a b": Z, "g": ["it's", "b", "c"] * 2})
    np.testing.assert_allclose(columns_of(formula, frame, slice(2))[:, 0], expected[:2])


NAMES = st.text("ab _.'\"\\#(){}:+~µ1", min_size=1, max_size=5) | st.sampled_from(["class", "C", "log", "x", "np"])


@PROPERTY
@given(NAMES, NAMES)
def test_any_name_may_be_put_in_backticks(a, b):
    assume(a != b and "1" not in (a, b))
    formula = f"`{a}` + I(exp(`{a}`) * center(`{b}`) + `{a}`) + `{a}`:`{b}`"
    assert formula_columns(formula) == [a, b]
    expected = np.column_stack([X, np.exp(X) * (Z - Z.mean()) + X, X * Z])
    np.testing.assert_allclose(columns_of(formula, pd.DataFrame({a: X, b: Z}), slice(3)), expected[:3])


@PROPERTY
@given(st.text("a`'\"\\#()[]{}+. ", max_size=8))
def test_a_string_is_only_text(label):
    frame = pd.DataFrame({"g": [label, "other", label]})
    assert columns_of(f"I(1 * (g == {label!r}))", frame)[:, 0] == pytest.approx([1, 0, 1])


def test_terms_keep_their_names():
    frame = pd.DataFrame({"x": X, "a b": Z, "g": list("uvuvuv")})
    design = Design.learn('`x` + x + np.log(`a b`):x + C(g,contr.treatment("v"))+{x+1}', frame, str)
    assert design.names == ["Intercept", "x", "C(g, contr.treatment('v'))[T.u]", "x + 1", "np.log(`a b`):x"]
    assert is_categorical("Age Group", "C(age_group)") and not is_categorical("x", "I(g == 'C(x)')")
    assert expand_dot("`a + . + b` + .", ["c"], []) == "`a + . + b` + `c`"


FORBIDDEN = ["x.real", "x[0]", "(lambda: 1)", "[y for y in x]", "(y := 1)", "f'{x}'", "(x if x else x)", "(x or x)"]
FORBIDDEN += ["open('f')", "np.load('f')", "log(*x)", "center(x, _state=1)", "C(**x)", "(1 << x)", "({1: 2})", "b'a'"]
WRAPPERS = ["log({})", "({} + x)", "(-{})", "({} > 1)", "C(x, levels=[{}])", "center({})", "(g == '`') * ({})"]
WRAPPERS += ["""(g == "'") * ({}) * (g == "'")""", r"(g == '\\') * ({})", "`a'b` * ({}) * `c'd`"]


@PROPERTY
@given(st.sampled_from(FORBIDDEN), st.lists(st.sampled_from(WRAPPERS), max_size=3))
def test_a_node_that_is_not_listed_is_refused_wherever_it_is(code, wrappers):
    ast.parse(code)
    harmless = "x"
    for wrapper in wrappers:
        code, harmless = wrapper.format(code), wrapper.format(harmless)
    assert "x" in formula_columns(f"I({harmless})")
    with pytest.raises(InputError, match=r"is not allowed|is not a formula"):
        formula_columns(f"I({code})")


PIECES = [*"xg()[]{}`'\"+-*/:^~|,.=019 ", "**", "C(", "I(", "log(", "poly(", "bs(", "center(", "contr.sum", "%in%"]


@settings(PROPERTY, max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=6), st.sampled_from(["{}", "x + {}", "I(x{})", "C(g{})", "bs(x{})"]))
@example([], "I(x{})")
@example([], "C(g{})")
def test_any_text_is_a_design_or_an_input_error(pieces, around):
    formula = around.format("".join(pieces))
    try:
        frame = pd.DataFrame(
            {name: list("uvuvuv") if name == "g" else X for name in formula_columns(formula)}, range(6)
        )
        assert np.isfinite(columns_of(formula, frame)).all()
    except InputError:
        assert formula not in ("I(x)", "C(g)", "bs(x)"), "a plain formula was refused"


@pytest.mark.parametrize("formula", ["I(g * 10**12)", "I([1] * 10**12)", "(x + g)**99", "Intercept", "`1`"])
def test_vast_or_confusing_terms_are_refused(formula):
    with pytest.raises(InputError):
        Design.learn(formula, pd.DataFrame({"x": X, "g": list("uvuvuv"), "Intercept": Z, "1": Z}), str)


LETTERS = [f"x{k}" for k in range(26)]
SUM = f"({' + '.join(LETTERS)})"


@pytest.mark.parametrize(
    "formula",
    [
        "*".join(LETTERS),
        ":".join([SUM] * 8),
        f"{SUM}**6",
        f"(({SUM}**2)**2)**2",
        f"({'*'.join(LETTERS[:10])})**3",
        f"x / ({'*'.join(LETTERS)})",
        "*".join(f"({name} + z{name})" for name in LETTERS),
        "(a + b)**(999999999 + 1)",
    ],
    ids=["product", "sums", "power", "powers", "power of a product", "nested", "product of sums", "huge power"],
)
def test_a_vast_expansion_is_refused_before_it_is_made(formula):
    with pytest.raises(InputError, match=r"too many|the limit is"):
        formula_columns(formula)


@pytest.mark.parametrize("formula", ["*".join(LETTERS[:8]), f"{SUM}**2", f"{SUM} * {SUM}", "/".join(LETTERS)])
def test_a_large_expansion_within_the_limit_is_made(formula):
    assert formula_columns(formula)[:8] == LETTERS[:8]


@pytest.mark.parametrize("factor", ["C({} > 2)", "poly({}, 3)"])
def test_one_term_with_a_vast_number_of_columns_is_refused(factor):
    formula = ":".join(factor.format(name) for name in LETTERS)
    with pytest.raises(InputError, match="the limit is"):
        Design.learn(formula, pd.DataFrame(dict.fromkeys(LETTERS, X)), str)
