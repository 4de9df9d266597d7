"""`LatentGaussianStep` and the non-centred form, in PyMC models that a user might write."""

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytest

from tests.helpers import assert_same_posterior
from tests.latent.test_terms import ADJACENCY, CASES, SD, point_of
from zoo import InputError, latent
from zoo.steps.nuts import NutsStep
from zoo.steps.transforms import CompiledBackward

ROWS = np.arange(84)
GROUP = ROWS % 7
DOSE = 2.0 ** (ROWS % 6 - 2)
COUNTS = np.random.default_rng(1).poisson(10 * np.exp(np.sin(GROUP) / 2) * DOSE / (DOSE + 0.3))
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


def dose_response(likelihood, terms=()):
    """Declare a model whose offset has a positive parameter, and one whose transform the zoo's steps do not know."""
    half_dose = pm.LogNormal("half_dose", 0.0, 1.0)
    batch = pm.ZeroSumNormal("batch", 0.3, shape=4)
    terms = [latent.FixedEffects("beta", np.ones(len(ROWS)), sd=3.0), latent.GroupEffects("u", GROUP, sd=SD), *terms]
    model = latent.LatentGaussianModel(terms, likelihood)
    model.define("y", offset=pm.math.log(DOSE / (DOSE + half_dose)) + batch[ROWS // 21])
    return model


def normal():
    return latent.NormalLikelihood(np.log1p(COUNTS), sd=SD, offset=np.cos(ROWS) / 5)


def poisson():
    return latent.PoissonLikelihood(COUNTS, offset=np.cos(ROWS) / 5)


@pytest.mark.parametrize("likelihood", [normal, pytest.param(poisson, marks=pytest.mark.slow)])
def test_the_step_follows_the_offset_in_another_process_too(likelihood):
    with pm.Model() as model:
        step = cloudpickle.loads(cloudpickle.dumps(latent.LatentGaussianStep(dose_response(likelihood()))))
    logp = model.compile_logp(jacobian=False)
    rng = np.random.default_rng(1)
    step.setup_chain(rng, 0, 10)

    changes = []
    for _ in range(10):
        point = {name: rng.normal(0.0, 0.5, np.shape(value)) for name, value in model.initial_point().items()}
        moved, change = step.probe(step.values_at(point))
        transforms = [step.transforms[name] for name in moved]
        new_point = point | {
            each.key: each.forward(value) for each, value in zip(transforms, moved.values(), strict=True)
        }
        changes.append((change, logp(new_point) - logp(point)))
    claimed, actual = np.transpose(changes)
    assert np.all(actual != 0)
    np.testing.assert_allclose(claimed, actual, rtol=1e-8)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda model: pm.Normal("z", model["u"][0], observed=1.0), "The likelihood of 'z' depends on 'u'"),
        (lambda model: pm.Potential("p", -(model["u_sd"] ** 2)), "The potential 'p' depends on 'u_sd'"),
        (lambda model: pm.Normal("a", pm.Deterministic("d", 2 * model["beta"])), "The prior of 'a' depends on 'beta'"),
    ],
)
def test_other_dependence_is_refused_also_if_it_is_added_later(add, message):
    with pm.Model() as model:
        declared = dose_response(normal())
        pm.Deterministic("doubled", 2 * model["u"])
        pm.Normal("other_data", model["half_dose"], observed=1.0)
        step = latent.LatentGaussianStep(declared)
        add(model)

        for use in (
            lambda: latent.LatentGaussianStep(declared),
            lambda: pm.sample(
                1, tune=1, chains=1, step=[step, pm.Slice([model["half_dose"], model["batch"]])], **QUIET
            ),
            lambda: cloudpickle.dumps(step),
        ):
            with pytest.raises(InputError, match=message):
                use()


def test_an_offset_follows_data_that_are_set_later():
    with pm.Model() as model:
        declared = latent.LatentGaussianModel([latent.GroupEffects("u", GROUP, sd=SD)], normal())
        declared.define("y", offset=pm.Data("shift", 0.0))
        step = latent.LatentGaussianStep(declared)
        pm.set_data({"shift": 3.0})
    step.setup_chain(np.random.default_rng(1), 0, 1)
    start, _ = step.step(model.initial_point())
    moved, change = step.probe(step.values_at(start))

    logp = model.compile_logp(jacobian=False)
    end = {step.transforms[name].key: step.transforms[name].forward(value) for name, value in moved.items()}
    assert change == pytest.approx(logp(end) - logp(start))


def test_a_prior_that_depends_on_a_variable_is_refused_outside_the_model_too():
    with pm.Model():
        parents = pm.HalfNormal("spread"), pm.Data("fixed_spread", 1.0)
    for parent in parents:
        with pytest.raises(ValueError, match="depends on another variable"):
            latent.GroupEffects("u", GROUP, sd=pm.Weibull.dist(2.0, parent))


