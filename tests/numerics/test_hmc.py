"""Hamiltonian Monte Carlo and its integrators."""

import numpy as np
import pytest
from scipy import stats

from zoo.numerics import hmc, integrators
from zoo.numerics.jit import kernel


def trajectory_matrix(integrator, precision):
    """What a trajectory does to (position, momentum) on a normal target."""
    matrix = np.eye(2)
    for gradient_step, normal_step, position_step in zip(
        integrator.gradient_steps, integrator.normal_steps, [*integrator.position_steps, 0.0], strict=True
    ):
        kick = np.array([[1, 0], [normal_step - gradient_step * precision, 1]])
        drift = np.array([[1, position_step], [0, 1]])
        matrix = drift @ kick @ matrix
    return matrix


@pytest.mark.parametrize("lobatto", [False, True])
@pytest.mark.parametrize("step_size", [3.0, 0.9, 0.6, 0.45, 0.35, 0.15])
def test_the_splitting_is_reversible_and_exact_on_a_standard_normal(step_size, lobatto):
    integrator = integrators.gaussian_splitting(1.6, step_size, lobatto)
    rotation = [[np.cos(1.6), np.sin(1.6)], [-np.sin(1.6), np.cos(1.6)]]
    np.testing.assert_allclose(trajectory_matrix(integrator, 1.0), rotation)

    there_and_turn = np.diag([1, -1]) @ trajectory_matrix(integrator, 1.7)
    np.testing.assert_allclose(there_and_turn @ there_and_turn, np.eye(2), atol=1e-12)


def test_lobatto_has_less_error_on_a_normal_that_is_nearly_standard():
    def energy_error(lobatto):
        matrix = trajectory_matrix(integrators.gaussian_splitting(1.6, 0.6, lobatto), 1.05)
        energy = np.diag([1.05, 1])
        return np.abs(matrix.T @ energy @ matrix - energy).max()

    assert energy_error(True) < energy_error(False) / 10


@kernel
def log_gamma_density(position, grad, is_last, shape):
    grad[0] = shape - np.exp(position[0])
    return shape * position[0] - np.exp(position[0])


transition = hmc.build_transition(log_gamma_density)


@kernel
def one_transition_each(starts, integrator, shape, rng):
    ends = starts.copy()
    grad = np.empty(1)
    divergences = 0
    for i in range(len(ends)):
        position = ends[i : i + 1]
        logp = log_gamma_density(position, grad, True, shape)
        divergences += transition(position, logp, grad, integrator, shape, rng).is_divergent
    return ends, divergences


@pytest.mark.parametrize("kind", ["leapfrog", "splitting"])
def test_a_transition_leaves_a_skewed_target_invariant(kind):
    """The steps are so long that many proposals are rejected, so a wrong Metropolis test would show."""
    integrator = integrators.leapfrog(1.0, 3) if kind == "leapfrog" else integrators.gaussian_splitting(2.0, 1.0, True)
    target = stats.loggamma(2.0)
    rng = np.random.default_rng(1)
    starts = target.rvs(200_000, random_state=rng)

    ends, _ = one_transition_each(starts, integrator, 2.0, rng)
    assert 0.3 < np.mean(ends != starts) < 0.95
    assert stats.kstest(ends, target.cdf).pvalue > 1e-4


def test_divergences_are_reported_and_rejected():
    rng = np.random.default_rng(1)
    starts = np.full(500, np.log(400.0))
    assert one_transition_each(starts, integrators.leapfrog(0.01, 10), 400.0, rng)[1] == 0

    ends, divergences = one_transition_each(starts, integrators.leapfrog(1.0, 10), 400.0, rng)
    assert divergences == len(starts)
    assert np.all(ends == starts)
