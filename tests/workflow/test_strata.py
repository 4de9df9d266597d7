"""A --by run goes on as it began, whatever the reading rules and the default priors have become."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT, assert_same_draws
from zoo.models import MODELS
from zoo.workflow.folder import strata


def test_a_run_of_the_first_edition_resumes_as_it_was_read(tmp_path, monkeypatch):
    rng, spec = np.random.default_rng(0), MODELS["hiv-svar"]
    parts = pd.MultiIndex.from_product(
        [["East", "east"], list("abcd"), range(2001, 2009)], names=["part", "unit", "year"]
    )
    frame = parts.to_frame(index=False).assign(cases=rng.poisson(60, len(parts)), population=10_000)
    totals = frame.groupby(["part", "year"], as_index=False)[["cases", "population"]].sum().assign(unit="Total")
    frame = pd.concat([frame, totals])
    how = SHORT | {"rho": "independent", "by": "part", "out": tmp_path, "cores": 1}
    with monkeypatch.context() as earlier:
        earlier.setattr(strata, "EDITION", 1)
        presets = {name: priors | {"sigma2_scale": 0.7} for name, priors in spec.presets.items()}
        earlier.setitem(MODELS, spec.name, replace(spec, presets=presets))
        first = zoo.fit(spec.name, frame, **how)
    ledger = json.loads((tmp_path / "by.json").read_text())
    del ledger["edition"]
    (tmp_path / "by.json").write_text(json.dumps(ledger | {"finished": ["East"]}))

    for _ in range(2):  # the second time, from the ledger that the first one wrote
        resumed = zoo.fit(spec.name, frame, resume=True, **how)
        assert list(resumed) == ["East", "east"]
        for value, fit in resumed.items():
            assert "Total" in fit.model.dataset.table.distinct("unit") and fit.model.priors["sigma2_scale"] == 0.7
            assert_same_draws(fit, first[value])
    with pytest.raises(zoo.InputError, match=r"--prior sigma2_scale \(0.7, not 2.0\)"):
        zoo.fit(spec.name, frame, resume=True, prior={"sigma2_scale": 2}, **how)
