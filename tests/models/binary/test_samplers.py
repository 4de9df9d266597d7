"""The link, the density and the samplers of `binary-mixture`, beyond what the shared correctness suite checks."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special, stats

import zoo
from scripts.scaling import binary_rows
from tests.helpers import assert_within_error, repeated
from tests.models.binary.helpers import SPEC, link_cdf, small_table
from zoo.models.binary import paper
from zoo.models.binary.link_function import EVENT, VALUE, make_link, probabilities, tabulate
from zoo.models.binary.mixture import ABOVE, BELOW, draw_in_tail
from zoo.models.binary.parameters import Parameters
from zoo.steps import GibbsStep
from zoo.steps.compound import Sweeps
from zoo.workflow.scoring.verify import Joint, check_conditionals, check_joint, tiny_model

TRUE_LINKS = {"logit": stats.logistic(), "probit": stats.norm(), "cloglog": stats.gumbel_l(), "t": stats.t(7)}

# Linear predictors and outcomes. The last two are 40 SDs out for the widest component of the cloglog link.
TRIALS = [(0.3, True), (0.3, False), (-90.0, True), (90.0, False)]


@pytest.mark.parametrize("name", TRUE_LINKS)
def test_links_are_close_and_their_tables_are_exact(name):
    link = make_link(name)
    eta = np.linspace(-30, 30, 6007)
    largest_error = np.abs(probabilities(link, eta) - TRUE_LINKS[name].cdf(eta)).max()
    assert largest_error < (1e-5 if name == "logit" else 1e-3)

    eta = np.linspace(-120, 120, 6007)
    weight, mean, variance, _ = link.mixture
    log_cdf = special.logsumexp(np.log(weight) + special.log_ndtr((eta[:, None] - mean) / np.sqrt(variance)), axis=1)
    np.testing.assert_allclose(tabulate(link.mixture, eta)[:, EVENT, VALUE], log_cdf, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(probabilities(link, eta), np.exp(log_cdf), rtol=1e-9, atol=1e-300)


def augmented_cdf(link, eta, is_event, m):
    """Return distances from zero that cover the draws `m`, and P(d_w, |m| < distance | y) as (d_w, distance)."""
    distances = np.linspace(0, np.abs(m).max() * 1.5, 20_001)
    d_w = np.arange(len(link.weight))[:, None]
    m_given_d_w = pm.Normal.dist(link.mean[d_w] - eta, np.sqrt(link.variance)[d_w])
    logp = pm.logp(pm.Categorical.dist(link.weight), d_w) + pm.logp(m_given_d_w, -distances if is_event else distances)
    logp = logp.eval(mode="FAST_COMPILE")
    cdf = integrate.cumulative_trapezoid(np.exp(logp - logp.max()), distances, initial=0)
    return distances, cdf / cdf[:, -1].sum()


def assert_truncated_mixture(m, is_event, distances, cdf):
    assert np.all(m <= 0 if is_event else m >= 0)
    assert stats.kstest(np.abs(m), lambda value: np.interp(value, distances, cdf.sum(axis=0))).pvalue > 1e-4


@pytest.mark.parametrize(("eta", "is_event"), TRIALS)
def test_the_papers_latent_draws_follow_the_augmented_model_even_40_sds_out(eta, is_event):
    link = make_link("cloglog").mixture
    size = 20_000
    m, d_w = paper.draw_latent(link, np.full(size, eta), np.full(size, is_event), np.random.default_rng(1))

    distances, cdf = augmented_cdf(link, eta, is_event, m)
    assert_truncated_mixture(m, is_event, distances, cdf)
    for limit in (2000, -1):
        frequency = np.bincount(d_w[np.abs(m) < distances[limit]], minlength=len(cdf)) / size
        probability = cdf[:, limit]
        assert_within_error(frequency, probability, np.sqrt(probability * (1 - probability) / size) + 1 / size)


@pytest.mark.parametrize(("eta", "is_event"), TRIALS)
def test_compiled_tail_draws_are_exact_even_40_sds_out(eta, is_event):
    link = make_link("cloglog").mixture
    rng = np.random.default_rng(1)
    m = np.array([draw_in_tail(link, eta, BELOW if is_event else ABOVE, rng) for _ in range(5000)]) - eta

    assert_truncated_mixture(m, is_event, *augmented_cdf(link, eta, is_event, m))


def test_the_papers_sampler_counts_every_trial_when_rows_span_blocks(monkeypatch):
    monkeypatch.setattr(paper, "TRIALS_PER_BLOCK", 4)
    model = tiny_model(SPEC, {"components": 3})
    regression = model.steps("paper")[0]

    (result,) = check_conditionals(model, [regression], np.random.default_rng(1), 10)
    assert result.passed


@pytest.mark.parametrize("as_printed", [False, True])
def test_the_errata_are_caught(as_printed):
    """Each prior passes as it should be, and fails as the paper's joint density prints it."""
    model = tiny_model(SPEC, {"components": 3})
    outcomes = model.outcomes

    def clusters_logp(values):
        weight = values["component_weight"]
        mean = values["component_mean"]
        level = values["unit_effect"] + weight @ mean
        level_density = stats.norm.pdf(level[:, None], mean, np.sqrt(values["component_variance"])) @ weight
        probability = link_cdf(model.link, outcomes.x @ values["beta_std"] + level[outcomes.unit])
        return np.log(level_density).sum() + stats.binom.logpmf(model.response, outcomes.trials, probability).sum()

    def variances_logp(values):
        """The paper prints exp(+tau / sigma2)."""
        variance = values["component_variance"]
        return clusters_logp(values) + np.sum(-7 * np.log(variance) + (4 if as_printed else -4) / variance)

    def weights_logp(values):
        """The paper raises the weights to the power alpha, and not alpha - 1."""
        return clusters_logp(values) + (2 if as_printed else 1) * np.log(values["component_weight"]).sum()

    def any_variances(values, rng):
        return {"component_variance": rng.uniform(0.5, 2, 3)}

    def any_weights(values, rng):
        return {"component_weight": rng.dirichlet([3, 3, 3])}

    with model.pymc:
        steps = [
            GibbsStep("component_variance", any_variances, variances_logp),
            GibbsStep("component_weight", any_weights, weights_logp),
        ]
    for result in check_conditionals(model, steps, np.random.default_rng(1), 20):
        assert result.passed != as_printed


