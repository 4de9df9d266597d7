"""`hiv-mixed` against dense algebra, its errata and real data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import zoo
from tests.helpers import assert_normal, assert_within_error, repeated
from zoo.models import lookup
from zoo.models.hiv.mixed.spec import SUBSETS
from zoo.steps import InverseGammaStep, TruncatedMetropolisStep
from zoo.steps.conjugate import SparseNormalStep
from zoo.steps.metropolis import Proposal
from zoo.workflow.run import fit
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring.verify import Joint, check_conditionals, check_joint, tiny_model

SPEC = lookup("hiv-mixed")
NORTH_EAST = "CT,MA,ME,NH,NJ,NY,PA,RI,VT"


@pytest.fixture
def model():
    return tiny_model(SPEC, {})


def effect_covariances(model, values, unit, time):
    """Each effect's covariance between cells, as the supplement defines it, for arrays of parameters."""

    def column(name):
        return np.asarray(values[name])[..., None, None]

    def leroux(kind):
        lam = column(f"lam_{kind}")
        return np.linalg.inv((1 - lam) * np.eye(8) + lam * model.graph.laplacian.toarray())[..., unit[:, None], unit]

    return {
        kind: column(f"tau2_{kind}")
        * (1 if kind == "space" else column(f"rho_{kind}") ** np.abs(time[:, None] - time))
        * (1 if kind == "time" else leroux(kind))
        for kind in model.effects
    }


def test_the_densities_are_the_supplements(model):
    point = model.start(np.random.default_rng(1)) | {"rho_time": -0.6, "log_rate": model.panel.z}
    joint = Joint(model, np.random.default_rng(1))
    factors = dict(zip(joint.names, joint.factors(repeated(point, 1))[0], strict=True))
    covariances = effect_covariances(model, point, *np.divmod(np.arange(48), 6))
    for kind, cells in (("time", np.arange(6)), ("space", np.arange(0, 48, 6)), ("interaction", np.arange(48))):
        name = model.effects[kind].name
        covariance = covariances[kind][np.ix_(cells, cells)]
        assert factors[name] == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(point[name].ravel()))


@pytest.mark.parametrize("effects", SUBSETS)
@pytest.mark.slow
def test_the_posterior_matches_dense_algebra_with_all_effects_integrated_out(effects):
    """Importance sampling from the parameters' prior, weighted by the exact marginal likelihood."""
    model = tiny_model(SPEC, {"effects": effects})
    rng = np.random.default_rng(1)
    size = 20_000
    panel = model.panel
    values = {"sigma2": 10 / rng.gamma(10, size=size)}
    for name in (parameter.name for effect in model.effects.values() for parameter in effect.hyperparameters):
        prior = {"tau": stats.invgamma(10, scale=2.5), "rho": stats.uniform(-1, 2), "lam": stats.beta(3, 4)}[name[:3]]
        values[name] = prior.rvs(size, random_state=rng)
    covariance = 4 * panel.x @ panel.x.T + values["sigma2"][:, None, None] * np.diag(panel.q)
    covariance += sum(effect_covariances(model, values, panel.unit, panel.time).values())
    solved = np.linalg.solve(covariance, panel.z)
    weights = softmax(-0.5 * (np.linalg.slogdet(covariance)[1] + solved @ panel.z))
    assert 1 / (weights @ weights) > 500

    exact = pd.DataFrame(
        values | {f"beta_std[{n}]": b for n, b in zip(panel.design.names, 4 * (solved @ panel.x).T, strict=True)}
    )
    settings = Sampling("gibbs", chains=2, cores=1, seed=1, draws=1000, tune=300, thin=1)
    actual = fit(model, settings, progress=False).summary.loc[exact.columns]
    mean = weights @ exact
    assert_within_error(actual["mean"], mean, np.sqrt(actual["mcse_mean"] ** 2 + weights**2 @ (exact - mean) ** 2))
    squares = (exact[list(values)] - mean[list(values)]) ** 2
    actual = actual.loc[list(values)]
    error = np.sqrt((2 * actual["sd"] * actual["mcse_sd"]) ** 2 + weights**2 @ (squares - weights @ squares) ** 2)
    assert_within_error(actual["sd"] ** 2, weights @ squares, error)


@pytest.mark.parametrize("effects", SUBSETS)
def test_loo_densities_integrate_out_an_areas_own_effects(effects):
    model = tiny_model(SPEC, {"effects": effects})
    point = model.start(np.random.default_rng(1))
    panel = model.panel
    actual = model.pointwise(repeated(point, 1), slice(2, None)).log_density[0]
    unit, time = np.divmod(np.arange(48), 6)
    covariances = effect_covariances(model, point, unit, time)
    for cell, density in enumerate(actual, start=2):
        i = panel.unit[cell]
        area_cells = np.flatnonzero(panel.unit == panel.unit[cell])
        cells = 6 * i + panel.time[area_cells]
        others = unit != i
        mean = panel.x[area_cells] @ point["beta_std"] + point.get("alpha", np.zeros(6))[panel.time[area_cells]]
        covariance = np.diag(point["sigma2"] * panel.q[area_cells] * panel.left_out_factor[cell])
        for kind in covariances.keys() - {"time"}:
            whole = covariances[kind]
            own_effect = point[model.effects[kind].name].reshape(8, -1)
            value = np.broadcast_to(own_effect, (8, 6)).ravel()
            gain = whole[cells][:, others] @ np.linalg.pinv(whole[others][:, others], rtol=1e-10)
            mean = mean + gain @ value[others]
            covariance = covariance + whole[cells][:, cells] - gain @ whole[others][:, cells]
        precision = np.linalg.inv(covariance)
        k = cell - area_cells[0]
        assert density == pytest.approx(
            stats.norm(0, precision[k, k] ** -0.5).logpdf(precision[k] @ (panel.z[area_cells] - mean) / precision[k, k])
        )


