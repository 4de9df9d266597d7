"""The second verdict: where it shows, that it is saved, and the checks that all models get."""

import warnings
from pathlib import Path
from types import SimpleNamespace

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import zoo
from tests.helpers import SHORT, draws_of
from tests.models.panel.panels import BRIEF, staggered
from tests.toy import Toy, toy_data
from zoo.models import MODELS
from zoo.models.base import flatten
from zoo.workflow import run
from zoo.workflow.inputs.simulate import as_request, simulate
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring.checks import make_checks
from zoo.workflow.scoring.loo import Loo
from zoo.workflow.scoring.sensitivity import check_prior_sensitivity


def noisy(data):
    """Data that fail the toy model's own check."""
    return data.assign(y=10 * data["y"])


@pytest.mark.parametrize(
    ("size", "influence", "passed"), [(100, 4, True), (100, 8, False), (5000, 8, True), (5000, 80, False)]
)
def test_a_high_pareto_k_fails_only_for_an_outlier_that_matters_to_the_whole_fit(size, influence, passed):
    is_odd = np.arange(size) == 7
    pareto_k = xr.DataArray(np.where(is_odd, 1.2, 0.1), coords={"row": [f"r{i}" for i in range(size)]})
    elpd = SimpleNamespace(n_data_points=size, pareto_k=pareto_k, good_k=0.7)
    model = SimpleNamespace(loo_obstacle=lambda: None)
    fitted = SimpleNamespace(model=model, loo=Loo(elpd, None, np.where(is_odd, influence, 0.2), []))

    (check,) = [check for check in make_checks(fitted) if check.name == "leave-one-out"]
    assert check.passed == passed and "r7" in check.detail


def test_a_failed_check_shows_everywhere_and_the_status_stays_zero(toy, cli, undrawn):
    noisy(toy_data()).to_csv("data.csv", index=False)
    enough_for_loo = ["--draws", 500, "--chains", 2, "--cores", 1, "--seed", 1]
    status, out, _ = cli("fit", "toy", "--data", "data.csv", *enough_for_loo, "--out", "run")
    assert status == 0 and out.index("CHECKS FAILED") < out.index("Quantity") and "Measure again" in out
    checks = pd.read_csv("run/checks.csv", keep_default_na=False)
    assert list(checks) == ["check", "passed", "detail", "remedy"]
    assert ((checks["passed"] == "no") == (checks["remedy"] != "")).all() and set(checks["passed"]) == {"yes", "no"}
    assert "CHECKS FAILED" in Path("run/report.html").read_text().partition("<h1>")[0]
    assert "CHECKS FAILED" in cli("predict", "run", "--out", "next.csv")[1]
    assert (pd.read_csv("next.csv")["checks_passed"] == "no").all()
    with pytest.warns(zoo.FitWarning, match="noise variance"):
        fit = zoo.load("run")
    pd.testing.assert_frame_equal(fit.checks, checks)
    assert "CHECKS FAILED" in fit._repr_html_() and "CHECKS FAILED" in repr(fit)


def test_each_stratum_has_both_verdicts(toy, tmp_path):
    plain = toy_data(n_units=2, n_periods=30)
    data = pd.concat([plain.assign(kind="plain"), noisy(plain).assign(kind="rough")])
    with pytest.warns(zoo.FitWarning, match="kind rough: CHECKS FAILED"):
        zoo.fit("toy", data, by="kind", out=tmp_path, **BRIEF)
    assert pd.read_csv(tmp_path / "fits.csv")["checks_passed"].tolist() == ["yes", "no"]


def test_a_check_that_breaks_loses_no_posterior(toy, monkeypatch, tmp_path):
    monkeypatch.setattr(Toy, "checks", lambda *_: 1 / 0)
    zoo.fit("toy", out=tmp_path, **SHORT)
    row = zoo.load(tmp_path).checks.iloc[0]
    assert row["passed"] == "no" and "ZeroDivisionError" in row["detail"]


def test_an_effect_that_leans_on_its_prior_is_named():
    data = staggered(np.random.default_rng(1), units=12, size=3, path=lambda _: 1.0)
    tight = {"mean_variance": 0.001, "precision_shape": 100, "precision_rate": 0.1}
    with warnings.catch_warnings(record=True):
        fits = [
            zoo.fit("poisson-panel", data, covariates="law", prior=p, **BRIEF | {"draws": 1000}) for p in ({}, tight)
        ]
    rows = [fit.checks.set_index("check").loc["prior sensitivity"] for fit in fits]
    assert [row["passed"] for row in rows] == ["yes", "no"] and "beta[law]" in rows[1]["detail"]

    draws = draws_of(fits[1])
    top = [stats.norm(0, 0.001**0.5).logpdf(draws[f"{kind}_mean"]) for kind in ("coefficient", "unit", "time")]
    top += [stats.gamma(100, scale=10).logpdf(draws[f"{kind}_precision"]) for kind in ("coefficient", "unit", "time")]
    stored = np.column_stack([*flatten(fits[1].idata["log_prior"]).values()])
    np.testing.assert_allclose(stored.sum(axis=1), np.column_stack(top).sum(axis=1))
    moved = az.psense(fits[1].idata, var_names="beta")["beta"].item()
    assert f"sensitivity {moved:.3f};" in rows[1]["detail"]


@pytest.mark.parametrize("spec", MODELS.values(), ids=MODELS)
def test_robust_says_what_it_stands_for(spec):
    model = zoo.build(spec.name, robust=True)
    for_yearly_areas = {"shocks": True} if spec.name.startswith("hiv") else {}
    assert model.options == spec.check_options({**spec.examples[0].settings, **spec.robust, **for_yearly_areas})
    assert model.notes[0].startswith("--robust stands for --" if spec.robust else "--robust adds nothing")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hiv-svar", "covid-richards", "grouped-covariance"])
def test_data_from_the_model_itself_seldom_fail(name):
    spec, failed = MODELS[name], []
    for seed in range(11, 21):
        model = as_request(spec, simulate(spec, {}, seed), {}).build()
        failed.append(run.fit(model, Sampling("gibbs", 2, 1, seed, draws=600), progress=False).checks.failures)
    assert sum(map(bool, failed)) <= 1, failed


@pytest.mark.parametrize(("formula", "passed"), [("y ~ 1 + (1|unit)", False), ("y ~ s(year) + (1|unit)", True)])
def test_an_intercept_that_leans_on_its_prior_fails_only_if_it_is_the_answer(formula, passed):
    model = zoo.build("glmm", toy_data(), formula=formula)
    intercept = np.random.default_rng(0).normal(size=(2, 1000, 1))
    dims = ("chain", "draw", "covariate")
    idata = xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"beta": (dims, intercept)}, coords={"covariate": ["Intercept"]}),
            "log_prior": xr.Dataset({"beta": (dims, stats.norm.logpdf(intercept, loc=2))}),
        }
    )
    (check,) = check_prior_sensitivity(model, idata, pd.DataFrame({"ess_bulk": [2000]}, index=["beta[Intercept]"]))
    assert check.passed == passed and "beta[Intercept] depends on its prior" in check.detail
