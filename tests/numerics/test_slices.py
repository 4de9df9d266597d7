"""The slice samplers, on their own."""

import math

import numba
import numpy as np
import pymc as pm
import pytest
from scipy import stats

from tests.helpers import assert_within_error
from zoo.numerics import slices
from zoo.steps import EllipticalSliceStep, SliceStep


@numba.njit
def one_observation(x, arguments):
    return -0.5 * (2.0 - x) ** 2


@numba.njit
def printed(x, arguments, rng):
    """Algorithm 1 of the paper's appendix, whose first bracket is always (-pi, pi]."""
    level, other = one_observation(x, arguments) - rng.standard_exponential(), rng.standard_normal()
    low, high = -math.pi, math.pi
    while True:
        angle = low + (high - low) * rng.random()
        new = x * math.cos(angle) + other * math.sin(angle)
        if one_observation(new, arguments) > level:
            return new, 0.0
        low, high = (low, angle) if angle > 0 else (angle, high)


@numba.njit
def five_updates(update, starts, rng):
    ends = starts.copy()
    for i in range(len(ends)):
        for _ in range(5):
            ends[i] = update(ends[i], 0, rng)[0]
    return ends


def check_invariance(update):
    """With prior N(0, 1) and one observation of 2, the posterior is N(1, 1 / 2)."""
    rng, size = np.random.default_rng(1), 2_000_000
    z = (five_updates(update, rng.normal(1, 0.5**0.5, size), rng) - 1) / 0.5**0.5
    assert_within_error([z.mean(), (z**2).mean()], [0, 1], np.sqrt(np.array([1, 2]) / size))


def test_the_elliptical_slice_leaves_its_target_invariant():
    @numba.njit
    def point_at(angle, ellipse):
        return ellipse[0] * math.cos(angle) + ellipse[1] * math.sin(angle)

    search = numba.njit(slices.elliptical(numba.njit(lambda angle, e: one_observation(point_at(angle, e), 0))))

    @numba.njit
    def update(x, arguments, rng):
        ellipse = (x, rng.standard_normal())
        angle, _ = search(one_observation(x, arguments) - rng.standard_exponential(), ellipse, rng)
        return point_at(angle, ellipse), 0.0

    check_invariance(update)


def test_the_printed_bracket_does_not():
    with pytest.raises(AssertionError):
        check_invariance(printed)


@pytest.mark.parametrize("width", [0.02, 1.0, 100.0])
def test_stepping_out_leaves_a_two_humped_target_invariant(width):
    slide = numba.njit(
        slices.stepping_out(numba.njit(lambda x, _: np.logaddexp(-0.5 * (x + 2) ** 2, np.log(3) - 4.5 * (x - 1) ** 2)))
    )
    rng, size = np.random.default_rng(1), 200_000
    starts = np.where(rng.random(size) < 0.5, rng.normal(-2, 1, size), rng.normal(1, 1 / 3, size))
    ends = five_updates(numba.njit(lambda x, arguments, rng: slide(x, width, arguments, rng)), starts, rng)
    assert np.all(ends != starts)
    assert stats.kstest(ends, lambda x: (stats.norm.cdf(x, -2, 1) + stats.norm.cdf(x, 1, 1 / 3)) / 2).pvalue > 1e-4


@pytest.mark.parametrize("elementwise", [False, True])
@pytest.mark.parametrize("kind", ["slice", "elliptical"])
def test_the_steps_work_on_a_positive_vector(kind, elementwise):
    """log x has prior N(0.5, 2^2) and one observation of 2, so its posterior is N(1.7, 0.8)."""

    def likelihood(v):
        return -0.5 * np.sum((2 - np.log(v["x"])) ** 2)

    def density(v):
        return likelihood(v) - np.sum(np.log(v["x"]) + (np.log(v["x"]) - 0.5) ** 2 / 8)

    def given(function):
        return (lambda values: lambda x, index: function({"x": x})) if elementwise else function

    with pm.Model():
        x = pm.LogNormal("x", 0.5, 2, shape=2)
        if kind == "slice":
            step = SliceStep(x, given(density), elementwise=elementwise)
        else:
            step = EllipticalSliceStep(x, given(likelihood), mean=0.5, sd=2, elementwise=elementwise)
    rng, target = np.random.default_rng(1), stats.lognorm(0.8**0.5, scale=np.exp(1.7))
    step.setup_chain(rng, 0, 1)
    ends = []
    for start in target.rvs((2500, 2), random_state=rng):
        moved, change = step.probe({"x": start})
        assert np.all(moved["x"] != start) and change == pytest.approx(density(moved) - density({"x": start}))
        ends.append(moved["x"])
    assert stats.kstest(np.ravel(ends), target.cdf).pvalue > 1e-4
