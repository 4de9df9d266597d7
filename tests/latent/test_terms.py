"""Each term against its textbook covariance, written out densely."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytest
from scipy import linalg, stats

from tests.helpers import assert_normal, assert_within_error, repeated
from tests.latent.test_latent import ROWS, TIME, UNIT, assert_sampled_rightly
from zoo import InputError, latent
from zoo.latent.effects import ExchangeableEffects
from zoo.latent.sampler.density import weights_at
from zoo.latent.series import AnchoredWalk, AR1Series
from zoo.latent.terms import Term
from zoo.latent.trends import DampedTrend
from zoo.numerics.poisson import Counts
from zoo.numerics.spans import Spans

SD = pm.Gamma.dist(8.0, 16.0)

# The graph has a triangle with a tail, a pair, and an island.
ADJACENCY = np.zeros((7, 7))
ADJACENCY[[0, 0, 2, 5, 1], [2, 5, 5, 6, 4]] = 1
ADJACENCY += ADJACENCY.T
LAPLACIAN = np.diag(ADJACENCY.sum(axis=1)) - ADJACENCY

# Every cell of 3 units and 5 periods, and new cells. Unit 7 is unseen, and one cell comes twice.
BY, PERIOD = np.divmod(np.arange(15), 5)
NEW_BY = np.array([0, 0, 2, 7, 7, 7, 2, 1, 0])
NEW_PERIOD = np.array([5, 8, -2, 1, 6, -1, 2, 6, 8])
SLOPES = np.random.default_rng(0).normal(size=(24, 4)) * [1, 10, 0.1, 1]
PARTIAL = {"f_corr_0_1": 0.5, "f_corr_0_2": -0.3, "f_corr_0_3": 0.2, "f_corr_1_2": 0.6, "f_corr_1_3": -0.7}
PARTIAL["f_corr_2_3"] = 0.4
SDS = np.array([0.7, 0.2, 3.0, 1.1])


class Case(NamedTuple):
    """A term, its hyperparameters, and the covariance of its effect in any rows. The fitted rows fix all its values."""

    make: Callable[..., Term]
    hyperparameters: dict
    fitted: dict
    new: dict
    covariance: Callable[..., np.ndarray]


def same(codes):
    return np.equal.outer(codes, codes)


def ar1(time, rho):
    return rho ** np.abs(np.subtract.outer(time, time))


def vine_correlations():
    """Undo the conditioning of each partial correlation, by the recursion of Yule and Kendall."""
    correlations = np.eye(4)
    for j, i in zip(*np.triu_indices(4, 1), strict=True):
        r = PARTIAL[f"f_corr_{j}_{i}"]
        for k in reversed(range(j)):
            first, second = PARTIAL[f"f_corr_{k}_{j}"], PARTIAL[f"f_corr_{k}_{i}"]
            r = r * np.sqrt((1 - first**2) * (1 - second**2)) + first * second
        correlations[i, j] = correlations[j, i] = r
    return correlations


def slopes_case(correlated):
    covariance = np.outer(SDS, SDS) * (vine_correlations() if correlated else np.eye(4))
    return Case(
        lambda **rows: latent.GroupEffects("f", **rows, sd=SD, correlated=correlated),
        {f"f_sd_{column}": sd for column, sd in enumerate(SDS)} | (PARTIAL if correlated else {}),
        {"group": BY, "x": SLOPES[:15]},
        {"group": NEW_BY, "x": SLOPES[15:]},
        lambda group, x: same(group) * (x @ covariance @ x.T),
    )


def walk(time, order, sd, slope_sd=0.0):
    """The covariance of a walk over the periods -2 to 8, which is centred and detrended over the periods 0 to 4."""
    paths = sd * np.linalg.matrix_power(np.tri(11), order)
    if order == 2:
        line = np.arange(11.0)
        paths = np.column_stack([paths - np.outer(line, paths[6] - paths[2]) / 4, slope_sd * line])
    paths = (paths - paths[2:7].mean(axis=0))[time + 2]
    return paths @ paths.T


def bym2(sd, phi):
    spatial = np.eye(7)
    for members in ([0, 2, 5, 6], [1, 4]):
        intrinsic = np.linalg.pinv(LAPLACIAN[np.ix_(members, members)])
        spatial[np.ix_(members, members)] = intrinsic / stats.gmean(np.diag(intrinsic))
    return sd**2 * (phi * spatial + (1 - phi) * np.eye(7))


def leroux(area, sd, lam):
    return sd**2 * np.linalg.inv((1 - lam) * np.eye(7) + lam * LAPLACIAN)[np.ix_(area, area)]


def damped_trend(time, by):
    periods = np.arange(-2, 9)
    sums = np.sign(time)[:, None] * ((periods > np.minimum(time, 0)[:, None]) & (periods <= time.clip(0)[:, None]))
    return same(by) * (0.8 + 0.3 * sums @ ar1(periods, 0.6) @ sums.T)


def ar2(time):
    """The correlations for the partial autocorrelations 0.8 and -0.6, by the Yule-Walker recursion."""
    by_lag = [1.0, 0.8]
    while len(by_lag) < 11:
        by_lag.append(0.8 * 1.6 * by_lag[-1] - 0.6 * by_lag[-2])
    return np.array(by_lag)[np.abs(np.subtract.outer(time, time))]


def season(time):
    lags = 2 * np.pi * np.subtract.outer(time, time) / 5
    return 0.49 * (np.cos(lags) + np.cos(2 * lags) / 8)


ONE_SERIES = {"time": np.arange(5)}, {"time": NEW_PERIOD}
MANY_SERIES = {"time": PERIOD, "by": BY}, {"time": NEW_PERIOD, "by": NEW_BY}
AREAS = {"area": np.arange(7)}, {"area": np.array([3, 6, 3])}
CASES = {
    "fixed": Case(
        lambda x: latent.FixedEffects("f", x, sd=SDS),
        {},
        {"x": SLOPES[:15]},
        {"x": SLOPES[15:]},
        lambda x: x * SDS**2 @ x.T,
    ),
    "intercepts": Case(
        lambda group: latent.GroupEffects("f", group, sd=SD),
        {"f_sd": 0.7},
        {"group": BY},
        {"group": np.array([9, 1, 5, 9])},
        lambda group: 0.49 * same(group),
    ),
    "correlated": slopes_case(correlated=True),
    "uncorrelated": slopes_case(correlated=False),
    "ar1": Case(
        lambda **rows: latent.AR1Effect("f", **rows, sd=SD),
        {"f_sd": 0.7, "f_rho": -0.6},
        *ONE_SERIES,
        lambda time: 0.49 * ar1(time, -0.6),
    ),
    "ar1 by": Case(
        lambda **rows: latent.AR1Effect("f", **rows, sd=SD),
        {"f_sd": 0.7, "f_rho": 0.6},
        *MANY_SERIES,
        lambda time, by: 0.49 * ar1(time, 0.6) * same(by),
    ),
    "rw1 by": Case(
        lambda **rows: latent.RandomWalk("f", **rows, sd=SD),
        {"f_sd": 0.7},
        *MANY_SERIES,
        lambda time, by: walk(time, 1, 0.7) * same(by),
    ),
    "rw2": Case(
        lambda **rows: latent.RandomWalk("f", **rows, order=2, sd=SD, slope_sd=1.5),
        {"f_sd": 0.7},
        *ONE_SERIES,
        lambda time: walk(time, 2, 0.7, 1.5),
    ),
    "rw2 by": Case(
        lambda **rows: latent.RandomWalk("f", **rows, order=2, sd=SD, slope_sd=SD),
        {"f_sd": 0.7, "f_slope_sd": 0.4},
        *MANY_SERIES,
        lambda time, by: walk(time, 2, 0.7, 0.4) * same(by),
    ),
    "season": Case(lambda time: latent.SeasonalCycle("f", time, 5, sd=SD), {"f_sd": 0.7}, *ONE_SERIES, season),
    "leroux": Case(
        lambda area: latent.LerouxEffect("f", area, ADJACENCY, sd=SD),
        {"f_sd": 0.7, "f_lam": 0.8},
        *AREAS,
        lambda area: leroux(area, 0.7, 0.8),
    ),
    "leroux:ar1": Case(
        lambda area, time: latent.LerouxEffect("f", area, ADJACENCY, time, sd=SD),
        {"f_sd": 0.7, "f_lam": 0.8, "f_rho": 0.6},
        {"area": np.arange(21) // 3, "time": np.arange(21) % 3},
        {"area": np.array([0, 2, 2, 3, 5, 6, 0]), "time": np.array([3, 3, 6, 1, -1, -3, 6])},
        lambda area, time: leroux(area, 0.7, 0.8) * ar1(time, 0.6),
    ),
    "bym2": Case(
        lambda area: latent.BYM2Effect("f", area, ADJACENCY, sd=SD),
        {"f_sd": 0.7, "f_phi": 0.8},
        *AREAS,
        lambda area: bym2(0.7, 0.8)[np.ix_(area, area)],
    ),
    "ar2": Case(
        lambda time: latent.AR2Effect("f", time, sd=SD),
        {"f_sd": 0.7, "f_rho": 0.8, "f_partial": -0.6},
        {"time": np.arange(3)},
        ONE_SERIES[1],
        lambda time: 0.49 * ar2(time),
    ),
    "ar2 by unit": Case(
        lambda time, by: latent.AR2Effect("f", time, by, sd=SD),
        {"f_sd": 0.7, "f_rho": 0.8, "f_partial": -0.6},
        *MANY_SERIES,
        lambda time, by: 0.49 * ar2(time) * same(by),
    ),
    "damped trend": Case(
        lambda time, by: DampedTrend(
            "f",
            (by, time),
            (3, 5),
            None,
            latent.Variance("v", 1, 1),
            latent.Dependence("r"),
            latent.Variance("l", 1, 1),
        ),
        {"v": 0.3, "r": 0.6, "l": 0.8},
        *MANY_SERIES,
        damped_trend,
    ),
    "ar1 series": Case(
        lambda time, by: AR1Series(
            "f", Spans.covering(by, time), 5 * by + time, latent.Variance("v", 1, 1), latent.Correlation("r"), None
        ),
        {"v": 0.3, "r": 0.6},
        MANY_SERIES[0],
        {"time": NEW_PERIOD, "by": NEW_BY - 1},
        lambda time, by: 0.3 * ar1(time, 0.6) * same(by) * (by >= 0),
    ),
    "anchored walk": Case(
        lambda index: AnchoredWalk("f", index, latent.Variance("v", 1, 1), None),
        {"v": 0.3},
        {"index": np.arange(5)},
        {"index": np.array([7, -1, 2, 5])},
        lambda index: 0.3 * (np.minimum.outer(index, index) + 1),
    ),
}


def precision_of(term, values):
    return sum(matrix.weight(values) * (matrix.root.T @ matrix.root).toarray() for matrix in term.structure_matrices)


def point_of(term, hyperparameters, rng):
    return hyperparameters | {name: rng.normal(size=shape) for name, shape in term.shapes.items()}


def stacked(term, point):
    return np.concatenate([np.ravel(point[name]) for name in term.shapes])


def assert_declares_its_precision(term, hyperparameters):
    point = point_of(term, hyperparameters, np.random.default_rng(1))
    with pm.Model() as model:
        predictor = term.define(0.0)
    assert {variable.name for variable in model.free_RVs} == set(point)

    densities = [pm.logp(model[name], point[name], warn_rvs=False).sum() for name in term.shapes]
    given = {model[name]: value for name, value in point.items()}
    normal = stats.multivariate_normal(cov=np.linalg.inv(precision_of(term, point)))
    assert sum(densities).eval(given, on_unused_input="ignore") == pytest.approx(normal.logpdf(stacked(term, point)))
    np.testing.assert_allclose(predictor.eval(given, on_unused_input="ignore"), term.design @ stacked(term, point))


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_term_has_its_covariance_in_the_sampler_and_in_pymc(case):
    term = case.make(**case.fitted)
    covariance = term.design @ np.linalg.inv(precision_of(term, case.hyperparameters)) @ term.design.T
    np.testing.assert_allclose(covariance, case.covariance(**case.fitted), atol=1e-9)
    assert_declares_its_precision(term, case.hyperparameters)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_new_rows_are_the_dense_conditional(case):
    rng = np.random.default_rng(1)
    term = case.make(**case.fitted)
    point = point_of(term, case.hyperparameters, rng)
    whole = case.covariance(**{name: np.concatenate([case.fitted[name], case.new[name]]) for name in case.new})
    seen = term.design.shape[0]
    gain = whole[seen:, :seen] @ linalg.pinvh(whole[:seen, :seen], rtol=1e-11)
    mean = gain @ (term.design @ stacked(term, point))
    covariance = whole[seen:, seen:] - gain @ whole[:seen, seen:]

    draws = term.for_new_rows(repeated(point, 5000), rng, **case.new).in_rows()
    is_drawn = np.diag(covariance) > 1e-7
    np.testing.assert_allclose(draws[:, ~is_drawn] - mean[~is_drawn], 0.0, atol=1e-7)
    if is_drawn.any():
        assert_normal(draws[:, is_drawn], mean[is_drawn], covariance[np.ix_(is_drawn, is_drawn)])


def test_an_unseen_exchangeable_effect_is_drawn_around_the_mean():
    term = ExchangeableEffects("f", UNIT, latent.Precision("precision", 1, 1), "mean", 1.0, "unit")
    draws = repeated({"f": np.arange(4.0), "mean": 3.0, "precision": 4.0}, 5000)
    new = term.for_new_rows(draws, np.random.default_rng(1), np.array([2, 9, 4, 9])).in_rows()
    assert np.all(new[:, 0] == 2) and np.all(new[:, 1] == new[:, 3])
    assert_normal(new[:, 1:3], np.full(2, 3.0), np.eye(2) / 4)


def test_the_correlations_have_the_lkj_prior():
    """Under LKJ(eta), every correlation among k columns is a stretched beta(eta - 1 + k / 2, the same)."""
    term = latent.GroupEffects("f", BY, SLOPES[:15], sd=SD, eta=1.5)
    np.testing.assert_allclose(term.correlations(repeated(PARTIAL | {"f_sd_0": 1.0}, 1))[0], vine_correlations())

    with pm.Model() as model:
        term.define(0.0)
    names = [each.name for each in term.hyperparameters]
    draws = dict(zip(names, pm.draw([model[name] for name in names], 2000, random_seed=1), strict=True))
    squares = term.correlations(draws)[:, *np.triu_indices(4, 1)] ** 2
    assert_within_error(squares.mean(axis=0), stats.beta(2.5, 2.5, -1, 2).var(), stats.sem(squares))


def test_compiled_weights_cover_many_correlated_columns():
    rng = np.random.default_rng(1)
    term = latent.GroupEffects("f", np.zeros(12, int), rng.normal(size=(12, 8)), sd=SD)
    assembly = latent.LatentGaussianModel([term], latent.PoissonLikelihood(Counts.exact(np.ones(12)))).assembly
    theta = rng.uniform(0.1, 0.5, len(assembly.keys))
    draws = {name: np.array([value]) for (name, _), value in zip(assembly.keys, theta, strict=True)}

    weights = weights_at(assembly.density, theta)[assembly.density.prior.weight_index]
    precision = (assembly.roots.T @ (weights[:, None] * assembly.roots)).toarray()
    np.testing.assert_allclose(np.linalg.inv(precision), np.outer(theta[-8:], theta[-8:]) * term.correlations(draws)[0])


@pytest.mark.parametrize("order", [1, 2])
def test_the_spread_of_a_walk(order):
    assert latent.RandomWalk.spread(5, order) ** 2 == pytest.approx(np.diag(walk(np.arange(5), order, 1.0)).mean())


def test_a_long_second_order_walk_is_well_conditioned():
    precision = precision_of(latent.RandomWalk("f", np.arange(700), order=2, sd=SD, slope_sd=1.0), {"f_sd": 1e-9})
    sds = np.sqrt(np.diag(precision))
    assert np.count_nonzero(precision) < 40 * 700
    assert np.linalg.cond(precision / np.outer(sds, sds)) < 700**2


def test_a_spline_penalises_its_second_derivative_in_any_units():
    x = np.random.default_rng(1).lognormal(size=60)
    term = latent.Spline("f", x, k=7, sd=SD, slope_sd=2.0)
    design = term.design.toarray()
    np.testing.assert_allclose(design.sum(axis=0), 0.0, atol=1e-9)
    np.testing.assert_allclose(x @ design[:, 1:], 0.0, atol=1e-9)
    assert np.sum(design[:, 1:] ** 2) == pytest.approx(len(x))
    np.testing.assert_allclose(
        latent.Spline("f", 1e6 + 1e3 * x, 7, sd=SD, slope_sd=2.0).design.toarray(), design, 0, 1e-6
    )

    # The grid reaches beyond the data, where a bend would add to the penalty.
    bends = np.diff(term.basis(np.linspace(-5, 20, 20_000)), 2, axis=0)
    penalty = bends.T @ bends
    np.testing.assert_allclose(penalty / penalty[1, 1], np.diag([0, 1, 1, 1, 1, 1]), atol=1e-3)

    assert_declares_its_precision(term, {"f_sd": 0.7})
    np.testing.assert_allclose(term.for_new_rows({"f": np.eye(6)}, None, x[:9]).in_rows(), design[:9].T)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: latent.GroupEffects("f", ["a", "b"], sd=SD), "codes from 0"),
        (lambda: latent.GroupEffects("f", [0, -1], sd=SD), "Is a value missing"),
        (lambda: latent.GroupEffects("f", BY, SLOPES, sd=SD), "numbers of rows differ"),
        (lambda: latent.GroupEffects("f", BY, SLOPES[:15], sd=[SD, SD]), "each of its 4 columns"),
        (lambda: latent.GroupEffects("f", BY, sd=SD, dims="unit").define(0.0), r"the shape \(3,\)"),
        (lambda: latent.FixedEffects("f", [1.0, np.nan], sd=1.0), "missing or infinite"),
        (lambda: latent.Spline("f", PERIOD, sd=SD, slope_sd=1.0), "which is 5"),
        (lambda: latent.RandomWalk("f", PERIOD, order=2, sd=SD), "a `slope_sd` for order 2"),
        (lambda: latent.AR1Effect("f", PERIOD / 2, sd=SD), "whole numbers"),
        (lambda: latent.RandomWalk("f", 2000 + PERIOD, sd=SD), "begins at 2000"),
        (lambda: latent.BYM2Effect("f", [7], ADJACENCY, sd=SD), "Area 7 is not in the graph"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pm.Model(coords={"unit": range(4)}), pytest.raises(InputError, match=message):
        make()


def test_a_normal_model_of_slopes_a_walk_and_bym2_is_sampled_rightly():
    terms = [
        latent.GroupEffects("slopes", UNIT, np.column_stack([np.ones(len(ROWS)), TIME, np.sin(ROWS)]), sd=SD),
        latent.RandomWalk("walk", 2 * TIME, UNIT // 2, order=2, sd=SD, slope_sd=SD),
        latent.BYM2Effect("place", ROWS % 6, ADJACENCY, sd=SD),
        latent.Spline("curve", ROWS, k=4, sd=SD, slope_sd=0.5),
    ]
    y = np.cos(ROWS)
    likelihood = latent.NormalLikelihood(y, SD)
    assert_sampled_rightly(latent.LatentGaussianModel(terms, likelihood), y)


@pytest.mark.slow
@pytest.mark.parametrize("has_interaction", [False, True])
def test_counts_with_every_kind_of_term_are_sampled_rightly(has_interaction):
    small = pm.Gamma.dist(8.0, 32.0)
    lam = pm.Beta.dist(3.0, 6.0)
    terms = [
        latent.FixedEffects("beta", np.ones(len(ROWS)), sd=0.5),
        latent.GroupEffects("slopes", UNIT, np.column_stack([np.ones(len(ROWS)), np.sin(ROWS)]), sd=small),
        latent.RandomWalk("walk", 2 * TIME, sd=small),
        latent.AR1Effect("shock", TIME, UNIT // 2, sd=small),
        latent.SeasonalCycle("season", ROWS, 3, sd=small),
        latent.BYM2Effect("place", ROWS % 6, ADJACENCY, sd=small),
        latent.LerouxEffect("field", ROWS % 7, ADJACENCY, TIME if has_interaction else None, sd=small, lam=lam),
    ]
    counts = Counts.exact(ROWS % 4.0)
    assert_sampled_rightly(latent.LatentGaussianModel(terms, latent.PoissonLikelihood(counts)), counts.value)
