"""`binary-mixture --slopes`: its density, population effects, leave-one-out scores, input and recovery."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import zoo
from tests.helpers import assert_recovered, assert_within_error, draws_of, repeated
from tests.models.binary.test_binary import SPEC, link_cdf
from zoo.models.binary import results
from zoo.models.binary.numerics import pooled_loo
from zoo.models.binary.numerics.population import sloped_population
from zoo.models.binary.simulate import simulate
from zoo.workflow.scoring.verify import Joint, tiny_model


class Case:
    """A point of the tiny model with two slopes, and what the manual's formulas make of it. `week` starts at 1."""

    def __init__(self):
        self.model = model = tiny_model(SPEC, SPEC.cases[-1])
        v = self.free = model.start(np.random.default_rng(1)) | {"slope_partial": np.array([0.2, 0.7, 0.85])}
        given = {rv: v[rv.name] for rv in model.pymc.free_RVs}
        how = {"on_unused_input": "ignore", "mode": "FAST_COMPILE"}
        self.point = v | {own.name: own.eval(given, **how) for own in model.pymc.deterministics}
        self.weight, self.variance = v["component_weight"], v["overall_sd"] ** 2 * v["relative_variance"]
        self.mean = v["overall_sd"] * (v["relative_mean"] - self.weight @ v["relative_mean"])
        self.sd = np.sqrt(self.weight @ (self.variance + self.mean**2))
        a, b, partial = 2 * v["slope_partial"] - 1
        self.room = np.sqrt((1 - a**2) * (1 - b**2))
        self.correlation = np.array(
            [[1, a, b], [a, 1, a * b + partial * self.room], [b, a * b + partial * self.room, 1]]
        )
        o = model.outcomes
        terms = o.columns[["dose", "week"]]
        sds = np.r_[
            self.sd, v["slope_scale"] / np.sqrt(np.diag(np.cov(terms.T, ddof=0, fweights=o.trials.astype(int))))
        ]
        self.covariance, self.origin = self.correlation * np.outer(sds, sds), terms.min().to_numpy()
        self.line = self.covariance[0, 1:] / self.sd**2
        self.root = np.linalg.cholesky(self.covariance[1:, 1:] - np.outer(self.line, self.line) * self.sd**2)

    def predictors(self, level, scores, columns=None):
        """As (..., row), for effects with those leading axes."""
        o = self.model.outcomes
        columns = o.columns if columns is None else columns
        slopes = level[..., None] * self.line + scores @ self.root.T
        z = columns[["dose", "week"]].to_numpy() - self.origin
        return o.design.matrix(columns, str) @ self.free["beta_whole"] + level[..., None] + slopes @ z.T

    def nodes(self, size=28):
        """Levels, scores and weights for Gauss-Hermite quadrature over a cluster's three effects."""
        at, weight = special.roots_hermitenorm(size)
        k, a, b, c = np.indices((3, size, size, size)).reshape(4, -1)
        weights = self.weight[k] * weight[a] * weight[b] * weight[c]
        return self.mean[k] + np.sqrt(self.variance[k]) * at[a], np.c_[at[b], at[c]], weights / weights.sum()


@pytest.fixture(scope="module")
def case():
    return Case()


@pytest.mark.slow
def test_the_density_is_the_manuals(case):
    v, o, s = case.free, case.model.outcomes, case.free["overall_sd"]
    level, centre = case.sd * v["unit_score"], s * case.weight @ v["relative_mean"]
    eta = case.predictors(level, v["slope_score"])[o.unit, np.arange(len(o.y))]
    parts = [
        stats.halfnorm.logpdf([s, *v["slope_scale"]]),
        stats.norm.logpdf(v["beta_whole"] - [centre, 0, 0, 0], 0, np.sqrt(0.5)),
        stats.norm.logpdf(v["relative_mean"], 0, np.sqrt(0.5)),
        stats.invgamma.logpdf(v["relative_variance"], 6, scale=4),
        stats.dirichlet.logpdf(case.weight, [2] * 3),
        np.log(case.sd * stats.norm.pdf(level[:, None], case.mean, np.sqrt(case.variance)) @ case.weight),
        np.log(np.linalg.det(case.correlation) / (3 * np.pi**2 / 16)),  # LKJ(2) in three dimensions
        np.log(8 * case.room),  # the Jacobian of the partial correlations
        stats.norm.logpdf(v["slope_score"]),
        stats.binom.logpmf(o.y, o.trials, link_cdf(case.model.link, eta)),
    ]
    found = Joint(case.model, np.random.default_rng(1)).factors(repeated(v | {"events": o.y.astype(int)}, 1)).sum()
    assert found == pytest.approx(sum(map(np.sum, parts)), rel=1e-8)
    known = results.known_predictors(o, repeated(case.point, 1), o.distinct[o.kind], o.unit)
    np.testing.assert_allclose(known[0], eta)