def test_forecasts_continue_each_effect_in_areas_with_and_without_data(model):
    point = model.start(np.random.default_rng(1))
    future = model.future(2)
    unit = np.tile(np.arange(8), 3)
    time = np.repeat([5, 6, 7], 8)
    mean = (future.x @ point["beta_std"]).T.ravel() + np.tile(point["phi"], 2)
    covariance = np.diag(point["sigma2"] * future.q.T.ravel())
    for kind, last in (("time", np.full(8, point["alpha"][-1])), ("interaction", point["delta"][:, -1])):
        whole = effect_covariances(model, point, unit, time)[kind]
        gain = whole[8:, :8] @ np.linalg.pinv(whole[:8, :8], rtol=1e-10)
        mean = mean + gain @ last
        covariance = covariance + whole[8:, 8:] - gain @ whole[:8, 8:]
    assert_normal(
        np.hstack(list(model.forecasts(repeated(point, 5000), future, np.random.default_rng(1)))), mean, covariance
    )


def test_erratum_1_inverted_sums_of_precisions_are_caught(model):
    sums = np.bincount(model.panel.time, 1 / model.panel.q)

    def alpha(values):
        diagonal, off_diagonal, linear = model.conditionals.alpha(values)
        return diagonal + (1 / sums - sums) / values["sigma2"], off_diagonal, linear

    step = SparseNormalStep("alpha", model.conditionals.alpha_pattern, alpha, model=model.pymc)
    assert not check_conditionals(model, [step], np.random.default_rng(1))[0].passed


@pytest.mark.parametrize("kind", ["time", "space", "interaction"])
def test_erratum_2_a_correlation_matrix_for_its_inverse_is_caught(model, kind):
    effect = model.effects[kind]

    def tau2(values):
        unit, time = np.divmod(np.arange(effect.size), effect.periods)
        correlation = effect_covariances(model, values | {f"tau2_{kind}": 1.0}, unit, time)[kind]
        return 10 + effect.size / 2, 2.5 + values[effect.name].ravel() @ correlation @ values[effect.name].ravel() / 2

    step = InverseGammaStep(f"tau2_{kind}", tau2, model=model.pymc)
    assert not check_conditionals(model, [step], np.random.default_rng(1))[0].passed


@pytest.mark.slow
def test_erratum_3_a_proposal_for_rho_truncated_at_zero_is_caught():
    class Printed(TruncatedMetropolisStep):
        """Proposes within [0, 1], with the ratio for (-1, 1)."""

        def propose(self, values):
            old = values["rho_time"]
            new = stats.truncnorm.rvs(-old / 0.5, (1 - old) / 0.5, old, 0.5, random_state=self.rng)
            change = self.log_density(values | {"rho_time": new}) - self.log_density(values)
            old_mass, new_mass = stats.norm.cdf(1, [old, new], 0.5) - stats.norm.cdf(-1, [old, new], 0.5)
            return Proposal({"rho_time": new}, change, np.log(old_mass / new_mass))

    model = tiny_model(SPEC, {"effects": "time"})
    steps = [*model.steps("paper")[:-1], Printed("rho_time", model.conditionals.rho_time, (-1, 1), model=model.pymc)]
    assert not check_joint(model, steps, np.random.default_rng(1)).passed


def test_effects_are_any_subset_in_any_order():
    assert zoo.build("hiv-mixed", effects=["space", "time"]).options["effects"] == "time,space"
    with pytest.raises(zoo.InputError, match="Did you mean 'space'"):
        zoo.build("hiv-mixed", effects="time,spaec")


@pytest.mark.parametrize("states", ["FL", "CA", NORTH_EAST])
@pytest.mark.slow
def test_the_default_run_converges_on_real_data(states, hiv):
    assert zoo.fit("hiv-mixed", where=f"state={states}", to=2014, **hiv).converged


def outbreak():
    """A 4 x 4 map whose counts stay near zero, but for a wave of tens of thousands in one corner."""
    rng = np.random.default_rng(1)
    (area, week) = np.divmod(np.arange(16 * 12), 12)
    wave = 11 * np.exp(-((week - 6) ** 2) / 6 - (area // 4 + area % 4) / 2)
    data = pd.DataFrame({"area": area, "week": week, "cases": rng.poisson(0.4 * np.exp(wave)), "population": 5e4})
    pairs = [(a, a + 1) for a in range(16) if a % 4 < 3] + [(a, a + 4) for a in range(12)]
    return data.assign(area=[f"d{a}" for a in area]), pd.DataFrame(pairs).map("d{}".format)


@pytest.mark.slow
def test_an_outbreak_converges():
    data, adjacency = outbreak()
    fit = zoo.fit("hiv-mixed", data, time="week", adjacency=adjacency, likelihood="poisson", seed=1, cores=1)
    assert fit.converged
