"""ArviZ reads every model's saved file, and what it finds there is right."""

import arviz as az
import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import zoo
from tests.helpers import (
    ROOT,
    SHORT,
    SHORT_FLAGS,
    assert_same_draws,
    assert_within_error,
    draws_of,
    slow_after_first,
    slow_to_compile,
)
from tests.models.panel.panels import BRIEF, staggered
from tests.toy import Toy, toy_data
from zoo.models import MODELS
from zoo.workflow import run
from zoo.workflow.folder import storage
from zoo.workflow.folder.outputs import RECORD
from zoo.workflow.sampling import chains
from zoo.workflow.sampling.chains import throwaway_draws
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring import groups, loo
from zoo.workflow.scoring.verify import tiny_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of short chains and small data
FIXTURES = ROOT / "tests" / "fixtures"
GROUPS = ("log_likelihood", "posterior_predictive", "log_prior")
SCORINGS = {  # the cases that score an observation in different ways
    "hiv-svar": (0, 1, 3),
    "hiv-mixed": (0, 9),
    "poisson-panel": (2, 0, 1),
    "covid-richards": (0, 5),
    "binary-mixture": (0, 2, 4, 5),
    "glmm": (1, 3),
}


def assert_same_groups(a, b):
    for group in GROUPS:
        assert a[group].to_dataset().equals(b[group].to_dataset()), group


@pytest.fixture(scope="module")
def rough():
    """Each row's own error is far larger than its Poisson noise, so the posterior knows it well."""
    data = staggered(np.random.default_rng(1), units=25, sd=0.3)
    return data, zoo.fit("poisson-panel", data, covariates="law", errors="independent", **BRIEF)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=slow_after_first(place)) for place, name in enumerate(MODELS)]
)
def test_arviz_reads_the_saved_file(name, tmp_path):
    model = tiny_model(MODELS[name], MODELS[name].cases[0])
    fit = zoo.Fit(run.fit(model, Sampling("gibbs", 2, 1, 1, draws=50, tune=20, thin=1), progress=False))
    tree = az.from_netcdf(fit.save(tmp_path) / "posterior.nc")
    assert_same_groups(tree, fit.idata)
    observed, copies = (tree[group][model.observed] for group in ("observed_data", "posterior_predictive"))
    assert copies.dims == ("chain", "draw", *observed.dims) and copies.dtype == observed.dtype
    assert copies[0, 0].isnull().drop_vars(["chain", "draw"]).equals(observed.isnull())

    first = [next(own for own in model.headline if own in model.reported)]
    assert np.isfinite(az.summary(tree, var_names=first, round_to="none")["mean"]).all()
    assert np.isfinite(az.loo(tree).elpd)
    assert len(az.compare({"file": tree, "fit": fit.idata})) == 2
    assert np.isfinite(az.psense_summary(tree, var_names=first)["prior"]).all()
    az.plot_ppc_dist(tree, num_samples=5)
    az.plot_trace_dist(tree, var_names=first)
    az.plot_forest(tree, var_names=first)
    if observed.ndim > 1:
        with pytest.raises(ValueError, match="broadcast"):
            az.loo_pit(tree)
        tree = tree.isel(time=1, unit=observed[:, 1].notnull().values)
    pit = az.loo_pit(tree)[model.observed]
    assert pit.shape == tree["log_likelihood"][model.observed].shape[2:] and 0 < pit.mean() < 1
    az.plot_loo_pit(tree)
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "case"),
    [
        pytest.param(name, case, marks=slow_to_compile(name) or slow_after_first(place))
        for name, cases in SCORINGS.items()
        for place, case in enumerate(cases)
    ],
)
def test_copies_come_from_the_distribution_that_is_scored(name, case):
    model, rows = tiny_model(MODELS[name], MODELS[name].cases[case]), slice(1, None)
    draws = {key: values[-10:].repeat(2000, axis=0) for key, values in throwaway_draws(model, 30).items()}
    found = model.pointwise(draws, rows, np.random.default_rng(1))
    np.testing.assert_array_equal(found.log_density, model.pointwise(draws, rows).log_density)
    copies = np.column_stack([found.copies[:, 0], found.copies])
    copies, observed = model.coarsened(copies)[:, rows], model.coarsened(model.response)[rows]
    whole = (found.copies % 1 == 0).all()
    events, chance = (copies == observed, np.exp(found.log_density)) if whole else (copies < observed, found.cdf)
    variance = (chance * (1 - chance)).sum(axis=0) + 1  # and 1, for events too rare to be normal
    assert_within_error(events.sum(axis=0), chance.sum(axis=0), np.sqrt(variance))


def test_left_out_counts_are_calibrated_where_plain_replicates_would_not_be(rough):
    fit = rough[1]
    assert stats.kstest(az.loo_pit(fit.idata)["count"], "uniform").pvalue > 1e-4
    plain = fit.idata.copy(deep=True)
    copies = plain["posterior_predictive"]["count"].values
    copies[:] = fit.model.replicate(draws_of(fit), np.random.default_rng(1)).reshape(copies.shape)
    assert stats.kstest(az.loo_pit(plain)["count"], "uniform").pvalue < 1e-4


