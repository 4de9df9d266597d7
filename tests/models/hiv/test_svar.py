"""`hiv-svar` against dense algebra, its errata and its check values."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats
from scipy.special import erf

import zoo
from tests.helpers import assert_normal, assert_published, assert_within_error, draws_of, repeated
from zoo.models import lookup
from zoo.models.hiv.svar import autoregression
from zoo.numerics import leroux
from zoo.steps import InverseGammaStep, KernelStep, MetropolisStep, TruncatedMetropolisStep
from zoo.steps.metropolis import Proposal
from zoo.workflow.scoring.verify import Joint, check_conditionals, check_joint, tiny_model


@pytest.fixture
def model():
    return tiny_model(lookup("hiv-svar"), {})


@pytest.fixture
def point(model):
    values = model.start(np.random.default_rng(5)) | {"W": np.array([1.2, -0.7, 0.4, 2.0, 0.1, 1.5, 0.0, -1.1])}
    return values | {"rho": erf(values["W"] / np.sqrt(2)), "log_rate": model.panel.z}


def covariance(point, unit, time, q):
    """The supplement's covariance of the log rates."""
    rho = point["rho"][unit][:, None]
    same = unit[:, None] == unit
    return same * point["sigma2"] * rho ** np.abs(time[:, None] - time) / (1 - rho**2) * np.sqrt(np.outer(q, q))


def field_covariance(model, tau2, lam):
    return tau2 * np.linalg.inv((1 - lam) * np.eye(8) + lam * model.graph.laplacian.toarray())


def test_the_densities_are_the_supplements(model, point):
    panel = model.panel
    joint = Joint(model, np.random.default_rng(1))
    factors = dict(zip(joint.names, joint.factors(repeated(point, 1))[0], strict=True))
    series = stats.multivariate_normal(panel.x @ point["beta_std"], covariance(point, panel.unit, panel.time, panel.q))
    assert factors["log_rate"] == pytest.approx(series.logpdf(panel.z), rel=1e-10)
    field = stats.multivariate_normal(cov=field_covariance(model, point["tau2"], point["lam"]))
    assert factors["W"] == pytest.approx(field.logpdf(point["W"]), rel=1e-10)
    assert_normal(joint.data(repeated(point, 5000)), series.mean, series.cov)


def test_a_graph_too_large_for_eigenvalues_has_the_same_density_and_gradient(model, monkeypatch):
    def evaluated(built):
        point = {name: value + 0.3 for name, value in built.pymc.initial_point().items()}
        return [built.pymc.compile_fn(f(), mode="FAST_COMPILE")(point) for f in (built.pymc.logp, built.pymc.dlogp)]

    expected = evaluated(model)
    monkeypatch.setattr(leroux, "LARGEST_DENSE_COMPONENT", 2)
    sparse = tiny_model(lookup("hiv-svar"), {})
    assert sparse.graph.eigenvalues is None
    np.testing.assert_allclose(np.hstack(evaluated(sparse)), np.hstack(expected), rtol=1e-9)


def test_loo_densities_condition_on_all_other_cells(model, point):
    panel = model.panel
    precision = np.linalg.inv(covariance(point, panel.unit, panel.time, panel.q))
    mean = panel.z - precision @ (panel.z - panel.x @ point["beta_std"]) / np.diag(precision)
    expected = stats.norm(mean, np.sqrt(panel.left_out_factor / np.diag(precision)))
    actual = model.pointwise(repeated(point, 1), slice(None))
    np.testing.assert_allclose(actual.log_density[0], expected.logpdf(panel.z))
    np.testing.assert_allclose(actual.cdf[0], expected.cdf(panel.z))


def test_forecasts_are_the_dense_conditional(model, point):
    panel = model.panel
    future = model.future(3)
    seen = len(model.panel.z)
    unit = np.r_[panel.unit, np.tile(np.arange(8), 3)]
    time = np.r_[panel.time, np.repeat([6, 7, 8], 8)]
    whole = covariance(point, unit, time, np.r_[panel.q, future.q.T.ravel()])
    gain = np.linalg.solve(whole[:seen, :seen], whole[:seen, seen:]).T
    mean = (future.x @ point["beta_std"]).T.ravel() + gain @ (panel.z - panel.x @ point["beta_std"])
    draws = np.hstack(list(model.forecasts(repeated(point, 20_000), future, np.random.default_rng(1))))
    assert_normal(draws, mean, whole[seen:, seen:] - gain @ whole[:seen, seen:])


