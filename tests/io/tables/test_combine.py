"""Stacked files are never counted twice, ids stay what they were, and joins match the right columns."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import reopened_as_format
from tests.io.guessing import counts, only_warning, read, request_for

WHOLE = counts(times=range(2010, 2020))
EARLY = WHOLE[WHOLE["year"] <= 2015]
LATE = WHOLE[WHOLE["year"] >= 2014]
PADDED_IDS = ["01", "001", "02", "002", "03"]


@pytest.mark.parametrize("model", [{}, {"model": "hiv-mixed", "effects": "none"}])
def test_years_that_two_exports_share_count_once(model):
    dataset = read([EARLY, LATE], **model)
    assert sorted(dataset.table.numbers("cases")) == sorted(WHOLE["cases"]) and not dataset.warnings
    assert any("12 rows that would be counted twice" in note for note in dataset.notes)


def test_shared_years_count_once_whatever_the_other_columns_say():
    assert len(read([EARLY.assign(printed="May"), LATE.assign(printed="June")]).table) == len(WHOLE)


@pytest.mark.parametrize("revised_rows", [1, len(LATE)])
def test_exports_that_disagree_about_shared_years_are_refused(revised_rows):
    revised = LATE.assign(cases=LATE["cases"] + (np.arange(len(LATE)) < revised_rows))
    with pytest.raises(zoo.InputError, match="overlap in year 2014, 2015"):
        read([EARLY, revised])


@pytest.mark.parametrize("mean", [0.3, 50])
def test_files_of_different_strata_are_both_fitted(mean):
    rng = np.random.default_rng(0)
    frame = counts(map(str, range(200)))
    women, men = (frame.assign(cases=rng.poisson(mean, len(frame))) for _ in range(2))
    labelled = read([women.assign(sex=1), men[men["year"] > 2016].assign(sex=2)])
    assert len(labelled.table) == 2000 and not labelled.warnings

    unlabelled = read([women, men])
    assert len(unlabelled.table) == 2400 and "Both are fitted" in only_warning(unlabelled)


def test_overlapping_exports_in_one_file_are_questioned():
    assert "year 2014, 2015 is in the data more than once" in only_warning(read(pd.concat([EARLY, LATE])))


def test_ids_that_differ_by_leading_zeros_at_one_time_are_different_units():
    frame = counts(PADDED_IDS)
    sizes = pd.DataFrame({"area": PADDED_IDS, "size": range(5)})
    dataset = read(frame, join=sizes, covariates="size")
    np.testing.assert_array_equal(dataset.table.ids("area"), frame["area"])
    np.testing.assert_array_equal(dataset.table.numbers("size"), np.repeat(range(5), 6))
    assert sorted(request_for(frame).prepared().units) == sorted(PADDED_IDS) and not dataset.warnings
    assert read(frame, where="area=001,02").table.distinct("area") == ["001", "02"]


def test_ids_that_differ_by_zeros_keep_their_own_neighbours_and_strata():
    frame = pd.concat([counts(PADDED_IDS, seed=seed).assign(sex=sex) for seed, sex in enumerate("FM")])
    edges = [("01", "02"), ("001", "002"), ("02", "03")]
    request = request_for(frame, "hiv-mixed", adjacency=edges, strata="sex")
    assert sorted(map(tuple, request.dataset.edges)) == sorted(edges)
    assert sorted(request.prepared().layout.units) == sorted(PADDED_IDS)


def test_a_saved_run_keeps_its_ids_as_they_were_read():
    request = request_for(counts(PADDED_IDS))
    assert len(reopened_as_format(request, 5).prepared().units) == 5

    # Earlier releases merged such ids, and saved no coding.
    merged = replace(request.dataset, table=replace(request.dataset.table, codings={}))
    assert len(reopened_as_format(replace(request, dataset=merged), 4).prepared().units) == 3


def test_ids_that_lost_their_zeros_in_one_file_are_still_one_unit():
    padded = counts(["01", "02", "03"]).assign(sex="F")
    bare = counts(["1", "2", "3"], seed=1).assign(sex="M")
    dataset = read([padded, bare])
    assert set(dataset.table.ids("area")) == {"01", "02", "03"} and not dataset.warnings


def test_a_file_by_state_is_joined_to_the_states_and_not_to_numbered_counties():
    frame = counts(range(1, 7), unit="county").assign(state=np.repeat([2, 2, 2, 1, 1, 1], 6))
    taxes = pd.DataFrame({"state": [1, 2], "tax": [10, 20]})
    table = read(frame, unit="county", join=taxes, covariates="tax").table
    np.testing.assert_array_equal(table.numbers("tax"), 10 * frame["state"])


def test_an_id_that_misses_its_match_by_letter_case_is_named():
    taxes = pd.DataFrame({"area": ["Kent", "ESSEX", "Devon"], "tax": [1, 2, 3]})
    assert "'ESSEX'" in only_warning(read(counts(["Kent", "Essex", "Devon"]), join=taxes, covariates="tax"))


def test_a_second_file_of_populations_is_not_ignored_in_silence():
    populations = [part[["area", "year", "population"]] for part in (EARLY, WHOLE[WHOLE["year"] > 2015])]
    dataset = read(WHOLE.drop(columns="population"), join=populations)
    assert "combine them into one file" in only_warning(dataset)


def test_a_named_column_that_both_files_have_is_questioned():
    frame = counts().assign(tax=np.arange(36) % 4)
    newer = frame[["area", "year"]].assign(tax=frame["tax"] + 1)
    assert "different values of tax" in only_warning(read(frame, join=newer, covariates="tax"))
    assert not read(frame, join=frame[["area", "year", "tax"]], covariates="tax").warnings