@pytest.mark.slow
def test_the_spread_is_reported_where_the_terms_are_zero(case):
    assert case.origin.tolist() == [0, 1]
    to_zero = np.vstack([np.r_[1, -case.origin], np.eye(3)[1:]])
    covariance = to_zero @ case.covariance @ to_zero.T
    sds, found = np.sqrt(np.diag(covariance)), case.point
    np.testing.assert_allclose([found["sd_unit"], *found["sd_slope"]], sds)
    correlations = (covariance / np.outer(sds, sds))[np.triu_indices(3, 1)]
    np.testing.assert_allclose([*found["corr_slope"], *found["corr_between_slopes"]], correlations)
    curve = results.density(case.model.outcomes, repeated(found, 2))
    level = np.linspace(-30, 30, 6001)
    mixed = stats.norm.pdf(level[:, None], case.mean, np.sqrt(case.variance)) @ case.weight
    at = curve[["unit_effect"]].to_numpy() - level * (1 - case.line @ case.origin)
    wanted = np.trapezoid(stats.norm.pdf(at, 0, np.linalg.norm(case.origin @ case.root)) * mixed, level)
    np.testing.assert_allclose(curve["density"], wanted, atol=1e-9)


@pytest.mark.slow
def test_the_population_probability_and_its_effects_match_quadrature(case):
    o, link, at = case.model.outcomes, case.model.link, np.linspace(-7, 7, 141)
    level, weights = (case.mean + np.sqrt(case.variance) * at[:, None]).ravel(), stats.norm.pdf(at) * (at[1] - at[0])

    def chance(**changes):
        columns = o.columns.assign(**changes)
        rest = np.linalg.norm((columns[["dose", "week"]].to_numpy() - case.origin) @ case.root, axis=1)
        eta = case.predictors(level, np.zeros(2), columns)[..., None] + rest[:, None] * at
        return np.outer(weights, case.weight).ravel() @ (link_cdf(link, eta) @ weights)

    x, share, wanted = o.distinct[o.kind], o.trials / o.trials.sum(), chance()
    np.testing.assert_allclose(results.population_chances(o, link, repeated(case.point, 1), x)[0], wanted, atol=1e-6)
    step = 1e-3 * np.ptp(o.columns["dose"])
    before = np.clip(o.columns["dose"] - step / 2, 0, 3 - step)
    risks = [chance(treated=1.0) - chance(treated=0.0), (chance(dose=before + step) - chance(dose=before)) / step]
    np.testing.assert_allclose(case.point["risk_difference"][:2], np.array(risks) @ share, atol=1e-6)
    grid, raw = np.linspace(-9, 3, 200_001), (x * o.design.scale + o.design.centre) * np.sqrt(share)[:, None]
    marginal = np.linalg.lstsq(raw, np.interp(wanted, link_cdf(link, grid), grid) * np.sqrt(share))[0]
    np.testing.assert_allclose(case.point["beta_marginal"], marginal, atol=1e-5)


@pytest.mark.slow
def test_the_population_predictor_is_exact_far_in_the_tails():
    link, eta = zoo.build("binary-mixture", link="probit").link, np.array([-200.0, -30.0, 0.5, 30.0, 200.0])
    one, factor = np.ones(1), np.array([[0.5, 2.0]])
    linked = sloped_population(link, one, 0 * one, one, factor, eta, np.ones((5, 1)), 5)[1]
    np.testing.assert_allclose(linked, eta / np.sqrt(1 + 1.5**2 + 2**2), rtol=1e-7)


