"""`grouped-covariance`: complete data, errata, an importance sampler, the prior's properties and the results."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import zoo
from tests.helpers import SHORT, assert_within_error, draws_of, repeated
from tests.models.covariance import properties
from zoo.models import lookup
from zoo.models.base import Question
from zoo.models.covariance import results
from zoo.models.covariance.simulate import covariances, sample
from zoo.steps import GibbsStep
from zoo.workflow.scoring.verify import Joint, check_conditionals, check_joint, tiny_model

NAME = "grouped-covariance"
SPEC, MODERATE = lookup(NAME), {"preset": "moderate"}


def complete(sizes=(3, 3, 2), times=3):
    return sample(np.tile(0.5 + 0.5 * np.eye(times), (len(sizes), 1, 1)), list(sizes), np.random.default_rng(0))


def chosen(model, batch, part):
    """The GARPs, or the innovation variances on the scaled data, of a batch of points."""
    name = f"{part}_candidate"
    candidates = batch[name] if name in batch else np.exp(batch[f"log_{name}"])
    rows = np.arange(len(candidates))[:, None, None]
    return candidates[rows, batch.get(f"{part}_label", 0), model.arrays.block[part]]


@pytest.mark.parametrize("case", [SPEC.cases[0], SPEC.cases[-2]], ids=lambda case: "-".join(map(str, case.values())))
@pytest.mark.slow
def test_the_checks_pass_without_missing_values_too(case):
    model, rng = zoo.build(NAME, complete(), prior=MODERATE, **case), np.random.default_rng(1)
    for steps in (model.steps("gibbs"), model.steps("paper")):
        results = [*check_conditionals(model, steps, rng), check_joint(model, steps, rng)]
        assert [result for result in results if not result.passed] == []


@pytest.fixture(scope="module")
def four_groups():
    options = {"variance_prior": "inverse-gamma", "mean": "zero", "garp_candidates": 2, "variance_candidates": 3}
    return zoo.build(NAME, complete((3, 3, 2, 2)), prior=MODERATE, **options)


@pytest.mark.parametrize("erratum", [None, 1, 2, 4, 5])
def test_the_errata_are_caught(erratum, four_groups):
    """Conditionals written afresh pass, and each fails as it is printed. Erratum 3 is an index out of range."""
    model = four_groups
    visits, p = model.visits, model.priors

    def lambda1(v):
        x, eta = v["lambda1"], v["variance_candidate"]
        power = (-1 if erratum == 1 else 1) * x * eta.size * np.log(v["lambda2"])
        prior = stats.gamma.logpdf(x, p["lambda_shape"], scale=1 / p["lambda_rate"])
        return prior + power - eta.size * special.gammaln(x) - x * np.log(eta).sum()

    def beta(v):
        sticks = v["variance_entry_stick"]
        shape = p["stick_shape"] + len(visits.groups if erratum == 2 else visits.times) * 2
        return stats.gamma.logpdf(v["variance_beta"], shape, scale=1 / (p["stick_rate"] + sticks.sum()))

    def candidate(v):
        """The first candidate at lag 1, which the GARPs (2, 1) and (3, 2) may use."""
        garps, variances = (chosen(model, repeated(v, 1), part)[0][visits.group] for part in ("garp", "variance"))
        y, uses, shift = visits.y / visits.scale, v["garp_label"][visits.group] == 0, int(erratum != 5)
        weight = uses[:, [0, 2]] / variances[:, shift : shift + 2]
        left = np.column_stack([y[:, 1], y[:, 2] - garps[:, 1] * y[:, 0]])
        spread = 1 / (1 / v["slab_variance"] + np.sum(weight * y[:, :2] ** 2))
        mean, eps = spread * np.sum(weight * left * y[:, :2]), v["zero_chance"][0]
        ratio = (spread / v["slab_variance"]) ** (1 if erratum == 4 else 0.5)
        odds, x = np.log((1 - eps) / eps * ratio) + mean**2 / (2 * spread), v["garp_candidate"][0, 0]
        return 0.0 if x == 0 else odds + stats.norm.logpdf(x, mean, np.sqrt(spread))

    def flipped(v, rng):
        new = v["garp_candidate"].copy()
        new[0, 0] = rng.normal() * (rng.random() < 0.6)
        return {"garp_candidate": new}

    with model.pymc:
        steps = [
            GibbsStep("lambda1", lambda v, rng: {"lambda1": rng.uniform(3, 9)}, lambda1),
            GibbsStep("variance_beta", lambda v, rng: {"variance_beta": rng.uniform(0.5, 2)}, beta),
            GibbsStep("garp_candidate", flipped, candidate),
        ]
    passed = [result.passed for result in check_conditionals(model, steps, np.random.default_rng(1), 20)]
    assert passed == [erratum != 1, erratum != 2, erratum not in (4, 5)]


@pytest.mark.parametrize("case", SPEC.cases[:4], ids=lambda case: case["garp_prior"])
@pytest.mark.slow
def test_the_posterior_is_the_importance_samplers(case):
    data = complete((2, 2)).drop(index=[4, 11])
    fit = zoo.fit(NAME, data, prior=MODERATE, mean="zero", draws=2000, thin=4, tune=100, cores=1, seed=1, **case)
    model, visits = fit.model, fit.model.visits
    prior = Joint(model, np.random.default_rng(1)).forward(60_000)

    def quantities(batch):
        garps, variances = (chosen(model, batch, part) for part in ("garp", "variance"))
        parts = [garps, garps == 0, np.log(variances), garps[:, 0] == garps[:, 1], variances[:, 0] == variances[:, 1]]
        return np.column_stack([part.reshape(len(part), -1) for part in parts])

    covariance = covariances(chosen(model, prior, "garp"), chosen(model, prior, "variance")) * visits.scale**2
    logs = 0.0
    for y, seen, m in zip(visits.y, visits.seen, visits.group, strict=True):
        own = covariance[:, m][:, seen][:, :, seen]
        logs -= 0.5 * (np.linalg.slogdet(own)[1] + np.linalg.solve(own, y[seen]) @ y[seen])
    weights, theirs, ours = special.softmax(logs), quantities(prior), quantities(draws_of(fit))
    assert 1 / np.sum(weights**2) > 1000
    theirs, ours = (values[:, theirs.std(axis=0) > 0] for values in (theirs, ours))
    errors = [az.mcse(column.reshape(4, -1)) for column in ours.T]
    variance = weights**2 @ (theirs - weights @ theirs) ** 2
    assert_within_error(ours.mean(axis=0), weights @ theirs, np.sqrt(np.square(errors) + variance))


@pytest.mark.parametrize(("alpha", "beta"), [(1.0, 1.0), (0.4, 1.2)])
@pytest.mark.slow
def test_the_priors_properties_hold_by_simulation(alpha, beta):
    eps, rho, size = 0.3, 0.75, 20_000
    fixed = {f"{part}_{name}": x for part in ("garp", "variance") for name, x in (("alpha", alpha), ("beta", beta))}
    fixed |= {"zero_a": eps * 1e9, "zero_b": (1 - eps) * 1e9}
    model = zoo.build(NAME, complete((2, 2)), prior=MODERATE | fixed, garp_candidates=50, variance_candidates=50)
    batch = Joint(model, np.random.default_rng(1)).forward(size)
    garps, variances = chosen(model, batch, "garp"), chosen(model, batch, "variance")

    def assert_mean(values, expected):
        assert_within_error(values.mean(), expected, values.std() / np.sqrt(size))

    def measure(part, m, j, inside):
        share = -np.expm1(-batch[f"{part}_group_stick"][:, m]) * -np.expm1(-batch[f"{part}_entry_stick"][:, j])
        left = np.cumprod(np.column_stack([np.ones(size), 1 - share]), axis=1)
        return (-np.diff(left, append=0) * inside).sum(axis=1)

    positive, mass = batch["garp_candidate"][:, :, 0] > 0, (1 - eps) / 2
    first, spread = measure("garp", 0, 0, positive) - mass, properties.measure_variance(alpha, beta, mass)
    assert_mean(first**2, spread)
    for m, j in ((1, 0), (0, 2), (1, 2)):  # entries 0 and 2 are at lag 1
        chance = properties.same_candidate(alpha, beta, m == 0, j == 0)
        assert_mean(garps[:, 0, 0] == garps[:, m, j], properties.probability_equal(chance, eps))
        correlation = properties.measure_correlation(alpha, beta, chance)
        assert_mean(first * (measure("garp", m, j, positive) - mass), spread * correlation)
    assert_mean(garps[:, 0, 0] == garps[:, 1, 1], properties.probability_equal(0.0, eps, eps))
    assert_mean(variances[:, 0, 1] == variances[:, 1, 1], properties.same_candidate(alpha, beta, False, True))

    scores = (batch["log_variance_candidate"] - batch["psi"][:, None, None]) / np.sqrt(batch["omega"])[:, None, None]
    mass, chance = stats.norm.cdf(0.4), properties.same_candidate(alpha, beta, True, False)
    early, late = (measure("variance", 0, t, scores[:, :, t] < 0.4) - mass for t in (0, 2))
    correlation = properties.measure_correlation(alpha, beta, chance, properties.lognormal_correlation(rho, 2, 0.4))
    assert_mean(early * late, correlation * properties.measure_variance(alpha, beta, mass))


@pytest.mark.slow
def test_the_flat_posterior_is_inverse_wishart():
    data = complete((14,))
    fit = zoo.fit(NAME, data, garp_prior="group-flat", mean="zero", draws=1000, tune=10, cores=1, seed=1)
    y, precision = data["y"].to_numpy().reshape(14, 3), np.linalg.inv(draws_of(fit)["covariance"][:, 0])
    assert_within_error(precision.mean(0), (14 - 3) * np.linalg.inv(y.T @ y), precision.std(0) / np.sqrt(4000))


def test_each_estimator_minimises_its_own_loss():
    draws = stats.invwishart(9, [[2, 1, 0], [1, 3, -1], [0, -1, 1]]).rvs(40, random_state=1)

    def risk(x, loss):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = x
        return np.mean([results.losses(root @ root.T, truth)[loss] for truth in draws])

    for loss, estimator in enumerate((results.stein, results.quadratic)):
        best = optimize.minimize(risk, np.eye(3)[np.tril_indices(3)], args=loss).x
        np.testing.assert_allclose(np.linalg.cholesky(estimator(draws))[np.tril_indices(3)], best, atol=1e-4)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.slow
def test_a_change_of_units_only_rescales(factor):
    data = complete((6, 5, 4), 4).drop(index=[5, 18, 19])
    base, scaled = (draws_of(zoo.fit(NAME, data.assign(y=(3 + data["y"]) * f), **SHORT)) for f in (1, factor))
    for name, power in {"covariance": 2, "innovation_variance": 2, "mean": 1, "garp": 0, "correlation": 0}.items():
        np.testing.assert_allclose(scaled[name] / factor**power, base[name], rtol=1e-5, atol=1e-7)


def test_likelihoods_and_predictions_use_the_observed_values_alone():
    model, rng = tiny_model(SPEC, SPEC.cases[0]), np.random.default_rng(1)
    v, covariance, mean = model.visits, stats.wishart(5, np.eye(3)).rvs(3, random_state=1), rng.normal(size=(3, 3))
    draws = repeated({"covariance": covariance, "mean": mean}, 4000)
    found, frame = model.pointwise(draws, slice(None)).log_density[0], model.predict(draws, Question(), rng)
    for i, (y, seen, m) in enumerate(zip(v.y, v.seen, v.group, strict=True)):
        own, rows = covariance[m], frame[frame["unit"] == v.units[i]]
        assert found[i] == pytest.approx(stats.multivariate_normal(mean[m, seen], own[seen][:, seen]).logpdf(y[seen]))
        gain = np.linalg.solve(own[seen][:, seen], own[seen]).T
        centre, sd = mean[m] + gain @ (y - mean[m])[seen], np.sqrt(np.diag(own - gain @ own[seen]).clip(0))
        for column, share in (("value", 0.5), ("lower", 0.05), ("upper", 0.95)):
            score = stats.norm.ppf(share)
            error = sd * np.sqrt(share * (1 - share) / 4000) / stats.norm.pdf(score)
            assert_within_error(rows[column], centre + score * sd, error + 1e-7)
    assert model.criteria(draws) == pytest.approx({"dic": -2 * found.sum(), "p_dic": 0}, abs=1e-8)


@pytest.mark.parametrize(
    ("spoil", "settings", "message"),
    [
        (lambda f: f.assign(group=f["group"].mask(f.index == 1, "G2")), {}, "'S0001' is in two groups"),
        (lambda f: f.assign(time=f["time"] + f.index / 100), {}, "one schedule of visits"),
        (lambda f: f.assign(time=f["time"].mask(f.index == 4, 2.5)), {}, "Only subject 'S0002' has time 2.5"),
        (lambda f: pd.concat([f, f[:1]]), {}, "repeats a visit"),
        (lambda f: f.assign(y=f["y"].mask(f["time"] == 1, 0)), {}, "singular"),
        (lambda f: f, {"garp_prior": "group-flat"}, "improper.*needs 6 subjects"),
        (lambda f: f, {"sampler": "nuts"}, "no sampler 'nuts': its discrete labels"),
        (lambda f: f, {"mean": "cubic"}, "more terms than the 3 times"),
        (lambda f: f, {"prior": {"zero_a": "1,2,3"}}, "Give one, or 2"),
    ],
)
def test_bad_input(spoil, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(NAME, spoil(complete()), **settings)


@pytest.mark.slow
def test_the_cattle_converge(real_data):
    assert zoo.fit(NAME, real_data / "longitudinal" / "cattle.csv", seed=1).converged
