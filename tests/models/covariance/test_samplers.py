"""The samplers and the priors of `grouped-covariance`: complete data, errata, and independent references."""

import arviz as az
import numpy as np
import pytest
from scipy import special, stats

import zoo
from scripts import covariance_errata
from tests.helpers import SHORT, assert_within_error, draws_of, repeated
from tests.models.covariance import properties
from tests.models.covariance.trials import MODERATE, NAME, complete
from zoo.models import lookup
from zoo.models.covariance.simulate import covariances
from zoo.steps import GibbsStep
from zoo.workflow.scoring.verify import Joint, check_conditionals, check_joint

CASES = lookup(NAME).cases


def chosen(model, batch, part):
    """The GARPs, or the innovation variances on the scaled data, of a batch of points."""
    name = f"{part}_candidate"
    candidates = batch[name] if name in batch else np.exp(batch[f"log_{name}"])
    block = (model.layout.garps if part == "garp" else model.layout.variances).block
    points = np.arange(len(candidates))[:, None, None]
    return candidates[points, batch.get(f"{part}_label", 0), block]


def failures(results):
    return [result for result in results if not result.passed]


@pytest.mark.parametrize("case", [CASES[0], CASES[-2]], ids=lambda case: case["garp_prior"])
@pytest.mark.slow
def test_the_checks_pass_without_missing_values_too(case):
    model = zoo.build(NAME, complete(), prior=MODERATE, **case)
    rng = np.random.default_rng(1)
    for sampler in ("gibbs", "paper"):
        steps = model.steps(sampler)
        assert failures([*check_conditionals(model, steps, rng), check_joint(model, steps, rng)]) == []


@pytest.mark.parametrize("sampler", ["paper", pytest.param("gibbs", marks=pytest.mark.slow)])
def test_the_steps_match_the_density_with_several_gaps_and_fixed_concentrations(sampler):
    data = complete((3, 3), times=5).drop(index=[0, 2, 6, 7, 13, 14, 16, 18])
    prior = MODERATE | {"garp_alpha": 0.7, "variance_beta": 1.5, "zero_a": "1,2,3,4"}
    model = zoo.build(NAME, data, prior=prior, mean="linear", garp_candidates=3, variance_candidates=2)
    assert failures(check_conditionals(model, model.steps(sampler), np.random.default_rng(1), 20)) == []


@pytest.fixture(scope="module")
def four_groups():
    options = {"variance_prior": "inverse-gamma", "mean": "zero", "garp_candidates": 2, "variance_candidates": 3}
    return zoo.build(NAME, complete((3, 3, 2, 2)), prior=MODERATE, **options)


