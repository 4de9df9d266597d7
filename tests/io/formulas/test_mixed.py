"""The formulas of mixed models."""

import pytest

from zoo.errors import InputError
from zoo.io.formulas.mixed import parse_mixed
from zoo.io.formulas.terms import parse


def test_every_kind_of_term_is_told_from_the_fixed_effects():
    formula = parse_mixed(
        "log(y) ~ a * b - a:b + I(p | q) + (1 + x || g/h) + s(`a b`, k=20) + rw2(t, by=g) + season(t, 52.18) "
        "+ bym2(area) + ar1(t):leroux(area) + offset(log(n))"
    )
    assert formula.response.columns == ["y"]
    assert formula.fixed == "a * b - a:b + I(p | q)"
    assert [offset.label for offset in formula.offsets] == ["log(n)"]
    assert [term.label for term in formula.terms] == [
        "(1 + x||g)",
        "(1 + x||g:h)",
        "s(a b)",
        "rw2(t, by=g)",
        "season(t, 52.18)",
        "bym2(area)",
        "leroux(area):ar1(t)",
    ]
    assert (formula.area, formula.time_columns, formula.id_columns) == ("area", ["t"], ["g", "h", "area"])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + (1|g)", "needs a response"),
        ("y ~ (1|g", "never closed"),
        ("y ~ x + + (1|g)", "no term beside it"),
        ("y ~ 1|g", "needs brackets"),
        ("y ~ (1|)", "not a grouped term"),
        ("y ~ (0|g)", "neither an intercept nor a slope"),
        ("y ~ (s(x)|g)", "only covariates"),
        ("y ~ x - (1|g)", "cannot be subtracted"),
        ("y ~ x * (1|g)", "joined to other terms only by"),
        ("y ~ bym2(a):ar1(t)", "only supported interaction"),
        ("y ~ s(x, by=g)", r"Write s\(x\) or"),
        ("y ~ s(x, k=2)", "whole number from 4"),
        ("y ~ te(x, z)", "smooth curve in one column"),
        ("y ~ season(t)", r"Write season\(time, 12\)"),
        ("cbind(a, b) ~ x", "--trials"),
        ("y ~ (1|g) + (1|g/h)", "twice"),
        ("y ~ (1|g:h) + (1|h:g)", "repeats an effect"),
        ("y ~ (1|g) + (x|g)", r"\(0 \+ x\|group\)"),
        ("y ~ x + s(x)", "includes the straight line"),
        ("y ~ bym2(a) + leroux(a)", "repeats an effect"),
        ("y ~ bym2(a) + leroux(b)", "same column of areas"),
        ("y ~ (1|y)", "is the response"),
    ],
)
def test_a_bad_formula_is_refused_by_name(formula, message):
    with pytest.raises(InputError, match=message):
        parse_mixed(formula)


@pytest.mark.parametrize("template", ["{} ~ x", "y ~ {}", "y ~ s({})", "y ~ offset({})", "y ~ ({}|g)", "y ~ (1|{})"])
def test_no_part_of_a_formula_is_run(template, tmp_path):
    marker = tmp_path / "ran"
    with pytest.raises(InputError):
        parse_mixed(template.format(f"open('{marker}', 'w')"))
    assert not marker.exists()


@pytest.mark.parametrize("covariates", ["x + (1|item)", "s(age)", "x + offset(log(n))"])
def test_another_models_covariates_point_to_glmm(covariates):
    with pytest.raises(InputError, match="zoo fit glmm"):
        parse(covariates)
