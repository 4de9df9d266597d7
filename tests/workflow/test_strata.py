"""A --by run goes on as it began, whatever the reading rules and the default priors have become."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT, assert_same_draws
from tests.toy import toy_data
from zoo.io.geography import neighbours
from zoo.models import MODELS
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import gather, resolve_by


def test_a_run_resumes_with_the_priors_that_it_began_with(toy, tmp_path, monkeypatch):
    keywords = SHORT | {"data": toy_data(), "by": "part", "out": tmp_path}
    with monkeypatch.context() as earlier_release:
        earlier_release.setitem(MODELS, "toy", replace(toy, presets={"weak": {"sigma2_scale": 0.7}}))
        first = zoo.fit("toy", **keywords)
    ledger = json.loads((tmp_path / "by.json").read_text())
    (tmp_path / "by.json").write_text(json.dumps(ledger | {"finished": ["a"], "edition": 4}))

    for _ in range(2):  # The second time is from the ledger that the first time wrote.
        resumed = zoo.fit("toy", resume=True, **keywords)
        assert list(resumed) == ["a", "b"]
        for value, fit in resumed.items():
            assert fit.model.priors["sigma2_scale"] == 0.7
            assert_same_draws(fit, first[value])
    with pytest.raises(zoo.InputError, match=r"--prior sigma2_scale \(0.7, not 2.0\)"):
        zoo.fit("toy", resume=True, prior={"sigma2_scale": 2}, **keywords)


def chosen_by(name, frame):
    """The options that --robust gives each part under --by, and under --where."""
    spec = MODELS[name]
    keywords = {"robust": True} | ({"rho": "independent"} if name == "hiv-svar" else {})
    requests = resolve_by(Settings.of(spec, frame, keywords), "part")[1]
    alone = {part: gather(spec, frame, keywords | {"where": {"part": part}}) for part in requests}
    return [
        {part: (own.options, own.priors, own.dataset.notes[0]) for part, own in each.items()}
        for each in (requests, alone)
    ]


def counts_and_sizes():
    """The same units twice: as whole counts from zero, and as measurements on a baseline."""
    keys = pd.MultiIndex.from_product([["counts", "sizes"], list("abc"), range(30)], names=["part", "unit", "day"])
    frame = keys.to_frame(index=False)
    curve = 1000 / (1 + np.exp(5 - frame["day"] / 3))
    return frame.assign(y=np.where(frame["part"] == "counts", curve.round(), 300 + curve))


def test_robust_chooses_for_each_part_as_it_does_for_that_part_alone():
    by, where = chosen_by("covid-richards", counts_and_sizes())
    assert by == where
    assert [(own["errors"], own["baseline"]) for own, *_ in by.values()] == [("drift", False), ("independent", True)]

    months = pd.period_range("2015-01", periods=30, freq="M").astype(str)
    keys = pd.MultiIndex.from_product([["long", "short"], list("abc"), months], names=["part", "unit", "time"])
    frame = keys.to_frame(index=False).assign(cases=20, population=10_000).query("part == 'long' or time < '2015-09'")
    by, where = chosen_by("hiv-svar", frame)
    assert by == where and [own["season"] for own, *_ in by.values()] == [12, 0]


@pytest.mark.slow
def test_parts_with_different_options_resume_with_their_own_priors(tmp_path):
    how = SHORT | {"robust": True, "by": "part", "out": tmp_path}
    first = zoo.fit("covid-richards", counts_and_sizes(), **how)
    assert first["counts"].model.priors != first["sizes"].model.priors
    for part, fit in zoo.fit("covid-richards", counts_and_sizes(), resume=True, **how).items():
        assert_same_draws(fit, first[part])


def test_the_parts_share_one_reading_of_the_graph(tmp_path, monkeypatch):
    keys = pd.MultiIndex.from_product([["x", "y"], list("abc"), range(2001, 2009)], names=["part", "unit", "year"])
    frame = keys.to_frame(index=False).assign(cases=20, population=10_000).query("part == 'x' or unit != 'c'")
    (graph := tmp_path / "graph.csv").write_bytes("de;à\na;b\nb;c\n".encode("utf-16"))
    opened, open_ = [], neighbours._read_file
    monkeypatch.setattr(neighbours, "_read_file", lambda *arguments: opened.append(1) or open_(*arguments))
    parts = resolve_by(Settings.of(MODELS["hiv-svar"], frame, {"adjacency": graph}), "part")[1]
    assert len(opened) == 1
    for part, request in parts.items():
        alone = gather(MODELS["hiv-svar"], frame, {"adjacency": graph, "where": f"part={part}"}).dataset
        assert request.dataset.edges == alone.edges and len(alone.edges) == 1 + (part == "x")
        assert [n for n in request.dataset.notes if "graph" in n] == [n for n in alone.notes if "graph" in n]
