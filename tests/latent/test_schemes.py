"""The schemes that the engine chooses by itself, with general priors, weights and likelihoods."""

import pickle
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytest
from scipy import sparse

from tests.latent.test_latent import ROWS, TIME, UNIT, assert_sampled_rightly, regression
from zoo import latent
from zoo.latent.effects import RandomEffect
from zoo.latent.sampler import batches, partition, tuning
from zoo.latent.series import AnchoredWalk
from zoo.latent.structures import IIDStructure, StructureMatrix
from zoo.latent.terms import Term, indicators
from zoo.numerics.poisson import Counts

OFFSET = 0.3 * np.cos(ROWS)


def sd(name, prior=None):
    return latent.StandardDeviation(name, prior=pm.HalfNormal.dist(0.6) if prior is None else prior)


def intercepts(name, index, scale, dims="unit"):
    return RandomEffect(name, (index,), scale, (dims,), IIDStructure(int(index.max()) + 1))


@dataclass(frozen=True, eq=False)
class CorrelatedPairs(Term):
    """Each unit's intercept and slope, whose precision needs signed coefficients and a shared root."""

    first = sd("sd_first")
    second = latent.Variance("variance_second", prior=pm.LogNormal.dist(-1.5, 0.7))
    rho = latent.Correlation("rho_pair", 3.0, 2.0)
    shapes = {"pair": (2, 4)}  # noqa: RUF012

    @property
    def design(self):
        units = indicators(UNIT, 4)
        return sparse.hstack([units, units * (TIME[:, None] - 1.0)], format="csr")

    @property
    def hyperparameters(self):
        return [self.first, self.rho, self.second]

    @property
    def structure_matrices(self):
        firsts = sparse.eye_array(4, 8, format="csr")
        seconds = sparse.eye_array(4, 8, k=4, format="csr")
        conditional = {self.rho.key: (0, -1, -1)}
        cross = self.first.precision_powers(0.5) | self.second.precision_powers(0.5) | {self.rho.key: (1, -1, -1)}
        return [
            StructureMatrix(firsts, self.first.precision_powers() | conditional),
            StructureMatrix(seconds, self.second.precision_powers() | conditional),
            StructureMatrix(firsts - seconds, cross),
            StructureMatrix(firsts, cross, coefficient=-1.0),
            StructureMatrix(seconds, cross, coefficient=-1.0),
        ]

    @property
    def determinant_powers(self):
        return self.first.precision_powers(4) | self.second.precision_powers(4) | {self.rho.key: (0, -4, -4)}

    def define(self, predictor):
        first = self.first.define()
        second = self.second.define() ** 0.5
        rho = self.rho.define()
        root = pm.math.stack([[first, 0.0], [rho * second, second * (1 - rho**2) ** 0.5]])
        pair = pm.MatrixNormal("pair", np.zeros((2, 4)), rowchol=root, colchol=np.eye(4))
        return predictor + pair[0, UNIT] + pair[1, UNIT] * (TIME - 1.0)


def crossed_terms():
    period_scale = sd("sd_period", pm.TruncatedNormal.dist(0.3, 0.4, lower=0.1))
    return [regression(0.3), CorrelatedPairs(), intercepts("period", TIME, period_scale, "time")]


def step_names(model):
    return [move.name for move in model.scheme.sweep()[1]]


@pytest.fixture
def _partial_blocks(monkeypatch):
    monkeypatch.setattr(partition, "LARGEST_CORE", 2)
    monkeypatch.setattr(partition, "WORTH_OF_WHOLE", 0.0)


@pytest.mark.usefixtures("_partial_blocks")
def test_collapsed_partial_blocks_with_an_offset_and_a_custom_prior():
    y = np.cos(2.0 * ROWS)
    scale = sd("sigma", pm.Uniform.dist(0.2, 1.5))
    model = latent.LatentGaussianModel(crossed_terms(), latent.NormalLikelihood(y, scale, 1.0 + ROWS % 3, OFFSET))

    assert step_names(model) == ["parameters", "block_1", "block_2"]
    assert_sampled_rightly(model, y)