@pytest.mark.slow
def test_a_left_out_row_has_its_clusters_effects_integrated_out(case):
    """Given effects from their posterior, the importance weights must average to one over the exact density."""
    o, (level, scores, weights), size = case.model.outcomes, case.nodes(), 4000
    rows = stats.binom.pmf(
        o.y, o.trials, link_cdf(case.model.link, case.predictors(level, scores)).clip(1e-99, 1 - 1e-16)
    )
    joint = np.array([weights * rows[:, o.unit == i].prod(axis=1) for i in range(len(o.units))])
    joint /= joint.sum(axis=1, keepdims=True)
    rng = np.random.default_rng(1)
    drawn = np.array([rng.choice(len(weights), size, p=own) for own in joint]).T
    slopes = level[drawn, None] * case.line + scores[drawn] @ case.root.T
    draws = repeated(case.point, size) | {"unit_effect": level[drawn] - slopes @ case.origin, "unit_slope": slopes}
    found = np.exp(-case.model.pointwise(draws, slice(2, 11)).log_density)
    wanted = (joint[o.unit] / rows.T).sum(axis=1)[2:11]
    assert_within_error(found.mean(axis=0), wanted, found.std(axis=0) / np.sqrt(size))


@pytest.mark.slow
def test_a_row_of_a_large_cluster_is_scored_given_its_effects(case, monkeypatch):
    o, draws = case.model.outcomes, repeated(case.point, 2)
    pooled = case.model.pointwise(draws, slice(2, 11)).log_density
    monkeypatch.setattr(pooled_loo, "MOST_ROWS", 2)
    eta = results.known_predictors(o, draws, o.distinct[o.kind], o.unit)
    given = stats.binom.logpmf(o.y, o.trials, link_cdf(case.model.link, eta))[:, 2:11]
    wanted = np.where(np.bincount(o.unit)[o.unit[2:11]] > 2, given, pooled)
    np.testing.assert_allclose(case.model.pointwise(draws, slice(2, 11)).log_density, wanted, atol=1e-8)


@pytest.fixture
def table():
    rng, row = np.random.default_rng(1), np.arange(84)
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
def test_bad_slopes(table, covariates, slopes, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build("binary-mixture", table, covariates=covariates, slopes=slopes)


def test_the_papers_sampler_refuses_slopes(table):
    with pytest.raises(zoo.InputError, match="no steps for --slopes t"):
        zoo.fit("binary-mixture", table, covariates="t", slopes="t", sampler="paper")


@pytest.mark.parametrize(("covariates", "slopes"), [("C(t)", "t"), ("bs(t, df=4)", "T"), ("arm * t", ["t"])])
def test_a_slope_may_be_on_any_combination_of_the_covariates(table, covariates, slopes):
    o = zoo.build("binary-mixture", table, covariates=covariates, slopes=slopes).outcomes
    np.testing.assert_allclose(o.slopes.terms(o.distinct[o.kind])[:, 0], o.columns["t"], atol=1e-10)
    assert o.units == [str(k) for k in range(12)]


def test_intercepts_far_outside_the_data_get_a_note(table):
    for shift in (1, 2010):
        notes = zoo.build("binary-mixture", table.assign(t=table["t"] + shift), covariates="t", slopes="t").notes
        assert any("far outside the data" in note for note in notes) == (shift > 1)


@pytest.mark.slow
def test_simulated_slopes_are_recovered_predicted_and_reported(tmp_path):
    options = {"components": 1, "slopes": "week"}
    made, how = (
        simulate(SPEC.check_options(options), np.random.default_rng(1)),
        {"draws": 100, "tune": 60, "chains": 2, "cores": 1, "seed": 1},
    )
    fit = zoo.fit("binary-mixture", made.data, **made.settings, **options, **how, out=tmp_path)
    assert_recovered(fit.idata, made.truth)
    assert fit.summary().at["corr_slope[week]", "eti89_ub"] < 0
    assert fit.model.sections(draws_of(fit), np.random.default_rng(1))[-1].title == "How slopes differ"
    assert "random slopes on week" in fit.model.methods()
    rows = pd.DataFrame({"id": ["C002", "new"], "treated": 1, "dose": 0.5, "week": 4})
    found, draws = zoo.load(tmp_path).predict(data=rows), draws_of(fit)
    own = draws["beta"] @ [1, 1, 0.5, 4] + draws["unit_effect"][:, 1] + 4 * draws["unit_slope"][:, 1, 0]
    assert found.at[0, "probability"] == pytest.approx(np.median(special.expit(own)), abs=1e-5)
    assert found.at[1, "probability"] == found.at[0, "population"] != found.at[0, "probability"]