@pytest.mark.parametrize("components", [1, 3])
def test_the_scaled_density_is_the_manuals(components):
    model = tiny_model(SPEC, {"components": components, "prior": "sd_scale=1.5"})
    outcomes = model.outcomes
    values = model.start(np.random.default_rng(1))

    s = values["overall_sd"]
    weight = values.get("component_weight", np.ones(1))
    mean = s * values["relative_mean"]
    variance = s**2 * values["relative_variance"]
    centre = weight @ mean
    sd = np.sqrt(weight @ (variance + (mean - centre) ** 2))
    beta = values["beta_whole"] - [centre, 0, 0]
    level = centre + sd * values["unit_score"]
    terms = [
        stats.halfnorm.logpdf(s, scale=1.5),
        stats.norm.logpdf(beta, 0, np.sqrt(0.5)),
        stats.norm.logpdf(mean, 0, s * np.sqrt(0.5)),
        stats.invgamma.logpdf(variance, 6, scale=4 * s**2),
        stats.dirichlet.logpdf(weight, [2] * components),
        np.log(stats.norm.pdf(level[:, None], mean, np.sqrt(variance)) @ weight),
        stats.binom.logpmf(outcomes.y, outcomes.trials, link_cdf(model.link, outcomes.x @ beta + level[outcomes.unit])),
        3 * components * np.log(s) + len(level) * np.log(sd),  # The Jacobian of the relative variables.
    ]

    point = repeated(values | {"events": outcomes.y.astype(int)}, 1)
    logp = Joint(model, np.random.default_rng(1)).factors(point).sum()
    assert logp == pytest.approx(sum(map(np.sum, terms)), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("variance_scale", [4, 0.1])  # With 0.1, most components are narrower than the grid.
def test_the_collapsed_move_keeps_the_joint_distribution_by_itself(variance_scale):
    model = tiny_model(SPEC, {"components": 3, "prior": {"sd_scale": 1, "variance_scale": variance_scale}})
    (collapsed,) = [step for step in model.steps() if step.name == "collapsed"]

    assert check_joint(model, [collapsed], np.random.default_rng(1)).passed


@pytest.mark.slow
def test_with_ten_thousand_clusters_the_grid_is_little_finer_and_its_proposals_are_taken():
    small = zoo.build("binary-mixture", binary_rows(5000), covariates="x + treated")
    large = zoo.build("binary-mixture", binary_rows(100_000), covariates="x + treated")
    assert large.quadrature.grid.size < 20**0.125 * small.quadrature.grid.size

    rng = np.random.default_rng(1)
    steps = large.steps()
    collapsed = steps[-1]
    sweep = Sweeps(steps, model=large.pymc)
    sweep.setup_chain(rng, 1, 1)
    collapsed.setup_chain(rng, 0, 1)
    warmed_up, _, _ = sweep.draws(large.start(rng), 1, 30)
    _, draws, _ = collapsed.draws(warmed_up, 60, 1)
    assert len(set(draws["unit_score"][:, 0])) > 30


@pytest.mark.slow
@pytest.mark.parametrize("narrow_sd", [0.1, 0.2])
def test_the_collapsed_move_leaves_a_component_that_is_narrower_than_its_grid(narrow_sd):
    """The state that made 4,000 clusters of two is a posterior draw, so most moves from it should be accepted."""
    rng = np.random.default_rng(1)
    weight = np.array([0.7, 0.2, 0.1])
    mean = np.array([-0.8, 1.5, 2.5])
    sd = np.array([narrow_sd, 1.0, 1.5])
    label = rng.choice(3, 4000, p=weight)
    level = rng.normal(mean[label], sd[label])
    table = pd.DataFrame({"id": np.arange(4000).repeat(2), "y": rng.binomial(1, special.expit(level.repeat(2)))})

    model = zoo.build("binary-mixture", table)
    assert narrow_sd < model.quadrature.grid.spacing / 2
    truth = model.parametrisation.to_values(Parameters(np.zeros(1), weight, mean, sd**2, np.ones(1), level))
    (collapsed,) = [step for step in model.steps() if step.name == "collapsed"]
    collapsed.setup_chain(rng, 0, 1)

    moved = [not np.allclose(collapsed.update(truth)["unit_score"], truth["unit_score"]) for _ in range(40)]
    assert np.mean(moved) > 0.5


@pytest.mark.slow
def test_huge_binomial_rows_are_fitted_without_the_grid():
    rng = np.random.default_rng(1)
    row = np.arange(80)
    trials = 10**6
    table = pd.DataFrame({"id": row // 2, "x": row % 2, "z": rng.standard_normal(40).repeat(2), "trials": trials})
    probability = special.expit(-4 + 0.3 * table["x"] + 0.5 * table["z"] + rng.standard_normal(40).repeat(2))
    table["y"] = rng.binomial(trials, probability)

    fit = zoo.fit("binary-mixture", table, covariates="x + z", components=1, seed=1)
    assert fit.converged
    assert "accept_collapsed" not in fit.idata["sample_stats"]

    # The counts all but give each cluster's level, whose SD is 1, and the difference within the cluster.
    between_design = np.vander(table["z"][::2], 2, increasing=True)
    intercept_variance, z_variance = np.diag(np.linalg.inv(between_design.T @ between_design))
    row_variances = 1 / (trials * probability * (1 - probability)).to_numpy().reshape(40, 2)
    x_variance = 1 / np.sum(1 / row_variances.sum(axis=1))
    means = fit.summary().loc[["beta[Intercept]", "beta[x]", "beta[z]"], "mean"]
    assert_within_error(means, [-4, 0.3, 0.5], np.sqrt([intercept_variance, x_variance, z_variance]))


@pytest.mark.slow
def test_separation_is_named_and_sampled():
    table = small_table()
    table["ban"] = ((table["y"] == 0) & (table["x"] > 2)).astype(int)
    with pytest.warns(zoo.DataWarning, match="Separation by ban:"):
        fit = zoo.fit("binary-mixture", table, covariates="x + ban", seed=1)
    assert fit.converged
    assert fit.summary().at["beta[ban]", "eti89_ub"] < -3

    model = zoo.build("binary-mixture", table, covariates="x + ban", prior={"preset": "moderate"})
    (step,) = [step for step in model.steps() if step.name == "separated"]
    assert check_conditionals(model, [step], np.random.default_rng(1), 20)[0].passed


def test_separation_by_a_combination_names_only_the_covariates_that_it_needs():
    table = small_table()
    table = table.assign(a=table["x"] + 0.3 * table["y"], other=np.arange(10) % 3)

    with pytest.warns(zoo.FitWarning, match="Separation by x, a:"):
        zoo.build("binary-mixture", table, covariates="x + a + other")
    assert zoo.build("binary-mixture", table, covariates="x + other").checks_of_data()[0].passed
