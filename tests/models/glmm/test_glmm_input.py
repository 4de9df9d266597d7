"""What glmm infers, leaves out and refuses."""

import numpy as np
import pytest

import zoo
from tests.models.glmm.helpers import build, lattice, table
from zoo.models import lookup
from zoo.workflow.inputs.request import gather


def request(formula, frame=None, **keywords):
    return gather(lookup("glmm"), table() if frame is None else frame, {"formula": formula} | keywords)


@pytest.mark.parametrize(
    ("response", "keywords", "likelihood"),
    [
        ("y", {}, "gaussian"),
        ("log(n)", {}, "gaussian"),
        ("I(y > 0)", {}, "binomial"),
        ("cured", {}, "binomial"),
        ("count", {"trials": "n"}, "binomial"),
    ],
)
def test_the_response_implies_the_likelihood(response, keywords, likelihood):
    frame = table().assign(cured=lambda frame: np.where(frame["y"] > 0, "yes", "no"))
    made = request(f"{response} ~ x", frame, **keywords)
    assert made.options["likelihood"] == made.prepared().outcome.likelihood == likelihood


POISSON = {"likelihood": "poisson"}
MAPPED = {"adjacency": lattice(3)}


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("", {}, "needs --formula"),
        ("count ~ x", {}, "whole numbers.*--likelihood"),
        ("y ~ x", POISSON, "is not a count"),
        ("count ~ x", POISSON | {"trials": "n"}, "--trials needs --likelihood binomial"),
        ("n ~ x", {"trials": "count"}, "more than the row's count"),
        ("y ~ x + (1|school)", {}, r"no column 'school' \(--formula\)"),
        ("y ~ s(arm)", {}, "is not a number"),
        ("log(count - 100) ~ x", {}, "not a finite number"),
        ("count ~ offset(n * 10)", POISSON, r"offset\(log\(n \* 10\)\)"),
        ("y ~ (1|area:year)", {}, r"'\(1\|area:year\)' has one row in each group"),
        ("I(y > 0) ~ (1|_row)", {}, "single trial"),
        ("y ~ (1|country)", {}, "two or more groups"),
        ("y ~ (1|area/country)", {}, "same groups"),
        ("y ~ C(area) + (1|area)", {}, r"'\(1\|area\)' repeats the fixed effects"),
        ("y ~ (1 + size|area)", {}, "never varies within"),
        ("y ~ (0 + arm|area)", {}, "categories and no intercept"),
        ("y ~ s(year, k=9)", {}, "only 8 different values"),
        ("y ~ s(x) + x * arm", {}, "straight line in x"),
        ("y ~ year + rw2(year)", {}, "straight line in year"),
        ("y ~ C(year) + rw1(year)", {}, "repeats the fixed effects"),
        ("y ~ season(year, 12)", {}, "whole cycle"),
        ("y ~ bym2(area)", {}, "which areas are neighbours"),
        ("y ~ bym2(area) + (1|area)", MAPPED, "same groups"),
        ("y ~ bym2(area)", MAPPED | {"where": "year=2000"}, r"Use leroux\(area\)"),
        ("y ~ (1|area)", {"prior": "sd[aera]=1"}, r"Did you mean 'sd\[area\]'"),
        ("y ~ (1|area)", {"prior": "sd=normal(0, 1)"}, "half-normal"),
    ],
)
def test_what_cannot_be_fitted_gets_one_error(formula, keywords, message):
    with pytest.raises(zoo.InputError, match=message):
        request(formula, table().assign(country="UK"), **keywords).prepared()


def test_incomplete_rows_are_left_out_with_a_note_and_one_with_no_response_is_predicted():
    frame = table()
    frame.loc[0, "x"] = frame.loc[1, "item"] = frame.loc[2, "y"] = None
    data = request("y ~ x + (1|item)", frame).prepared()
    assert data.rows.numbers[0] == 4
    assert data.predictable.numbers[0] == 3
    assert [note.split(":")[0] for note in data.notes] == [
        f"Left out 1 row with no {name}" for name in ("x", "item", "response")
    ]


def test_an_area_with_no_row_stays_on_the_map():
    made = request("y ~ bym2(area)", table().query("area != 'a4'"), **MAPPED)
    (layout,) = made.prepared().layouts
    assert "a4" in layout.areas.labels and len(layout.edges) == 12
    assert any("estimated from their neighbours: a4" in note for note in made.dataset.notes)


def test_unused_columns_are_kept_without_their_labels():
    kept = request("y ~ x").dataset.table
    assert {"area", "item", "year"} <= set(kept.columns) and "size" not in kept.columns
    assert kept.distinct("area")[:2] == ["group 0", "group 1"] and kept.distinct("year")[:2] == ["0", "1"]


def test_separation_gets_a_warning():
    frame = table().assign(count=lambda frame: frame["count"] * (frame["arm"] != "old"))
    (warning,) = request("count ~ x + arm", frame, **POISSON).prepared().warnings
    assert "separated by arm: old v new" in warning


def test_a_term_may_have_the_name_of_a_dimension():
    model = build("y ~ ar1(term)", table().rename(columns={"year": "term"}))
    assert model.pymc.coords["ar1_term"] == ("ar1(term)",)


def test_a_column_may_have_the_name_of_a_variable():
    frame = table().rename(columns={"area": "sd", "item": "chain", "x": "a/b"})
    model = build("y ~ s(`a/b`) + (1|sd) + (1|chain) + (1|year) + ar1(year)", frame)
    assert model.pymc.coords["effect"] == ("s(a/b)", "sd", "chain", "year", "ar1(year)")
    assert not any("/" in name or name == "chain" for name in (*model.pymc.named_vars, *model.pymc.coords))