def test_the_collapsed_move_for_lam_matches_quadrature(model, point):
    def marginal(lam):
        def density(tau2):
            field = stats.multivariate_normal(cov=field_covariance(model, tau2, lam))
            return field.pdf(point["W"]) * stats.invgamma(10, scale=2.5).pdf(tau2)

        return integrate.quad(density, 0.02, 20, epsabs=0)[0] * stats.beta(3, 4).pdf(lam)

    grid = np.linspace(0.001, 0.999, 60)
    cdf = integrate.cumulative_simpson([marginal(lam) for lam in grid], x=grid, initial=0)
    step = {step.name: step for step in model.steps()}["lam_and_tau2"]
    rng = np.random.default_rng(1)
    step.setup_chain(rng, 0, 1)
    draws = [step.draws(point, 1, 60)[0]["lam"].item() for _ in range(2000)]
    assert stats.kstest(draws, lambda lam: np.interp(lam, grid, cdf / cdf[-1])).pvalue > 1e-4


@pytest.mark.parametrize("rho", ["spatial", "independent"])
def test_the_move_on_everything_keeps_the_joint_distribution_by_itself(rho):
    model = tiny_model(lookup("hiv-svar"), {"rho": rho})
    assert (step := model.steps()[-1]).name == "everything"
    assert check_joint(model, [step], np.random.default_rng(1)).passed


def test_its_gradient_is_near_enough_that_short_leaps_are_accepted(model):
    step = model.steps()[-1]
    rng = np.random.default_rng(1)
    step.setup_chain(rng, 0, 1)
    step.adaptation["scales"][:] = 0.06
    assert step.draws(model.start(rng), 300, 1)[2]["accept_everything"].mean() > 0.97


def test_one_minus_rho_squared_keeps_its_digits():
    w = np.array([[-30.0, 9.0]])
    variance = autoregression.transitions(w, np.zeros(2, dtype=int))[1]
    np.testing.assert_allclose(1 / variance, 4 * stats.norm.cdf(w) * stats.norm.cdf(-w), rtol=1e-10)


def test_a_vague_prior_predictive_says_that_it_overflows():
    with zoo.build("hiv-svar", prior={"preset": "vague"}).pymc, pytest.raises(OverflowError, match="moderate"):
        pm.sample_prior_predictive(2000, random_seed=1)


def test_erratum_4_the_link_printed_as_phi_is_caught(model):
    def log_density(values):
        same_rho = stats.norm.ppf((stats.norm.cdf(values["W"]) + 1) / 2)
        return model.conditionals.w(values | {"W": same_rho}) + (same_rho**2 - values["W"] ** 2) / (2 * values["tau2"])

    model = tiny_model(lookup("hiv-svar"), {"rho": "common"})
    step = MetropolisStep("W", log_density, model=model.pymc)
    assert not check_conditionals(model, [step], np.random.default_rng(1))[0].passed


def test_erratum_5_a_covariance_for_the_precision_is_caught(model):
    def conditional(values):
        return 10 + 8 / 2, 2.5 + values["W"] @ field_covariance(model, 1.0, values["lam"]) @ values["W"] / 2

    steps = model.steps("paper")
    rng = np.random.default_rng(1)
    steps[2] = InverseGammaStep("tau2", conditional, model=model.pymc)
    assert [r.subject for r in check_conditionals(model, steps, rng) if not r.passed] == ["tau2"]
    assert not check_joint(model, steps, rng).passed