@pytest.mark.parametrize("erratum", [None, 1, 2, 4, 5])
def test_the_errata_are_caught(erratum, four_groups):
    """Conditionals written afresh pass, and each fails as it is printed. Erratum 3 is an index out of range."""
    model = four_groups
    visits = model.visits
    prior = model.priors

    def lambda1_density(values):
        lambda1 = values["lambda1"]
        eta = values["variance_candidate"]
        sign = -1 if erratum == 1 else 1
        log_prior = stats.gamma.logpdf(lambda1, prior["lambda_shape"], scale=1 / prior["lambda_rate"])
        log_normaliser = eta.size * (sign * lambda1 * np.log(values["lambda2"]) - special.gammaln(lambda1))
        return log_prior + log_normaliser - lambda1 * np.log(eta).sum()

    def beta_density(values):
        n_rows = len(visits.groups) if erratum == 2 else visits.n_times
        rate = prior["stick_rate"] + values["variance_entry_stick"].sum()
        return stats.gamma.logpdf(values["variance_beta"], prior["stick_shape"] + n_rows * 2, scale=1 / rate)

    def candidate_density(values):
        """That of the first candidate at lag 1, which the GARPs (2, 1) and (3, 2) may use."""
        garps = chosen(model, repeated(values, 1), "garp")[0][visits.group]
        variances = chosen(model, repeated(values, 1), "variance")[0][visits.group]
        y = visits.y / visits.scale
        uses_it = values["garp_label"][visits.group][:, [0, 2]] == 0
        weight = uses_it / (variances[:, :2] if erratum == 5 else variances[:, 1:])
        residual = np.column_stack([y[:, 1], y[:, 2] - garps[:, 1] * y[:, 0]])

        variance = 1 / (1 / values["slab_variance"] + np.sum(weight * y[:, :2] ** 2))
        mean = variance * np.sum(weight * residual * y[:, :2])
        eps = values["zero_chance"][0]
        ratio = (variance / values["slab_variance"]) ** (1 if erratum == 4 else 0.5)
        log_odds = np.log((1 - eps) / eps * ratio) + mean**2 / (2 * variance)
        xi = values["garp_candidate"][0, 0]
        return 0.0 if xi == 0 else log_odds + stats.norm.logpdf(xi, mean, np.sqrt(variance))

    def change_candidate(values, rng):
        candidates = values["garp_candidate"].copy()
        candidates[0, 0] = rng.normal() if rng.random() < 0.6 else 0.0
        return {"garp_candidate": candidates}

    with model.pymc:
        steps = [
            GibbsStep("lambda1", lambda values, rng: {"lambda1": rng.uniform(3, 9)}, lambda1_density),
            GibbsStep("variance_beta", lambda values, rng: {"variance_beta": rng.uniform(0.5, 2)}, beta_density),
            GibbsStep("garp_candidate", change_candidate, candidate_density),
        ]
    passed = [result.passed for result in check_conditionals(model, steps, np.random.default_rng(1), 20)]
    assert passed == [erratum != 1, erratum != 2, erratum not in (4, 5)]


@pytest.mark.parametrize("errata", [[], [1], [4]], ids=str)
def test_the_risk_studys_scheme_is_wrong_only_with_a_misprint(errata, four_groups):
    steps = covariance_errata.scheme(four_groups, errata)
    assert bool(failures(check_conditionals(four_groups, steps, np.random.default_rng(1), 20))) == bool(errata)


@pytest.mark.parametrize("case", CASES[:4], ids=lambda case: case["garp_prior"])
@pytest.mark.slow
def test_the_posterior_is_the_importance_samplers(case):
    data = complete((2, 2)).drop(index=[4, 11])
    fit = zoo.fit(NAME, data, prior=MODERATE, mean="zero", draws=2000, thin=4, tune=100, cores=1, seed=1, **case)
    model = fit.model
    visits = model.visits

    def quantities(batch):
        garps = chosen(model, batch, "garp")
        variances = chosen(model, batch, "variance")
        parts = [garps, garps == 0, np.log(variances), garps[:, 0] == garps[:, 1], variances[:, 0] == variances[:, 1]]
        return np.column_stack([part.reshape(len(part), -1) for part in parts])

    prior = Joint(model, np.random.default_rng(1)).forward(60_000)
    covariance = covariances(chosen(model, prior, "garp"), chosen(model, prior, "variance")) * visits.scale**2
    log_weights = 0.0
    for y, seen, m in zip(visits.y, visits.seen, visits.group, strict=True):
        marginal = covariance[:, m][:, seen][:, :, seen]
        log_weights -= 0.5 * (np.linalg.slogdet(marginal).logabsdet + np.linalg.solve(marginal, y[seen]) @ y[seen])
    weights = special.softmax(log_weights)
    assert 1 / np.sum(weights**2) > 1000

    weighted = quantities(prior)
    varies = weighted.std(axis=0) > 0
    weighted = weighted[:, varies]
    sampled = quantities(draws_of(fit))[:, varies]
    sampled_variance = np.square([az.mcse(column.reshape(4, -1)) for column in sampled.T])
    weighted_variance = weights**2 @ (weighted - weights @ weighted) ** 2
    assert_within_error(sampled.mean(axis=0), weights @ weighted, np.sqrt(sampled_variance + weighted_variance))