def test_an_offset_of_the_steps_own_variables_is_refused():
    """Only a term that was declared already can be in the offset, so the term declares nothing the second time."""

    class Declared(latent.FixedEffects):
        def define(self, predictor):
            return predictor + self.x @ pm.modelcontext(None)[self.name]

    with pm.Model():
        beta = pm.Normal("beta", shape=1)
        declared = latent.LatentGaussianModel([Declared("beta", np.ones(len(ROWS)), sd=1.0)], poisson())
        declared.define("y", offset=beta**2)
        with pytest.raises(InputError, match="The offset depends on 'beta'"):
            latent.LatentGaussianStep(declared)

    with pm.Model(), pytest.raises(InputError, match="Call the latent model's `define`"):
        latent.LatentGaussianStep(declared)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: latent.PoissonLikelihood([1.5]), "must hold counts"),
        (lambda: latent.PoissonLikelihood([np.nan]), "missing or infinite"),
        (lambda: latent.BinomialLikelihood([2]), "exceeds `trials`"),
        (lambda: latent.NormalLikelihood([1, 2, 3], SD, weight=[1, 2]), "there are 3 rows"),
        (lambda: latent.LatentGaussianModel([latent.GroupEffects("u", [0], sd=SD)], poisson()), "likelihood has 84"),
    ],
)
def test_bad_data_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("name", ["correlated", "uncorrelated", "ar1", "rw2 by", "leroux", "leroux:ar1", "bym2"])
def test_the_non_centred_form_has_the_same_density(name):
    term = CASES[name].make(**CASES[name].fitted)
    declared = latent.LatentGaussianModel([term], latent.PoissonLikelihood(np.ones(term.design.shape[0])))
    with pm.Model() as model:
        declared.define("y")
    standardised = declared.non_centred(model)
    backward = CompiledBackward(standardised, list(term.shapes))

    def field(point):
        return np.concatenate([np.ravel(values) for values in backward(point).values()])

    rng = np.random.default_rng(1)
    point = {key: rng.normal(0.0, 0.5, np.shape(value)) for key, value in standardised.initial_point().items()}
    at_point = field(point)
    jacobian = []
    for variable, shape in term.shapes.items():
        key = f"{variable}_standardised__"
        for unit_vector in np.eye(np.prod(shape)):
            jacobian.append(field(point | {key: point[key] + unit_vector.reshape(shape)}) - at_point)

    centred_point = {key: value for key, value in point.items() if "standardised" not in key} | backward(point)
    expected = model.compile_logp()(centred_point) + np.linalg.slogdet(jacobian).logabsdet
    assert standardised.compile_logp()(point) == pytest.approx(expected)


def test_nuts_converts_to_and_from_the_non_centred_form():
    terms = [
        latent.BYM2Effect("b", GROUP, ADJACENCY, sd=SD),
        latent.GroupEffects("u", GROUP, np.c_[DOSE, 1 / DOSE], sd=SD),
    ]
    declared = latent.LatentGaussianModel(terms, poisson())
    with pm.Model() as model:
        declared.define("y")
    values = dict.fromkeys(declared.variables, 0.4)
    for term in terms:
        values = point_of(term, values, np.random.default_rng(1))

    step = NutsStep(model, values, declared.non_centred(model))
    step.setup_chain(np.random.default_rng(1), 0, 1)
    _, drawn, _ = step.draws(values, count=1, thin=1)  # The start is so poor that the trajectory diverges at once.
    assert step.stats["diverging"]
    for name, value in values.items():
        np.testing.assert_allclose(drawn[name][0], value)


@pytest.mark.slow
@pytest.mark.numba
def test_the_compound_step_agrees_with_nuts_and_does_not_depend_on_the_processes():
    with pm.Model() as model:
        walk = latent.RandomWalk("walk", ROWS // 17, sd=pm.Gamma.dist(4.0, 20.0))
        declared = dose_response(poisson(), [walk])
        step = latent.LatentGaussianStep(declared)
        settings = {"tune": 500, "chains": 2, **QUIET}
        ours = pm.sample(2000, step=step, cores=1, **settings)
        spawned = pm.sample(10, step=step, cores=2, mp_ctx="spawn", **settings)
    nuts = pm.sample(
        2000, model=declared.non_centred(model), cores=1, nuts_sampler="pymc", target_accept=0.9, **settings
    )

    assert not ours.sample_stats["divergences_latent"].any()
    np.testing.assert_allclose(spawned.posterior["u"], ours.posterior["u"][:, :10])
    assert_same_posterior(*(az.summary(each, round_to="none").sort_index() for each in (ours, nuts)))