@pytest.mark.slow
def test_the_groups_depend_on_no_cores_resume_or_size_limit(rough, monkeypatch, tmp_path):
    data, whole = rough
    settings = BRIEF | {"covariates": "law", "errors": "independent", "out": tmp_path}
    monkeypatch.setattr(groups, "MOST_STORED", 100)
    large = zoo.fit("poisson-panel", data, **settings | {"draws": 100})
    assert set(GROUPS) & set(large.idata.children) == {"log_prior"}
    assert large.to_arviz(thin=4)["posterior_predictive"]["count"].shape == (2, 25, 300)
    assert "log_likelihood" not in large.idata.children
    with pytest.raises(zoo.InputError, match="thin"):
        large.to_arviz(thin=0)
    monkeypatch.undo()

    monkeypatch.setattr(loo, "cores_for", lambda cores, brief: cores)
    resumed = zoo.fit("poisson-panel", out=tmp_path, resume=True, draws=200, cores=2)
    assert_same_groups(resumed.idata, whole.idata)
    for group in GROUPS:
        del resumed.idata[group]
    assert_same_groups(resumed.to_arviz(), whole.idata)


def test_groups_that_are_too_large_to_save_are_named_and_come_back_the_same(toy, cli, undrawn, monkeypatch, tmp_path):
    whole = zoo.fit("toy", **SHORT)
    monkeypatch.setattr(groups, "MOST_SAVED", 100)
    monkeypatch.setattr(run, "MOST_SCORED_DRAWS", 40)
    status, out, _ = cli("fit", "toy", *SHORT_FLAGS, "--out", "run")
    assert status == 0 and "to_arviz()" in out and "use 40 of the draws" in (tmp_path / "run/report.html").read_text()

    loaded = zoo.load("run")
    assert_same_groups(loaded.idata, whole.idata)
    for folder in (tmp_path / "run", loaded.save("again")):
        tree = az.from_netcdf(folder / "posterior.nc")
        assert set(GROUPS) & set(tree.children) == {"log_prior"} and "to_arviz()" in tree.attrs["zoo_left_out"]


def test_a_variable_as_large_as_the_data_takes_half_the_space_and_still_resumes(toy, monkeypatch, tmp_path):
    data = toy_data(n_units=30, n_periods=1)
    exact = zoo.fit("toy", data, **SHORT).idata["posterior"]
    for module in (chains, storage):
        monkeypatch.setattr(module, "LEAST_ROUNDED_SIZE", 30)
    rounded = zoo.fit("toy", data, **SHORT)
    np.testing.assert_array_equal(rounded.idata["posterior"]["level"], exact["level"].astype(np.float32))
    np.testing.assert_array_equal(rounded.idata["posterior"]["sigma2"], exact["sigma2"])

    zoo.fit("toy", data, out=tmp_path, **SHORT | {"draws": 20})
    zoo.fit("toy", out=tmp_path, resume=True, draws=40, cores=1)
    assert_same_draws(zoo.load(tmp_path), rounded)
    for tree in (zoo.load(tmp_path).idata, az.from_netcdf(tmp_path / "posterior.nc")):
        assert tree["posterior"]["level"].values.dtype == np.float64
    with h5py.File(tmp_path / "posterior.nc") as file:
        assert file["posterior/level"].dtype == np.float32


def test_draws_that_were_not_rounded_are_saved_in_full(toy, monkeypatch, tmp_path):
    fit = zoo.fit("toy", toy_data(n_units=30, n_periods=1), **SHORT)
    monkeypatch.setattr(storage, "LEAST_ROUNDED_SIZE", 30)
    assert_same_draws(zoo.load(fit.save(tmp_path)), fit)


def test_the_scores_of_a_block_equal_arviz(rough):
    fit = rough[1]
    ours = loo.leave_one_out(fit.model, fit.idata, 1).elpd
    values = fit.idata["log_likelihood"]["count"].values[..., :200]
    efficiency = np.mean(az.ess(np.exp(values[..., ::20]), method="mean", relative=True))
    theirs = az.loo(az.from_dict({"log_likelihood": {"y": values}}), pointwise=True, reff=float(efficiency))
    np.testing.assert_allclose(ours.elpd_i[:200], theirs.elpd_i, rtol=1e-10)
    np.testing.assert_allclose(ours.pareto_k[:200], theirs.pareto_k, rtol=1e-10)
    assert ours.good_k == theirs.good_k


def test_a_reloaded_run_scores_the_observations_that_its_checks_did(rough, monkeypatch, tmp_path):
    monkeypatch.setattr(run, "MOST_LEFT_OUT", 200)
    fitted, loaded = rough[1]._run.loo.elpd, zoo.load(rough[1].save(tmp_path))._run.loo.elpd
    assert (loaded.n_data_points, loaded.elpd) == (300, fitted.elpd)


