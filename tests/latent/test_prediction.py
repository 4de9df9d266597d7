"""Prediction and leave-one-out from the terms, against dense algebra and numerical integration."""

import numpy as np
import pytest
from scipy import special, stats

from tests.helpers import assert_within_error, repeated
from tests.latent.test_latent import ROWS, TIME, UNIT, regression
from tests.latent.test_schemes import CorrelatedPairs, intercepts, sd
from zoo import latent
from zoo.latent import prediction
from zoo.latent.effects import ObservationNoise, RandomEffect
from zoo.latent.loo import LeaveOneOut, score_rows
from zoo.latent.structures import AR1Structure, IIDStructure
from zoo.numerics.poisson import Counts

VALUE = np.array([0.0, 1.0, 7.0, np.nan, 40.0])
LOW = np.array([1, 1, 1, 1, 1])
HIGH = np.array([0, 0, 0, 4, 0])
COUNTS = Counts(VALUE, LOW, HIGH, offset=np.linspace(-1, 1, 5))
HYPERPARAMETERS = {"sigma": 0.7, "dispersion": 2.5}

# Each likelihood, with the SciPy distribution at a predictor that includes the offset.
COUNT_LIKELIHOODS = {
    "poisson": (latent.PoissonLikelihood(COUNTS), lambda eta: stats.poisson(np.exp(eta))),
    "binomial": (
        latent.BinomialLikelihood(COUNTS._replace(trials=np.full(5, 40.0))),
        lambda eta: stats.binom(40, special.expit(eta)),
    ),
    "negative binomial": (
        latent.NegativeBinomialLikelihood(COUNTS, latent.Precision("dispersion", 1, 1)),
        lambda eta: stats.nbinom(2.5, 2.5 / (2.5 + np.exp(eta))),
    ),
}


class PairsWithOneRow(CorrelatedPairs):
    """Unit 3 has only its last row, so that row alone informs both an intercept and a slope."""

    @property
    def design(self):
        is_kept = (UNIT < 3) | (ROWS[UNIT == 3][-1] == ROWS)
        return super().design * is_kept[:, None]


def random_point(terms, rng):
    point = {name: rng.normal(size=shape) for term in terms for name, shape in term.shapes.items()}
    return point | {parameter.name: rng.uniform(0.3, 0.8) for term in terms for parameter in term.hyperparameters}


def stacked(terms, point):
    return np.concatenate([np.ravel(point[name]) for term in terms for name in term.shapes])


def test_effects_that_one_row_informs_are_integrated_out():
    in_time = AR1Structure(TIME.max() + 1, latent.Correlation("rho"))
    cells = RandomEffect("cell", (UNIT, TIME), sd("sd_cell"), ("unit", "time"), IIDStructure(4), in_time)
    terms = [regression(0.3), PairsWithOneRow(), intercepts("group", ROWS.clip(2), sd("sd_group")), cells]
    y = np.cos(ROWS)
    model = latent.LatentGaussianModel(terms, latent.NormalLikelihood(y, sd("sigma"), 1.0 + ROWS, offset=0.1 * ROWS))
    point = random_point(terms, np.random.default_rng(1)) | HYPERPARAMETERS
    actual = LeaveOneOut(model).pointwise(repeated(point, 2), slice(1, None))

    design = np.hstack([term.design.toarray() for term in terms])
    x = stacked(terms, point)
    precision = np.zeros((len(x), len(x)))
    stops = np.cumsum([term.size for term in terms])
    for term, stop in zip(terms, stops, strict=True):
        block = slice(stop - term.size, stop)
        precision[block, block] = sum(m.weight(point) * (m.root.T @ m.root).toarray() for m in term.structure_matrices)

    for row in ROWS[1:]:
        alone = (design[row] != 0) & (np.count_nonzero(design, axis=0) == 1)
        covariance = np.linalg.inv(precision[alone][:, alone])
        given_rest = x.copy()
        given_rest[alone] = -covariance @ precision[alone][:, ~alone] @ x[~alone]
        variance = design[row, alone] @ covariance @ design[row, alone] + 0.7**2 / (1 + row)
        expected = stats.norm(design[row] @ given_rest + 0.1 * row, np.sqrt(variance))
        assert actual.log_density[1, row - 1] == pytest.approx(expected.logpdf(y[row]))
        assert actual.cdf[1, row - 1] == pytest.approx(expected.cdf(y[row]))


@pytest.mark.parametrize("name", COUNT_LIKELIHOODS)
@pytest.mark.parametrize(("centre", "spread"), [(0.5, 0.0), (-3.0, 0.8), (2.0, 0.05), (1.0, 1.2)])
def test_a_count_is_scored_with_its_predictor_integrated_out(name, centre, spread):
    likelihood, distribution = COUNT_LIKELIHOODS[name]
    z = np.linspace(-12, 12, 2001)[:, None]
    weights = special.softmax(-(z**2) / 2, axis=0)
    given_z = distribution(centre + spread * z + COUNTS.offset)
    in_range = sum(given_z.pmf(count) for count in range(1, 5))
    probability = np.sum(weights * np.where(np.isnan(VALUE), in_range, given_z.pmf(VALUE)), axis=0)
    below = np.sum(weights * given_z.cdf(np.nan_to_num(VALUE, nan=1) - 1), axis=0)

    size = 2000
    moments = np.full((size, 5), centre), np.full((size, 5), spread)
    actual = score_rows(likelihood, slice(None), *moments, repeated(HYPERPARAMETERS, size))
    np.testing.assert_allclose(actual.log_density[0], np.log(probability), atol=1e-5)

    # One is added to each variance for events that are too rare to be normal.
    for events, chance in ((actual.cdf == 1, below), ((actual.cdf > 0) & (actual.cdf < 1), probability)):
        assert_within_error(events.sum(axis=0), size * chance, np.sqrt(size * chance * (1 - chance) + 1))


@pytest.mark.parametrize("is_predictor", [False, True])
def test_the_fitted_predictor_is_the_sum_of_the_chosen_parts(is_predictor):
    terms = [regression(0.3), CorrelatedPairs()]
    noise = ObservationNoise("noise", sd("sd_noise"), is_predictor)
    model = latent.LatentGaussianModel(terms, latent.PoissonLikelihood(Counts.exact(1.0 * ROWS)), noise)
    point = random_point(terms, np.random.default_rng(1))
    first, second = (term.design @ stacked([term], point) for term in terms)
    errors = np.sin(ROWS)
    draws = repeated(point | {"noise": first + second + errors if is_predictor else errors}, 2)

    fitted = prediction.FittedRows(model)
    rows = np.array([5, 0, 5])
    np.testing.assert_allclose(fitted.mean(draws, rows)[1], np.exp(first + second + errors)[rows])
    np.testing.assert_allclose(fitted.predictor(draws, with_noise=False)[1], first + second)
    np.testing.assert_allclose(fitted.predictor(draws, without=terms[:1])[1], second + errors)


@pytest.mark.parametrize("rows_per_batch", [1, 3, 100])
def test_group_sums_do_not_depend_on_the_batches(rows_per_batch, monkeypatch):
    monkeypatch.setattr(prediction, "VALUES_PER_BATCH", 2 * rows_per_batch)
    group = np.array([2, 0, 1, 1, 3, 1, 1, 1, 1, 1, 0, 4])
    values = np.random.default_rng(1).normal(size=(2, len(group)))
    parts = prediction.group_sums(group, 2, lambda rows: {"x": values[:, rows]})
    np.testing.assert_allclose(np.hstack([part["x"] for part in parts]), values @ np.eye(5)[group])
