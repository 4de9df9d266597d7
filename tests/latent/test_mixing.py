"""Posteriors that a normal approximation at the mode fits badly. Mixing is judged in sweeps, and never timed."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import sparse, special

from zoo import latent
from zoo.latent.sampler.design import Design, add_field_grad, design_times
from zoo.latent.sampler.starts import dispersed_state
from zoo.numerics import student
from zoo.steps.compiled import MoveLoop

CHAINS = 4
WARM_UP = 50


def intercept(rows):
    return latent.FixedEffects("beta", np.ones((rows, 1)), sd=10.0)


def sample(model, sweeps):
    """Return the draws of theta and of the linear predictor, each of shape (chain, draw, element)."""
    rng = np.random.default_rng(1)
    loop = MoveLoop(*model.scheme.sweep())
    thetas = []
    predictors = []
    for _ in range(CHAINS):
        state = dispersed_state(model.scheme, rng)
        scales = loop.first_scales()
        _, tally = loop.run(state, scales, WARM_UP, 0, rng)
        advance = loop.runner(state, scales, rng)
        for _ in range(sweeps):
            advance(tally, 1, -1)
            thetas.append(state.theta.copy())
            predictors.append(model.assembly.design @ state.field)
    return np.reshape(thetas, (CHAINS, sweeps, -1)), np.reshape(predictors, (CHAINS, sweeps, -1))


def longest_autocorrelation_time(draws):
    return draws[..., 0].size / az.ess(draws, chain_axis=0, draw_axis=1).min()


def test_the_split_design_multiplies_as_the_matrix_does():
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(40, 6)) * (rng.random((40, 6)) < [0.1, 1.0, 0.0, 0.6, 0.1, 1.0])
    design = Design.of(sparse.csr_array(matrix))
    field = rng.normal(size=6)
    predictor_grad = rng.normal(size=40)
    field_grad = field.copy()
    add_field_grad(design, predictor_grad, field_grad)

    assert list(design.dense_elements) == [1, 3, 5]
    np.testing.assert_allclose(design_times(design, field), matrix @ field)
    np.testing.assert_allclose(field_grad, field + matrix.T @ predictor_grad)


def test_a_mixture_follows_a_bent_cloud_and_keeps_its_broad_component():
    rng = np.random.default_rng(1)
    along = rng.normal(size=1000)
    draws = np.column_stack([along, along**2 + 0.05 * rng.normal(size=1000)])
    broad = student.Students(np.ones(1), draws.mean(axis=0)[None], np.linalg.cholesky(np.cov(draws.T))[None])
    mixture = student.fitted_to_draws(broad, draws)

    proposed = mixture.draws(4000, rng)
    assert np.mean(np.abs(proposed[:, 1] - proposed[:, 0] ** 2) < 0.15) > 0.5
    np.testing.assert_array_equal(mixture.roots[student.BROAD_COMPONENT], broad.roots[0])


def test_a_variance_that_may_be_zero_has_its_exact_tail():
    """With balanced groups and a nearly known residual SD, the posterior of the groups' SD is one integral."""
    groups, size = 60, 4
    rng = np.random.default_rng(1)
    group = np.arange(groups * size) // size
    group_means = 0.6 * special.ndtri((np.arange(groups) + 0.5) / groups)
    deviations = rng.normal(size=(groups, size))
    y = (group_means[:, None] + deviations - deviations.mean(axis=1, keepdims=True)).ravel()
    terms = [latent.GroupEffects("effect", group, sd=pm.HalfNormal.dist(1.0))]
    thetas, _ = sample(latent.LatentGaussianModel(terms, latent.NormalLikelihood(y, pm.Uniform.dist(1, 1.0001))), 2500)

    sds = (np.arange(4000) + 0.5) / 2000
    variances = sds**2 + 1 / size
    exact = special.softmax(-0.5 * (groups * np.log(variances) + group_means @ group_means / variances + sds**2))
    is_small = 1.0 * (thetas[..., 0] < 0.1)
    error = az.mcse(is_small, chain_axis=0, draw_axis=1)
    assert abs(is_small.mean() - exact[sds < 0.1].sum()) < 4 * error
    assert longest_autocorrelation_time(np.dstack([thetas, is_small])) < 3


def test_two_terms_that_compete_for_one_variance():
    y = np.random.default_rng(1).normal(size=300)
    terms = [intercept(300), latent.AR1Effect("effect", np.arange(300), sd=pm.HalfNormal.dist(1.0))]
    thetas, _ = sample(latent.LatentGaussianModel(terms, latent.NormalLikelihood(y, pm.HalfNormal.dist(1.0))), 1000)

    assert longest_autocorrelation_time(thetas) < 20
    assert np.all(np.quantile(thetas[..., 1:], 0.05, axis=(0, 1)) < 0.3)


def test_a_long_walk_of_the_second_order_that_is_nearly_a_line():
    periods = 5000
    time = np.arange(periods)
    y = time / periods + np.random.default_rng(1).normal(size=periods)
    sd = pm.HalfNormal.dist(1 / latent.RandomWalk.spread(periods, order=2))
    terms = [intercept(periods), latent.RandomWalk("walk", time, order=2, sd=sd, slope_sd=5 / periods)]
    thetas, predictors = sample(
        latent.LatentGaussianModel(terms, latent.NormalLikelihood(y, pm.HalfNormal.dist(1))), 100
    )

    assert longest_autocorrelation_time(np.dstack([thetas, predictors[..., ::500]])) < 5


@pytest.mark.slow
def test_a_curve_through_long_runs_of_zero_counts():
    rng = np.random.default_rng(1)
    x = rng.random(500)
    y = rng.poisson(np.exp(12 * np.exp(-(((x - 0.5) / 0.15) ** 2)) - 8))
    terms = [intercept(500), latent.Spline("curve", x, sd=pm.HalfStudentT.dist(3, 1), slope_sd=2.5)]
    thetas, predictors = sample(latent.LatentGaussianModel(terms, latent.PoissonLikelihood(y)), 500)

    assert longest_autocorrelation_time(np.dstack([thetas, predictors[..., ::10]])) < 10


@pytest.mark.slow
def test_pairs_of_binary_rows_with_a_large_variance():
    rng = np.random.default_rng(1)
    group = np.arange(2000) // 2
    y = 1.0 * (rng.logistic(size=2000) < rng.normal(-3, 4, 1000)[group])
    terms = [intercept(2000), latent.GroupEffects("effect", group, sd=pm.HalfStudentT.dist(3, 2.5))]
    thetas, predictors = sample(latent.LatentGaussianModel(terms, latent.BinomialLikelihood(y)), 250)

    assert longest_autocorrelation_time(np.dstack([thetas, predictors[..., ::100]])) < 5