def test_erratum_6_an_uncancelled_jacobian_is_caught(model):
    def kernel(values, scale, rng):
        w = values["W"] + model.graph.draw(scale[0] ** 2, values["lam"], rng)
        change = model.conditionals.w(values | {"W": w}) - model.conditionals.w(values)
        if change + (w @ w - values["W"] @ values["W"]) / 2 > -rng.standard_exponential():
            return {"W": w}, np.ones(1), change
        return {}, np.zeros(1), 0.0

    steps = [*model.steps("paper")[:-1], KernelStep("W", kernel, np.array([0.3]), target=0.25, model=model.pymc)]
    assert not check_joint(model, steps, np.random.default_rng(1)).passed


def test_a_missing_hastings_ratio_is_caught_by_the_joint_check_alone(model):
    class Uncorrected(MetropolisStep):
        def propose(self, values):
            return Proposal(*super().propose(values)[:2], 0.0)

    steps = model.steps("paper")
    rng = np.random.default_rng(1)
    assert isinstance(steps[3], TruncatedMetropolisStep)
    steps[3] = Uncorrected("lam", model.conditionals.lam, model=model.pymc)
    assert all(result.passed for result in check_conditionals(model, steps, rng))
    assert not check_joint(model, steps, rng).passed


CHECK_VALUES = {
    "observed": [("5.165", "0.048"), ("0.471", "0.051"), ("0.288", "0.024"), ("0.25", "0.07"), ("0.999", "0.001")],
    "expected": [("3.02", "0.06"), ("0.44", "0.05"), ("2.33", "0.19"), ("1.7", "0.6"), ("0.90", "0.09")],
}


# The squared error of the forecasts of 2015, and its Monte Carlo error: the closed form below, over 20,000 draws.
MSE = {"expected": (0.05466, 0.00004), "observed": (0.074889, 0.000002)}


@pytest.mark.parametrize("weights", CHECK_VALUES)
def test_florida_gives_the_check_values(weights, hiv):
    fit = zoo.fit("hiv-svar", where="state=FL", to=2014, weights=weights, **hiv)
    assert fit.converged and len(fit.model.panel.z) == 344
    names = ["beta_std[Intercept]", "beta_std[pct_poverty]", "sigma2", "tau2", "lam"]
    assert_published(fit.summary(), dict(zip(names, CHECK_VALUES[weights], strict=True)))

    later = pd.read_csv(hiv["data"]).query("state == 'FL' and year == 2015").sort_values("fips")
    panel = fit.model.panel
    draws = draws_of(fit)
    (cases, people) = later[["cases", "population"]].to_numpy().T
    mean = draws["beta_std"] @ panel.x_grid[:, -1].T
    psi = np.sqrt(panel.exposure[:, -1] / people) if weights == "expected" else 1.0
    errors = mean + draws["rho"] * psi * (panel.z_grid[:, -1] - mean) - np.log(1e5 * cases / people)
    squares = np.nanmean(errors * errors.mean(axis=0), axis=1).reshape(fit.idata["posterior"].sizes["chain"], -1)
    assert_within_error(squares.mean(), MSE[weights][0], np.hypot(2 * az.mcse(squares), MSE[weights][1]))


@pytest.mark.parametrize(("weights", "covered"), [("expected", 39), ("observed", 22)])
def test_floridas_backtest_is_the_closed_form_forecast(weights, covered, hiv):
    scores = zoo.backtest("hiv-svar", where="state=FL", weights=weights, **hiv).set_index("method")
    assert (scores["n"] == 44).all()
    assert scores.loc[["last_value", "ewma"], "mse"].round(3).tolist() == [0.075, 0.062]
    assert_within_error(scores.at["model", "mse"], MSE[weights][0], 0.0004)  # that of the mean of simulated forecasts
    assert abs(scores.at["model", "coverage90"] * 44 - covered) < 1.5  # one county may lie on an interval's end


def test_an_area_with_one_extreme_count_starts_persistent(florida):
    outbreak = florida["fips"] == "12007"
    florida["cases"] = florida["cases"].mask(outbreak).mask(outbreak & (florida["year"] == 2015), 900)
    model = zoo.build("hiv-svar", florida.drop(columns="status"))
    assert all(start["W"][model.panel.layout.units.index("12007")] > 2.5 for start in model.initvals(8, seed=1))