@pytest.mark.slow
@pytest.mark.usefixtures("_partial_blocks")
def test_interweaving_with_suppressed_negative_binomial_counts(monkeypatch):
    monkeypatch.setattr(tuning, "SLOW_TIME", 0.0)
    counts = Counts(ROWS % 5.0, np.ones(len(ROWS), int), 3 * (ROWS % 2), OFFSET + 3.0 * (ROWS % 4 == 0))
    likelihood = latent.NegativeBinomialLikelihood(counts, sd("overdispersion", pm.Gamma.dist(4.0, 8.0)))
    model = latent.LatentGaussianModel(crossed_terms(), likelihood, lines=[{"beta": [0.0, 1.0]}])

    assert step_names(model) == ["parameters", "block_1", "block_2", "interweaving", "lines"]
    assert_sampled_rightly(model, counts.value)


@pytest.mark.slow
@pytest.mark.parametrize("trials", [np.empty(0), 1.0 + ROWS % 4], ids=["poisson", "binomial"])
def test_interweaving_alone_keeps_the_joint_distribution(trials, monkeypatch):
    monkeypatch.setattr(tuning, "SLOW_TIME", 0.0)
    counts = Counts(ROWS % 2.0, np.ones(len(ROWS), int), 2 * (ROWS % 3 == 1), OFFSET, trials)
    likelihood = latent.BinomialLikelihood(counts) if len(trials) else latent.PoissonLikelihood(counts)
    period_scale = latent.Precision("precision", prior=pm.Gamma.dist(3.0, 1.0))
    terms = [regression(0.3), CorrelatedPairs(), intercepts("period", TIME, period_scale, "time")]
    model = latent.LatentGaussianModel(terms, likelihood)

    # The other steps would mend a small error, and hide it.
    steps = model.steps
    monkeypatch.setattr(model, "steps", lambda: steps()[-1:])
    assert step_names(model)[-1] == "interweaving"
    assert_sampled_rightly(model, counts.value)


def test_only_independent_effects_form_batches():
    walk = AnchoredWalk("walk", TIME, sd("step"), "time", gaps=np.array([1, 2, 1, 3]))
    model = latent.LatentGaussianModel([*crossed_terms(), walk], latent.PoissonLikelihood(Counts.exact(ROWS % 4.0)))

    found = {model.assembly.keys[batch.scale][0]: list(batch.elements) for batch in batches.find(model.assembly)}
    assert found == {"sd_first": [2, 3, 4, 5], "variance_second": [6, 7, 8, 9], "sd_period": [10, 11, 12, 13]}


@pytest.mark.parametrize(("lecturers", "expected"), [(20, [4]), (900, [3, 3])], ids=["few", "many"])
def test_large_crossed_terms_are_split_and_nested_terms_are_not(lecturers, expected):
    rng = np.random.default_rng(1)
    student = rng.integers(1000, size=6000)
    lecturer = rng.integers(lecturers, size=6000)
    indices = {"student": student, "lecturer": lecturer, "department": lecturer % 10}
    terms = [regression(1.0, np.ones((6000, 1)))]
    terms += [intercepts(name, index, latent.Variance(f"variance_{name}", 1, 1)) for name, index in indices.items()]
    assert [len(members) for members, _ in partition.choose(terms)] == expected

    nested = [intercepts(f"level_{k}", student // k, latent.Variance(f"variance_{k}", 1, 1)) for k in (1, 2, 4)]
    assert len(partition.choose(nested)) == 1


def test_an_unpickled_step_follows_a_new_offset():
    y = np.cos(2.0 * ROWS)
    likelihood = latent.NormalLikelihood(y, sd("sigma", pm.Uniform.dist(0.02, 0.1)))
    terms = [regression(1e4), intercepts("effect", UNIT, sd("sd_unit", pm.Weibull.dist(1.5, 0.1)))]
    model = latent.LatentGaussianModel(terms, likelihood)
    with pm.Model(coords={"x": range(2), "unit": range(4), "row": ROWS}):
        model.define("y", "row")
        steps = model.steps()

    model, steps = pickle.loads(pickle.dumps((model, steps)))
    rng = np.random.default_rng(1)
    values = model.start(rng)
    model.set_offset(y - 5.0)
    steps[-1].setup_chain(rng, 0, 5)
    for _ in range(5):
        values |= steps[-1].update(values)
    assert values["beta"][0] + values["effect"][UNIT] == pytest.approx(5.0, abs=0.5)
