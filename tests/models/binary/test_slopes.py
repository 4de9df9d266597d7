"""`binary-mixture --slopes`: its density, population effects, leave-one-out scores, input and recovery."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import zoo
from tests.helpers import assert_recovered, assert_within_error, draws_of, repeated
from tests.models.binary.helpers import SPEC, link_cdf
from zoo.models.binary import results
from zoo.models.binary.link_function import make_link
from zoo.models.binary.loo import pooled
from zoo.models.binary.population import marginalise_with_slopes
from zoo.models.binary.simulate import simulate
from zoo.workflow.scoring.verify import Joint, tiny_model

TERMS = ["dose", "week"]


class Case:
    """A point of the tiny model with two slopes, and what the manual's formulas make of it. `week` starts at 1."""

    def __init__(self):
        self.model = tiny_model(SPEC, SPEC.cases[-1])
        self.outcomes = self.model.outcomes
        self.free = self.model.start(np.random.default_rng(1)) | {"slope_partial": np.array([0.2, 0.7, 0.85])}
        given = {rv: self.free[rv.name] for rv in self.model.pymc.free_RVs}
        self.point = dict(self.free)
        for variable in self.model.pymc.deterministics:
            self.point[variable.name] = variable.eval(given, on_unused_input="ignore", mode="FAST_COMPILE")

        # The centred mixture of the levels.
        self.weight = self.free["component_weight"]
        self.centre = self.free["overall_sd"] * self.weight @ self.free["relative_mean"]
        self.mean = self.free["overall_sd"] * self.free["relative_mean"] - self.centre
        self.variance = self.free["overall_sd"] ** 2 * self.free["relative_variance"]
        self.sd = np.sqrt(self.weight @ (self.variance + self.mean**2))

        # The covariance of the level and the two slopes, in the user's units.
        r01, r02, partial = 2 * self.free["slope_partial"] - 1
        self.partial_jacobian = np.sqrt((1 - r01**2) * (1 - r02**2))
        r12 = r01 * r02 + partial * self.partial_jacobian
        self.correlation = np.array([[1, r01, r02], [r01, 1, r12], [r02, r12, 1]])
        terms = self.outcomes.columns[TERMS]
        term_sds = np.sqrt(np.diag(np.cov(terms.T, ddof=0, fweights=self.outcomes.trials.astype(int))))
        sds = np.r_[self.sd, self.free["slope_scale"] / term_sds]
        self.covariance = self.correlation * np.outer(sds, sds)
        self.origin = terms.min().to_numpy()

        # The slopes' regression on the level, and the Cholesky factor of its residuals.
        self.regression = self.covariance[0, 1:] / self.sd**2
        explained = np.outer(self.regression, self.regression) * self.sd**2
        self.residual_factor = np.linalg.cholesky(self.covariance[1:, 1:] - explained)

    def slopes(self, level, scores):
        return level[..., None] * self.regression + scores @ self.residual_factor.T

    def level_density(self, level):
        return stats.norm.pdf(level[:, None], self.mean, np.sqrt(self.variance)) @ self.weight

    def predictors(self, level, scores, columns=None):
        """Return the linear predictors as (..., row), for effects with those leading axes."""
        columns = self.outcomes.columns if columns is None else columns
        fixed = self.outcomes.design.matrix(columns, str) @ self.free["beta_whole"]
        z = columns[TERMS].to_numpy() - self.origin
        return fixed + level[..., None] + self.slopes(level, scores) @ z.T

    def quadrature(self, size=28):
        """Return levels, scores and weights for Gauss-Hermite quadrature over a cluster's three effects."""
        nodes, node_weights = special.roots_hermitenorm(size)
        component, *indices = np.indices((3, size, size, size)).reshape(4, -1)
        level = self.mean[component] + np.sqrt(self.variance[component]) * nodes[indices[0]]
        weights = self.weight[component] * node_weights[np.array(indices)].prod(axis=0)
        return level, nodes[np.array(indices[1:])].T, weights / weights.sum()


@pytest.fixture(scope="module")
def case():
    return Case()


@pytest.mark.slow
def test_the_density_is_the_manuals(case):
    values = case.free
    outcomes = case.outcomes
    level = case.sd * values["unit_score"]
    eta = case.predictors(level, values["slope_score"])[outcomes.unit, np.arange(len(outcomes.y))]
    terms = [
        stats.halfnorm.logpdf([values["overall_sd"], *values["slope_scale"]]),
        stats.norm.logpdf(values["beta_whole"] - [case.centre, 0, 0, 0], 0, np.sqrt(0.5)),
        stats.norm.logpdf(values["relative_mean"], 0, np.sqrt(0.5)),
        stats.invgamma.logpdf(values["relative_variance"], 6, scale=4),
        stats.dirichlet.logpdf(case.weight, [2] * 3),
        np.log(case.sd * case.level_density(level)),
        np.log(np.linalg.det(case.correlation) / (3 * np.pi**2 / 16)),  # LKJ(2) in three dimensions.
        np.log(8 * case.partial_jacobian),
        stats.norm.logpdf(values["slope_score"]),
        stats.binom.logpmf(outcomes.y, outcomes.trials, link_cdf(case.model.link, eta)),
    ]

    point = repeated(values | {"events": outcomes.y.astype(int)}, 1)
    logp = Joint(case.model, np.random.default_rng(1)).factors(point).sum()
    assert logp == pytest.approx(sum(map(np.sum, terms)), rel=1e-8)
    predictors = results.cluster_predictors(outcomes, repeated(case.point, 1), outcomes.x, outcomes.unit)
    np.testing.assert_allclose(predictors[0], eta)


