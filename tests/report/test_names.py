"""What is shown has readable names of coefficients, and what is stored has formulaic's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from markupsafe import escape

import zoo
from tests.helpers import ROOT, SHORT_FLAGS
from zoo.models.base import Check

STORED, SHOWN = "C(arm)[T.new<b>]", "arm: new<b> v control"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hiv-svar", "poisson-panel", "covid-richards"])
def test_stored_names_stay_in_the_files_and_nowhere_else(name, cli, undrawn, tmp_path):
    dataset = zoo.load(ROOT / f"tests/fixtures/format3-{name}-ids.nc").model.dataset
    frame, roles = dataset.table.frame, dataset.roles
    frame.assign(arm=np.where(frame[roles["unit"]].isin(["P1", "P3"]), "new<b>", "control")).to_csv(
        "d.csv", index=False
    )
    words = [word for role, column in roles.items() for word in (f"--{role}", column)]
    words += ["--rho", "common"] * (name == "hiv-svar")
    words.append("--verbose")
    status, out, _ = cli("fit", name, "--data", "d.csv", "--covariates", "C(arm)", "--out", "a", *words, *SHORT_FLAGS)
    assert status == 0 and SHOWN in out and "[T." not in out
    assert pd.read_csv("a/summary.csv")["quantity"].str.contains(STORED, regex=False).any()
    fit = zoo.load("a")
    assert STORED in fit.idata["posterior"]["covariate"]
    for page in (tmp_path / "a/report.html").read_text(encoding="utf-8"), fit._repr_html_():
        assert escape(SHOWN) in page and "[T." not in page and "new<b>" not in page
    if name == "poisson-panel":
        cli("fit", name, "--data", "d.csv", "--covariates", "arm", "--out", "b", "--no-report", *words, *SHORT_FLAGS)
        assert f"beta[{SHOWN}]" in cli("compare", "a", "b")[1]
        earlier = replace(fit._run, saved_checks=[Check("prior sensitivity", True, f"It moves beta[{STORED}].")])
        assert earlier.checks.made[0].detail == f"It moves beta[{SHOWN}]."
