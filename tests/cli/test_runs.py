"""Run folders, verdicts and the command line around them."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import zoo
from tests.helpers import ROOT, SHORT, SHORT_FLAGS, assert_same_draws
from tests.toy import toy_data
from zoo.workflow.folder import storage
from zoo.workflow.folder.outputs import RECORD
from zoo.workflow.sampling.diagnostics import judge
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring import verify
from zoo.workflow.scoring.loo import leave_one_out

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture(scope="module")
def fit(toy):
    return zoo.fit("toy", toy_data(n_units=30), **SHORT | {"draws": 200})


@pytest.mark.slow
def test_a_saved_run_is_the_same_fit(fit, tmp_path):
    loaded = zoo.load(fit.save(tmp_path / "run"))
    assert_same_draws(loaded, fit)
    assert loaded.notes == fit.notes
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.predict(horizon=2), fit.predict(horizon=2))
    assert loaded.report(tmp_path / "a.html").read_text() == fit.report(tmp_path / "b.html").read_text()


@pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))
@pytest.mark.slow
def test_runs_of_every_format_open_whole(version, undrawn, tmp_path):
    files = sorted(FIXTURES.glob(f"format{version}-*.nc"))
    assert files
    for file in files:
        fit = zoo.load(file)
        expected = pd.read_csv(file.with_suffix(".csv")).dropna(axis=1, how="all")
        numbers = expected.select_dtypes("float").columns
        np.testing.assert_allclose(fit.predict()[numbers], expected[numbers], rtol=1e-6)
        assert fit.model.title in fit.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "variant"), [("hiv-svar", "-spatial"), pytest.param("binary-mixture", "", marks=pytest.mark.slow)]
)
def test_a_run_that_other_steps_made_keeps_its_draws_when_extended(name, variant, tmp_path):
    shutil.copy(FIXTURES / f"format1-{name}{variant}.nc", tmp_path / "posterior.nc")
    old = zoo.load(tmp_path).idata["posterior"].to_dataset().load()
    size = old.sizes["draw"]
    new = zoo.fit(name, out=tmp_path, resume=True, draws=size + 20, cores=1).idata["posterior"].to_dataset()
    assert new.sizes["draw"] == size + 20 and new.isel(draw=slice(size)).equals(old)
    assert np.isfinite(new["beta"]).all() and (new["beta"][:, size:].std("draw") > 0).all()


@pytest.mark.slow
def test_a_run_is_replaced_only_by_force(toy, cli, undrawn):
    words = ["fit", "toy", *SHORT_FLAGS, "--no-report"]
    assert cli(*words)[0] == cli(*words)[0] == 0
    assert sorted(path.name for path in Path("runs").iterdir()) == ["toy", "toy-2"]
    assert cli("report", "runs/toy")[0] == 0
    before = Path("runs/toy/posterior.nc").read_bytes()
    status, _, err = cli(*words, "--out", "runs/toy")
    assert status == 2 and "--force" in err and Path("runs/toy/posterior.nc").read_bytes() == before
    assert cli(*words, "--out", "runs/toy", "--force")[0] == 0
    assert sorted(path.name for path in Path("runs/toy").iterdir()) == [
        RECORD,
        "checks.csv",
        "posterior.nc",
        "results.csv",
        "summary.csv",
    ]


def test_unusable_runs_are_refused(fit, tmp_path):
    file = fit.save(tmp_path) / "posterior.nc"
    with h5netcdf.File(file, "r+") as opened:
        settings = json.loads(opened.attrs["zoo_settings"])
        settings["data"]["roles"]["response"] = "year"
        opened.attrs["zoo_settings"] = json.dumps(settings)
    with pytest.raises(zoo.InputError, match="inconsistent"):
        zoo.load(file)
    with h5netcdf.File(file, "r+") as opened:
        opened.attrs["zoo_format"] = storage.FORMAT + 1
    with pytest.raises(zoo.InputError, match="newer"):
        zoo.load(file)
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(zoo.InputError, match="damaged"):
        zoo.load(file)
    with pytest.raises(zoo.InputError, match="no saved run"):
        zoo.load(tmp_path / "absent")


@pytest.mark.parametrize(
    ("r_hat", "ess", "chains", "diverging", "converged"),
    [
        (1.01, 400, 2, False, True),
        (1.011, 900, 2, False, False),
        (1.0, 399, 2, False, False),
        (np.nan, 900, 2, False, False),
        (1.0, 900, 1, False, False),
        (1.0, 900, 2, True, False),
    ],
)
@pytest.mark.parametrize("kind", ["ess_bulk", "ess_tail"])
def test_the_verdict(kind, r_hat, ess, chains, diverging, converged):
    rows = {"r_hat": [1.0, r_hat, np.nan], "ess_bulk": 1000, "ess_tail": 1000, "sd": [1, 1, 0]}
    summary = pd.DataFrame(rows | {kind: [1000, ess, np.nan]}, index=["a", "b", "constant"])
    group = xr.Dataset({"diverging": (("chain", "draw"), np.full((chains, 3), diverging))})
    idata = xr.DataTree.from_dict({"posterior": group, "sample_stats": group})
    assert judge(summary, idata, Sampling("gibbs", chains, 1, 1)).converged == converged


def test_a_fit_too_short_for_leave_one_out_says_so(toy, cli, undrawn):
    for out in ("a", "b"):
        report = [] if out == "a" else ["--no-report"]
        status, said, _ = cli("fit", "toy", "--draws", 10, "--chains", 2, "--cores", 1, "--out", out, *report)
        assert status == 0 and "too short for leave-one-out" in said and "report this fault" not in said
    assert "too short for leave-one-out" in Path("a/report.html").read_text()

    status, _, errors = cli("compare", "a", "b")
    assert status == 2 and "too short for leave-one-out" in errors


def test_frequent_divergences_get_a_note_and_are_no_failure(toy):
    fit = zoo.fit("toy", seed=1, cores=1)
    stats = fit.idata["sample_stats"]
    for move, n_divergent in (("rare", 2), ("frequent", 30)):
        stats[f"divergences_{move}"] = (stats["draw"] < n_divergent).broadcast_like(stats["sweeps_tuned"])
    (note,) = [note for note in fit.notes if "diverged" in note]
    assert "'frequent'" in note and judge(fit.summary(), fit.idata, Sampling("gibbs", 4, 1, 1)).converged


def test_loo_by_blocks_is_arviz_loo(fit):
    ours, theirs = leave_one_out(fit.model, fit.idata, 1).elpd, az.loo(fit.idata, pointwise=True)
    good = (theirs.pareto_k < 0.3).values  # elsewhere the length of the smoothed tail matters
    assert good.mean() > 0.5
    np.testing.assert_allclose(ours.elpd_i[good], theirs.elpd_i[good], atol=0.02)


def test_users_text_stays_text_in_the_report(florida, undrawn, tmp_path):
    name = "<script>alert(1)</script> $x^$"
    frame = florida.replace({"fips": {"12011": name}}).assign(fips=lambda f: "a" + f["fips"])
    frame = frame.rename(columns={"pct_poverty": "<b>$_$"})
    fit = zoo.fit("hiv-svar", frame, rho="independent", covariates="`<b>$_$`", **SHORT)
    page = fit.report(tmp_path / "report.html").read_text()
    assert "&lt;script&gt;alert(1)" in page and "<script>alert" not in page and "<b>" not in page
    assert "http" not in page.replace("base64,", "").split("<img")[0] and 'src="http' not in page


def test_help_and_input_errors_do_not_import_pymc():
    code = (
        "import sys; from zoo.cli import main; main(['--help']); main(['list']); main(['describe', 'hiv-svar']);"
        "assert 'pandas' not in sys.modules; assert main(['fit', 'hiv-svar', '--to', '2008']) == 2;"
        "assert not {'pymc', 'arviz'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.slow
def test_verify_reports_a_pass_and_a_failure(cli, monkeypatch):
    words = ["verify", "hiv-svar", "--rho", "common", "--weights", "expected", "--likelihood", "gaussian", "--cores", 1]
    status, out, _ = cli(*words)
    assert status == 0 and "Every check passed" in out
    monkeypatch.setattr(verify, "check_joint", lambda *_: verify.Result("joint", "tau2", 9.0, 4.0))
    status, out, _ = cli(*words)
    assert status == 1 and "FAILED: joint (tau2)" in out


def reciprocal(shared, item):
    return shared / item


def test_a_workers_error_reaches_the_caller():
    assert run_tasks(reciprocal, 6, [1, 2, 3], 2) == [6, 3, 2]
    with pytest.raises(ZeroDivisionError):
        run_tasks(reciprocal, 6, [1, 0, 3], 2)


@pytest.mark.slow
def test_a_report_drawn_while_the_run_is_saved_is_the_same_and_its_failure_loses_nothing(toy, cli, monkeypatch):
    words = ["fit", "toy", "--draws", 20, "--tune", 20, "--seed", 1, "--cores", 2]
    assert cli(*words, "--out", "run")[0] == 0
    beside = Path("run/report.html").read_text()
    assert cli("report", "run")[0] == 0 and Path("run/report.html").read_text() == beside
    monkeypatch.setattr("zoo.report.render", lambda run: 1 / 0)
    status, *said = cli(*words, "--out", "failed")
    assert status == 1 and "The run is saved" in " ".join(" ".join(said).split())
    assert zoo.load("failed").summary().equals(zoo.load("run").summary())