@pytest.mark.slow
def test_the_spread_is_reported_where_the_terms_are_zero(case):
    assert case.origin.tolist() == [0, 1]
    to_zero = np.vstack([np.r_[1, -case.origin], np.eye(3)[1:]])
    covariance = to_zero @ case.covariance @ to_zero.T
    sds = np.sqrt(np.diag(covariance))
    correlations = (covariance / np.outer(sds, sds))[np.triu_indices(3, 1)]
    np.testing.assert_allclose([case.point["sd_unit"], *case.point["sd_slope"]], sds)
    np.testing.assert_allclose([*case.point["corr_slope"], *case.point["corr_between_slopes"]], correlations)

    curve = results.density_table(case.outcomes, repeated(case.point, 2))
    level = np.linspace(-30, 30, 6001)
    residual = curve[["unit_effect"]].to_numpy() - level * (1 - case.regression @ case.origin)
    residual_sd = np.linalg.norm(case.origin @ case.residual_factor)
    expected = np.trapezoid(stats.norm.pdf(residual, 0, residual_sd) * case.level_density(level), level)
    np.testing.assert_allclose(curve["density"], expected, atol=1e-9)


@pytest.mark.slow
def test_the_population_probability_and_its_effects_match_quadrature(case):
    outcomes = case.outcomes
    link = case.model.link
    nodes = np.linspace(-7, 7, 141)
    weights = stats.norm.pdf(nodes) * (nodes[1] - nodes[0])
    level = (case.mean + np.sqrt(case.variance) * nodes[:, None]).ravel()

    def risk(**changes):
        columns = outcomes.columns.assign(**changes)
        residual_sd = np.linalg.norm((columns[TERMS].to_numpy() - case.origin) @ case.residual_factor, axis=1)
        eta = case.predictors(level, np.zeros(2), columns)[..., None] + residual_sd[:, None] * nodes
        return np.outer(weights, case.weight).ravel() @ (link_cdf(link, eta) @ weights)

    expected = risk()
    probability = results.population_probabilities(outcomes, link, repeated(case.point, 1), outcomes.x)
    np.testing.assert_allclose(probability[0], expected, atol=1e-6)

    row_weights = outcomes.trials / outcomes.trials.sum()
    step = 1e-3 * np.ptp(outcomes.columns["dose"])
    dose = np.clip(outcomes.columns["dose"] - step / 2, 0, 3 - step)
    differences = [risk(treated=1.0) - risk(treated=0.0), (risk(dose=dose + step) - risk(dose=dose)) / step]
    np.testing.assert_allclose(case.point["risk_difference"][:2], np.array(differences) @ row_weights, atol=1e-6)

    grid = np.linspace(-9, 3, 200_001)
    marginal_eta = np.interp(expected, link_cdf(link, grid), grid)
    user_x = outcomes.x * outcomes.design.scale + outcomes.design.centre
    projection = np.linalg.lstsq(user_x * np.sqrt(row_weights)[:, None], marginal_eta * np.sqrt(row_weights))[0]
    np.testing.assert_allclose(case.point["beta_marginal"], projection, atol=1e-5)


@pytest.mark.slow
def test_the_population_predictor_is_exact_far_in_the_tails():
    eta = np.array([-200.0, -30.0, 0.5, 30.0, 200.0])
    standard_normal = (np.ones(1), np.zeros(1), np.ones(1))
    factor = np.array([[0.5, 2.0]])

    _, marginal_eta = marginalise_with_slopes(make_link("probit"), *standard_normal, factor, eta, np.ones((5, 1)), 5)

    np.testing.assert_allclose(marginal_eta, eta / np.sqrt(1 + 1.5**2 + 2**2), rtol=1e-7)


@pytest.mark.slow
def test_a_left_out_row_has_its_clusters_effects_integrated_out(case):
    """Given effects from their posterior, the importance weights must average to one over the exact density."""
    outcomes = case.outcomes
    level, scores, weights = case.quadrature()
    probability = link_cdf(case.model.link, case.predictors(level, scores)).clip(1e-99, 1 - 1e-16)
    likelihoods = stats.binom.pmf(outcomes.y, outcomes.trials, probability)
    clusters = range(len(outcomes.units))
    posterior = np.array([weights * likelihoods[:, outcomes.unit == i].prod(axis=1) for i in clusters])
    posterior /= posterior.sum(axis=1, keepdims=True)

    rng = np.random.default_rng(1)
    size = 4000
    nodes = np.array([rng.choice(len(weights), size, p=posterior[i]) for i in clusters]).T
    slopes = case.slopes(level[nodes], scores[nodes])
    draws = repeated(case.point, size) | {"unit_effect": level[nodes] - slopes @ case.origin, "unit_slope": slopes}

    rows = slice(2, 11)
    importance_weights = np.exp(-case.model.pointwise(draws, rows).log_density)
    expected = (posterior[outcomes.unit] / likelihoods.T).sum(axis=1)[rows]
    assert_within_error(importance_weights.mean(axis=0), expected, importance_weights.std(axis=0) / np.sqrt(size))


