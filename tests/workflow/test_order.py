"""Ids are in natural order, and runs that were saved in the order of text keep it."""

import shutil

import numpy as np
import pandas as pd
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import zoo
from tests.helpers import ROOT, SHORT, reopened_as_format
from zoo.io.tables.order import in_order, numbered
from zoo.models import lookup
from zoo.workflow.folder.folds import BacktestFolder
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request, plan, resolve
from zoo.workflow.scoring.backtest import folds

FAMILIES = ["hiv-svar", "poisson-panel", pytest.param("covid-richards", marks=pytest.mark.slow)]


def saved(name):
    return ROOT / f"tests/fixtures/format3-{name}-ids.nc"


def as_given(model):
    """The table and keywords that it was built from."""
    dataset = model.dataset
    graph = {"adjacency": pd.DataFrame(dataset.edges, columns=["a", "b"])} if dataset.edges else {}
    settings = {"covariates": dataset.covariates, "prior": model.priors}
    return dataset.table.frame, dataset.roles | model.options | graph | settings


def test_numbers_in_ids_are_compared_as_numbers():
    ids = ["-3", "-1", "0.25", "0.5", "02", "2", "2a", "10", "9" * 5000, "P", "P2", "P2-3", "P2-11", "P10", "\u00b2"]
    assert in_order(ids[::-1] * 2) == ids
    for order, expected in (("text", ["10", "2"]), ("natural", ["2", "10"])):
        distinct, place = numbered(np.array(["10", "2", "10"], dtype=object), order)
        assert distinct == expected and [distinct[k] for k in place] == ["10", "2", "10"]


@pytest.mark.parametrize("name", FAMILIES)
def test_the_order_changes_and_each_unit_keeps_its_data(name):
    old = zoo.load(saved(name))
    frame, settings = as_given(old.model)
    new = zoo.build(name, frame, **settings)
    assert new.pymc.coords["unit"][:4] == ("P1", "P2", "P3", "P10")
    assert new.pymc.coords.get("group", ("Z2", "Z10")) == ("Z2", "Z10")
    before, after = (pd.Series(own.response, own.observations) for own in (old.model, new))
    pd.testing.assert_series_equal(after[before.index], before)

    draw = old.idata["posterior"].to_dataset().isel(chain=0, draw=0)
    densities = []
    for own in old.model, new:
        model = remove_value_transforms(own.pymc)
        ordered = draw.sel({dim: list(labels) for dim, labels in own.pymc.coords.items() if dim in draw.dims})
        densities.append(model.compile_logp()({rv.name: ordered[rv.name].values for rv in model.free_RVs}))
    assert densities[1] == pytest.approx(densities[0], rel=1e-10)


@pytest.mark.parametrize("name", FAMILIES)
def test_an_earlier_run_predicts_and_resumes_in_its_own_order(name, tmp_path):
    shutil.copy(saved(name), tmp_path / "posterior.nc")
    old, expected = zoo.load(tmp_path), pd.read_csv(saved(name).with_suffix(".csv")).dropna(axis=1, how="all")
    columns = ["unit", *expected.select_dtypes("float").columns]
    pd.testing.assert_frame_equal(old.predict()[columns], expected[columns], check_dtype=False, rtol=1e-6)
    frame, settings = as_given(old.model)
    new = zoo.fit(name, frame, **settings, out=tmp_path, resume=True, draws=40, cores=1)
    assert new.model.pymc.coords["unit"][:2] == ("P1", "P10") and new.model.observations == old.model.observations
    assert new.idata["posterior"].to_dataset().isel(draw=slice(30)).equals(old.idata["posterior"].to_dataset())


def test_an_earlier_backtest_resumes_in_its_own_order(tmp_path, monkeypatch):
    frame = pd.DataFrame({"unit": np.repeat(["P1", "P2", "P10"], 5), "time": [*range(5)] * 3, "count": range(15)})
    settings = Settings.of(lookup("poisson-panel"), frame, SHORT)
    begun = reopened_as_format(folds(resolve(settings), 1, 1)[0].request, 3).build()
    BacktestFolder(tmp_path, settings, False, False).begin([begun], 1, plan(settings)[1])
    built, build = [], Request.build
    monkeypatch.setattr(Request, "build", lambda request: built.append(build(request)) or built[-1])
    zoo.backtest("poisson-panel", frame, out=tmp_path, resume=True, no_report=True, **SHORT)
    assert [model.counts.units for model in built] == [["P1", "P10", "P2"]]


def test_strata_and_totals_are_in_order():
    frame, settings = as_given(zoo.load(saved("hiv-svar")).model)
    fit = zoo.fit("hiv-svar", frame, **settings | SHORT)
    assert list(fit.predict(total_by="group")["group"]) == ["Z2", "Z10"]
    assert list(fit.tables()["totals"]["group"].unique()) == ["(all areas)", "Z2", "Z10"]
    assert list(zoo.fit("hiv-svar", frame, by="zone", **settings | SHORT).status["zone"]) == ["Z2", "Z10"]
