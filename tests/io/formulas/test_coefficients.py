"""Coefficients are named as a person would write them."""

import numpy as np
import pandas as pd
import pytest

from zoo.io.formulas.design import Design
from zoo.models.wording import contrast, readable

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "arm": RNG.choice(["PBO", "TRT"], 60),
        "my sex": RNG.choice(["F", "M:x]"], 60),
        "site": RNG.choice(["S2", "S10"], 60),
        "dose": RNG.choice([2.0, 10.0], 60),
        "x": RNG.uniform(1, 3, 60),
    }
)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("C(arm) + C(dose)", ["arm: TRT v PBO", "dose: 10 v 2"]),
        ("site", ["site: S2 v S10"]),
        ("C(arm, contr.treatment('TRT'))", ["arm: PBO v TRT"]),
        ("C(`my sex`, levels=['M:x]', 'F'])", ["my sex: F v M:x]"]),
        ("C(arm, contr.sum)", ["arm: PBO v average"]),
        ("C(arm, [[1], [-1]])", ["arm: contrast 1"]),
        ("arm * x", ["arm: TRT v PBO", "x", "(arm: TRT v PBO) \u00d7 x"]),
        ("x:arm", ["x where arm is PBO", "x where arm is TRT"]),
        ("C(dose) / arm", ["dose: 10 v 2", "arm: TRT v PBO where dose is 2", "arm: TRT v PBO where dose is 10"]),
        ("bs(x, df=3)", ["x: spline 1 of 3", "x: spline 2 of 3", "x: spline 3 of 3"]),
        ("poly(x, 2)", ["x: polynomial 1 of 2", "x: polynomial 2 of 2"]),
        ("I(x > 2) + C(dose > 5) + np.log(`x`)", ["x > 2", "dose > 5: True v False", "log(x)"]),
        ("arm + C(arm)", ["arm[T.TRT]", "C(arm)[T.TRT]"]),
    ],
)
def test_a_column_is_named_with_its_reference(formula, expected):
    design = Design.learn(formula, FRAME, str)
    assert [readable(name, design) for name in design.names] == ["Intercept", *expected]


def test_names_are_found_in_a_sentence_once():
    design = Design.learn("arm * x", FRAME, str)
    shown = readable("beta[arm[T.TRT]:x] and beta[arm[T.TRT]], not farm[T.TRT].", design)
    assert shown == "beta[(arm: TRT v PBO) \u00d7 x] and beta[arm: TRT v PBO], not farm[T.TRT]."
    assert readable(shown, design) == shown


def test_a_category_is_compared_by_name():
    design = Design.learn("arm + I(x > 2) + C(dose, contr.sum)", FRAME, str)
    found = [contrast(design, design.matrix(FRAME, str), j) for j in (1, 2, 3)]
    assert found == [
        ("Where arm is TRT rather than PBO", 1),
        ("Where x > 2", 1),
        ("Where dose is 2 rather than average", 1),
    ]