@pytest.mark.slow
def test_a_row_of_a_large_cluster_is_scored_given_its_effects(case, monkeypatch):
    outcomes = case.outcomes
    draws = repeated(case.point, 2)
    rows = slice(2, 11)
    integrated = case.model.pointwise(draws, rows).log_density
    eta = results.cluster_predictors(outcomes, draws, outcomes.x, outcomes.unit)
    given_effects = stats.binom.logpmf(outcomes.y, outcomes.trials, link_cdf(case.model.link, eta))[:, rows]

    monkeypatch.setattr(pooled, "MOST_POOLED_ROWS", 2)
    expected = np.where(np.bincount(outcomes.unit)[outcomes.unit[rows]] > 2, given_effects, integrated)
    np.testing.assert_allclose(case.model.pointwise(draws, rows).log_density, expected, atol=1e-8)


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    row = np.arange(84)
    return pd.DataFrame({"id": row // 7, "y": rng.integers(2, size=84), "arm": row // 42, "t": row % 7, "u": row % 5})


@pytest.mark.parametrize(
    ("covariates", "slopes", "message"),
    [
        ("arm", "t", "--slopes uses t, which --covariates does not"),
        ("arm + t", "sqrt(t)", r"--slopes has sqrt\(t\), which --covariates lacks"),
        ("arm + t", "arm", "'arm' never changes within a cluster"),
        ("arm + t", "t + I(t + arm)", "is a combination of t"),
        ("C(t)", "C(t)", "makes 6 slopes"),
        ("t", "t +", "--slopes 't \\+' is not a formula"),
        ("t", "log(t)", r"--slopes: 'log\(t\)' is not a finite number"),
        ("t", 3, "--slopes takes terms"),
    ],
)
def test_bad_slopes_are_refused_with_their_reason(table, covariates, slopes, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build("binary-mixture", table, covariates=covariates, slopes=slopes)


def test_the_papers_sampler_refuses_slopes(table):
    with pytest.raises(zoo.InputError, match="no steps for --slopes t"):
        zoo.fit("binary-mixture", table, covariates="t", slopes="t", sampler="paper")


@pytest.mark.parametrize(("covariates", "slopes"), [("C(t)", "t"), ("bs(t, df=4)", "T"), ("arm * t", ["t"])])
def test_a_slope_may_be_on_any_combination_of_the_covariates(table, covariates, slopes):
    outcomes = zoo.build("binary-mixture", table, covariates=covariates, slopes=slopes).outcomes
    np.testing.assert_allclose(outcomes.slopes.terms(outcomes.x)[:, 0], outcomes.columns["t"], atol=1e-10)
    assert outcomes.units == [str(k) for k in range(12)]


def test_intercepts_far_outside_the_data_get_a_note(table):
    for shift in (1, 2010):
        notes = zoo.build("binary-mixture", table.assign(t=table["t"] + shift), covariates="t", slopes="t").notes
        assert any("far outside the data" in note for note in notes) == (shift > 1)


@pytest.mark.slow
def test_simulated_slopes_are_recovered_predicted_and_reported(tmp_path):
    options = {"components": 1, "slopes": "week"}
    simulation = simulate(SPEC.check_options(options), np.random.default_rng(1))
    sampling = {"draws": 100, "tune": 60, "chains": 2, "cores": 1, "seed": 1}
    fit = zoo.fit("binary-mixture", simulation.data, **simulation.settings, **options, **sampling, out=tmp_path)
    draws = draws_of(fit)

    assert_recovered(fit.idata, simulation.truth)
    assert fit.summary().at["corr_slope[week]", "eti89_ub"] < 0
    assert fit.model.sections(draws, np.random.default_rng(1))[-1].title == "How slopes differ"
    assert "random slopes on week" in fit.model.methods()

    rows = pd.DataFrame({"id": ["C002", "new"], "treated": 1, "dose": 0.5, "week": 4})
    predicted = zoo.load(tmp_path).predict(data=rows)
    eta = draws["beta"] @ [1, 1, 0.5, 4] + draws["unit_effect"][:, 1] + 4 * draws["unit_slope"][:, 1, 0]
    assert predicted.at[0, "probability"] == pytest.approx(np.median(special.expit(eta)), abs=1e-5)
    assert predicted.at[1, "probability"] == predicted.at[0, "population"] != predicted.at[0, "probability"]
