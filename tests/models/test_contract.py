"""What every registered model must do, besides sample correctly."""

import pickle
import shlex

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.step_methods.compound import BlockedStep

import zoo
from tests.helpers import (
    SHORT,
    SHORT_FLAGS,
    assert_recovered,
    assert_same_draws,
    assert_within_error,
    prior_draw,
    repeated,
    slow_to_compile,
)
from zoo.models import MODELS
from zoo.models.base import Backtests
from zoo.workflow.scoring.verify import Joint, tiny_model

pytestmark = pytest.mark.parametrize(
    "spec", [pytest.param(spec, id=name, marks=slow_to_compile(name)) for name, spec in MODELS.items()]
)


@pytest.mark.slow
@pytest.mark.numba
def test_plain_pymc_samples_it_and_predicts_from_it(spec):
    model = tiny_model(spec, spec.cases[0])
    assert not model.pymc.potentials
    assert all(rv.ndim == len(model.pymc.named_vars_to_dims.get(rv.name, ())) for rv in model.pymc.basic_RVs)
    steps = model.steps()
    assert type(steps) is list and all(isinstance(step, BlockedStep) for step in steps)
    with model.pymc:
        idata = pm.sample(20, tune=20, step=steps, chains=2, cores=1, initvals=model.initvals(2, 0), quiet=True)
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
        prior = pm.sample_prior_predictive(20)
    assert set(model.stored) <= set(idata.posterior)
    assert idata.posterior_predictive[model.observed].shape == (2, 20, *model.response.shape)
    assert np.isfinite(idata.log_likelihood[model.observed]).all()
    assert np.isfinite(prior.prior_predictive[model.observed]).all()


@pytest.mark.slow
def test_steps_survive_spawn_and_being_reused(spec):
    model = pickle.loads(pickle.dumps(tiny_model(spec, spec.cases[0])))
    how = {"tune": 10, "step": model.steps(), "chains": 2, "random_seed": 3, "model": model.pymc, "quiet": True}
    apart, in_turn = pm.sample(10, cores=2, mp_ctx="spawn", **how), pm.sample(10, cores=1, **how)
    assert apart.posterior.to_dataset().equals(in_turn.posterior.to_dataset())


def test_a_seed_fixes_the_draws_whatever_the_cores(spec):
    one, two = (zoo.fit(spec.name, **SHORT | {"cores": cores}) for cores in (1, 2))
    assert_same_draws(one, two)
    first = one.model.reported[0]
    assert not one.idata.posterior[first].equals(zoo.fit(spec.name, **SHORT | {"seed": 2}).idata.posterior[first])


def test_every_variable_starts_dispersed(spec):
    model = tiny_model(spec, spec.cases[0])
    a, b = model.initvals(2, seed=0)
    assert all(np.any(a[rv.name] != b[rv.name]) for rv in model.pymc.free_RVs)


def test_replicates_are_those_of_the_pymc_model(spec):
    model, rng, size = tiny_model(spec, spec.cases[0]), np.random.default_rng(1), 3000
    point, joint = prior_draw(model, rng), Joint(model, rng)
    theirs, ours = joint.data(repeated(point, size)), model.replicate(repeated(point, size), rng)
    for a, b in ((theirs, ours), ((theirs - theirs.mean(0)) ** 2, (ours - theirs.mean(0)) ** 2)):
        assert_within_error(a.mean(0), b.mean(0), np.sqrt((a.var(0) + b.var(0)) / size))


@pytest.mark.slow
def test_each_example_goes_from_command_to_report_and_back(spec, cli, tmp_path):
    for example in spec.examples:
        status, out, _ = cli("fit", spec.name, "--example", example.name, *SHORT_FLAGS, "--out", example.name)
        assert status == 0
        assert out.startswith("WARNING: NOT CONVERGED")
        folder = tmp_path / example.name
        page = (folder / "report.html").read_text()
        assert page.index("NOT CONVERGED: do not use") < page.index("<h1>")
        simulated = "simulated" in example.description.lower()
        assert ("Simulated data." in page) == ("data are simulated" in out) == simulated

        idata = az.from_netcdf(folder / "posterior.nc")
        assert idata.posterior.attrs["sampling_time"] > 0
        with pytest.warns(zoo.ConvergenceWarning):
            fit = zoo.load(folder)
        first = fit.model.reported[0]
        theirs = az.summary(idata, var_names=[first], round_to="none")
        ours = pd.read_csv(folder / "summary.csv", index_col=0).iloc[: len(theirs), :-2]
        pd.testing.assert_frame_equal(ours, theirs, check_names=False)
        assert cli("predict", folder, "--out", folder / "p.csv")[0] == 0
        assert (pd.read_csv(folder / "p.csv")["converged"] == "no").all()


@pytest.mark.slow
def test_simulated_truth_is_recovered_by_the_printed_command(spec, cli):
    status, out, _ = cli("simulate", spec.name, "--out", "sim", "--seed", 1)
    assert status == 0
    status, out, _ = cli(
        *shlex.split(out.splitlines()[-1])[1:], "--seed", 1, "--out", "run", "--no-report", "--max-time", "5m"
    )
    assert "Converged." in out and "NOT CONVERGED" not in out and "data are simulated" in out
    assert "could not be made" not in out
    truth = pd.read_csv("sim/truth.csv", index_col=0)["value"]
    assert set(truth.index) <= set(pd.read_csv("run/summary.csv", index_col=0).index)
    assert_recovered(az.from_netcdf("run/posterior.nc"), truth.to_dict())


def test_describe_lists_every_flag_and_prior(spec, cli):
    status, out, _ = cli("describe", spec.name)
    assert status == 0 and "preset=moderate" in out
    assert all(prior.name in out for prior in spec.priors)
    assert spec.name in cli("list")[1]
    text = cli("fit", spec.name, "--help")[1]
    assert all(f"--{item.name.replace('_', '-')}" in text for item in (*spec.flagged_roles, *spec.options))


def test_the_spec_says_whether_it_has_a_backtest(spec):
    assert isinstance(tiny_model(spec, spec.cases[0]), Backtests) == spec.forecasts