@pytest.mark.parametrize(("alpha", "beta"), [(1.0, 1.0), (0.4, 1.2)])
@pytest.mark.slow
def test_the_priors_properties_hold_by_simulation(alpha, beta):
    eps = 0.3
    rho = 0.75
    size = 20_000
    fixed = {"garp_alpha": alpha, "garp_beta": beta, "variance_alpha": alpha, "variance_beta": beta}
    fixed |= {"zero_a": eps * 1e9, "zero_b": (1 - eps) * 1e9}
    model = zoo.build(NAME, complete((2, 2)), prior=MODERATE | fixed, garp_candidates=50, variance_candidates=50)
    batch = Joint(model, np.random.default_rng(1)).forward(size)
    garps = chosen(model, batch, "garp")
    variances = chosen(model, batch, "variance")

    def assert_mean(values, expected):
        assert_within_error(values.mean(), expected, values.std() / np.sqrt(size))

    def measure(part, m, j, inside):
        """The random measure F_mj of the candidates that are `inside` a set."""
        stop = -np.expm1(-batch[f"{part}_group_stick"][:, m]) * -np.expm1(-batch[f"{part}_entry_stick"][:, j])
        remaining = np.cumprod(np.column_stack([np.ones(size), 1 - stop]), axis=1)
        return (-np.diff(remaining, append=0) * inside).sum(axis=1)

    positive = batch["garp_candidate"][:, :, 0] > 0
    mass = (1 - eps) / 2
    deviation = measure("garp", 0, 0, positive) - mass
    variance = properties.measure_variance(alpha, beta, mass)
    assert_mean(deviation**2, variance)
    for m, j in ((1, 0), (0, 2), (1, 2)):  # entries 0 and 2 are at lag 1
        chance = properties.same_candidate(alpha, beta, same_group=m == 0, same_entry=j == 0)
        assert_mean(garps[:, 0, 0] == garps[:, m, j], properties.probability_equal(chance, eps))
        correlation = properties.measure_correlation(alpha, beta, chance)
        assert_mean(deviation * (measure("garp", m, j, positive) - mass), variance * correlation)
    assert_mean(garps[:, 0, 0] == garps[:, 1, 1], properties.probability_equal(0.0, eps, eps))
    assert_mean(variances[:, 0, 1] == variances[:, 1, 1], properties.same_candidate(alpha, beta, False, True))

    scores = (batch["log_variance_candidate"] - batch["psi"][:, None, None]) / np.sqrt(batch["omega"])[:, None, None]
    mass = stats.norm.cdf(0.4)
    chance = properties.same_candidate(alpha, beta, same_group=True, same_entry=False)
    early, late = (measure("variance", 0, t, scores[:, :, t] < 0.4) - mass for t in (0, 2))
    correlation = properties.measure_correlation(alpha, beta, chance, properties.lognormal_correlation(rho, 2, 0.4))
    assert_mean(early * late, correlation * properties.measure_variance(alpha, beta, mass))


@pytest.mark.slow
def test_the_flat_posterior_is_inverse_wishart():
    data = complete((14,))
    fit = zoo.fit(NAME, data, garp_prior="group-flat", mean="zero", draws=1000, tune=10, cores=1, seed=1)
    y = data["y"].to_numpy().reshape(14, 3)
    precision = np.linalg.inv(draws_of(fit)["covariance"][:, 0])
    assert_within_error(precision.mean(0), (14 - 3) * np.linalg.inv(y.T @ y), precision.std(0) / np.sqrt(4000))


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.slow
def test_a_change_of_units_only_rescales(factor):
    data = complete((6, 5, 4), 4).drop(index=[5, 18, 19])
    base = draws_of(zoo.fit(NAME, data.assign(y=3 + data["y"]), **SHORT))
    scaled = draws_of(zoo.fit(NAME, data.assign(y=(3 + data["y"]) * factor), **SHORT))
    for name, power in {"covariance": 2, "innovation_variance": 2, "mean": 1, "garp": 0, "correlation": 0}.items():
        np.testing.assert_allclose(scaled[name] / factor**power, base[name], rtol=1e-5, atol=1e-7)


@pytest.mark.slow
def test_the_cattle_converge(real_data):
    assert zoo.fit(NAME, real_data / "longitudinal" / "cattle.csv", seed=1).converged