def test_replicates_that_cannot_be_drawn_lose_nothing_else(toy, monkeypatch):
    pointwise = Toy.pointwise

    def fail_to_replicate(model, draws, observations, rng=None):
        return pointwise(model, draws, observations) if rng is None else rng.poisson(-1)

    monkeypatch.setattr(Toy, "pointwise", fail_to_replicate)
    assert set(GROUPS) - set(zoo.fit("toy", **SHORT).idata.children) == {"posterior_predictive"}


def test_suppressed_counts_and_their_replicates_meet_in_the_middle_of_the_range():
    fit = zoo.load(FIXTURES / "format1-hiv-svar-poisson.nc")
    tree, c = fit.to_arviz(), fit.model.counts
    hidden, middle = np.isnan(c.value), (c.low + c.high) / 2
    np.testing.assert_array_equal(tree["observed_data"]["count"], np.where(hidden, middle, c.value))
    copies = tree["posterior_predictive"]["count"].values
    assert (c.hides(copies) == (copies == middle)).all() and (az.loo_pit(tree)["count"][hidden] > 0).all()
    assert fit.idata["observed_data"]["count"].isnull().sum() == hidden.sum() > 0
    groups.store(fit.model, fit.idata, 1, 1)
    assert "posterior_predictive" not in fit.idata.children


@pytest.mark.parametrize("name", ["hiv-svar", "hiv-mixed"])
@pytest.mark.slow
def test_arviz_takes_an_area_models_counts_for_counts(name, tmp_path):
    fit = zoo.fit(name, example="murders", likelihood="poisson", **SHORT)
    saved = az.from_netcdf(fit.save(tmp_path) / "posterior.nc")
    for group in ("observed_data", "posterior_predictive"):  # as an earlier release saved them
        fit.idata[group] = fit.idata[group].to_dataset().astype(float)
    for tree in (saved, fit.to_arviz()):
        assert tree["observed_data"]["count"].dtype == tree["posterior_predictive"]["count"].dtype == np.int64
        np.testing.assert_array_equal(tree["observed_data"]["count"], fit.model.response)
        az.plot_ppc_rootogram(tree)
    plt.close("all")


def test_an_old_runs_log_prior_is_that_of_the_top_level():
    fit = zoo.load(FIXTURES / "format1-hiv-svar-spatial.nc")
    tree, p = fit.to_arviz(), fit.model.priors
    priors = {"beta_std": stats.norm(0, p["beta_variance"] ** 0.5), "lam": stats.beta(p["lam_a"], p["lam_b"])}
    priors |= {name: stats.invgamma(p[f"{name}_shape"], scale=p[f"{name}_scale"]) for name in ("sigma2", "tau2")}
    assert set(tree["log_prior"].data_vars) == set(priors)
    for name, prior in priors.items():
        draws = tree["posterior"][name]
        assert tree["log_prior"][name].coords.equals(draws.coords)
        jacobian = np.log(draws) if name.endswith("2") else 0
        np.testing.assert_allclose(tree["log_prior"][name], prior.logpdf(draws) + jacobian)


def test_the_binary_models_top_level_has_its_coefficients_and_no_clusters():
    top = tiny_model(MODELS["binary-mixture"], MODELS["binary-mixture"].cases[5]).top_priors()
    mixture = {"overall_sd", "relative_mean", "relative_variance", "component_weight"}
    assert set(top) == {"beta_std", "slope_scale", "slope_partial", *mixture}


@pytest.mark.slow
def test_people_are_shown_one_interval_and_programs_get_both(toy, cli, undrawn, tmp_path):
    out = cli("fit", "toy", "--draws", 20, "--tune", 10, "--cores", 1, "--verbose", "--out", "run")[1]
    fit, page = zoo.load("run"), (tmp_path / "run/report.html").read_text()
    assert "eti90_lb" in out and "eti89" not in out
    assert all("90% interval" in text and "89% interval" not in text for text in (page, fit._repr_html_()))
    saved = az.from_netcdf("run/posterior.nc")["summary"]["statistic"].values.tolist()
    assert list(fit.summary()) == [*saved, "eti90_lb", "eti90_ub"] and saved[2:4] == ["eti89_lb", "eti89_ub"]


def test_an_old_run_gains_the_interval_and_its_summary_is_still_its_own(tmp_path):
    old = zoo.load(FIXTURES / "format1-poisson-panel.nc")
    summary, ends = old.summary(), ["eti90_lb", "eti90_ub"]
    np.testing.assert_allclose(summary.loc["sd_unit", ends], np.quantile(draws_of(old)["sd_unit"], [0.05, 0.95]))
    (old.save(tmp_path) / RECORD).unlink()
    summary.drop(columns=ends).to_csv(tmp_path / "summary.csv")
    old.save(tmp_path, force=True)
    assert not list(tmp_path.glob("*.bak"))


def test_a_model_that_makes_no_copies_keeps_its_other_groups(toy, monkeypatch):
    pointwise = Toy.pointwise
    monkeypatch.setattr(Toy, "pointwise", lambda self, draws, observations: pointwise(self, draws, observations))
    kept = zoo.fit("toy", **SHORT).idata.children
    assert [group in kept for group in GROUPS] == [True, False, True]
