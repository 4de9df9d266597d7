"""How often the checks are wrong: at most one sound fit in ten fails, and nine faulty fits in ten fail their check.

The rates of the other checks are tested with their models. See the last section of docs/checks.md.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit

import zoo
from tests.models.richards.tables import dates, long_table
from zoo.models import MODELS
from zoo.models.richards.curve import richards_curve
from zoo.workflow.inputs.simulate import as_request, simulate
from zoo.workflow.run import fit
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring.sensitivity import check_prior_sensitivity

FITS = 10
BRIEF = Sampling("gibbs", chains=1, cores=1, seed=1, tune=150, draws=400, thin=1)

# The limit on prior sensitivity allows for Monte Carlo error, so a short chain hides a mild sensitivity.
FULL_LENGTH = Sampling("gibbs", chains=4, cores=1, seed=1, draws=500)


def generators(size=FITS):
    return np.random.default_rng(1).spawn(size)


def all_checks(model, sampling=BRIEF):
    return fit(model, sampling, progress=False).checks.made


def assert_seldom_fail(models, sampling=BRIEF):
    failures = [[str(check) for check in all_checks(model, sampling) if not check.passed] for model in models]
    assert sum(map(bool, failures)) <= len(failures) / 10, failures


def assert_caught(name, checks_by_fit):
    """The named check fails nine times in ten. A check that breaks also fails, which does not count."""
    checks = [check for checks in checks_by_fit for check in checks if check.name == name]
    details = [check.detail for check in checks]
    assert not any("This check" in detail for detail in details), details
    assert sum(not check.passed for check in checks) >= 0.9 * FITS, details


# The area models.

AREAS = 64
YEARS = 10
WITHOUT_A_MAP = {"hiv-svar": {"rho": "common"}, "hiv-mixed": {"effects": "time"}}


def simulated_areas(name, truth, options, seed):
    spec = MODELS[name]
    return as_request(spec, simulate(spec, truth, seed), options).build()


def counties(rng, median_count):
    """Poisson counts at 10 in 100,000, in counties whose populations are as unequal as those of a US state."""
    area, year = np.divmod(np.arange(AREAS * YEARS), YEARS)
    population = np.round(rng.lognormal(np.log(median_count * 1e4), 1.2, AREAS))[area]
    risk = rng.lognormal(0, 0.3, AREAS)[area]
    cases = rng.poisson(1e-4 * population * risk)
    return pd.DataFrame({"area": area, "year": 2010 + year, "cases": cases, "population": population})


def area_model(name, data, **options):
    return zoo.build(name, data, **WITHOUT_A_MAP[name], **options)


ROBUST_YEARLY = {"likelihood": "poisson", "trend": True, "shocks": True}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth", "options"),
    [
        pytest.param("hiv-mixed", {}, {}, id="mixed"),
        pytest.param("hiv-svar", {"likelihood": "poisson"}, {"likelihood": "poisson"}, id="svar-poisson"),
        pytest.param("hiv-svar", ROBUST_YEARLY, {"robust": True}, id="svar-robust"),
        pytest.param("hiv-mixed", ROBUST_YEARLY, {"robust": True}, id="mixed-robust"),
    ],
)
def test_sound_area_models_seldom_fail(name, truth, options):
    assert_seldom_fail(simulated_areas(name, truth, options, seed) for seed in range(FITS))


def test_the_zeros_of_a_rare_disease_are_caught():
    """About 40% of the counts are zero, as are the HIV diagnoses of US counties."""
    models = [area_model("hiv-svar", counties(rng, median_count=1)) for rng in generators()]
    assert_caught("zeros", [model.checks_of_data() for model in models])


def test_suppressed_counts_are_caught():
    """About 35% of the counts are under 5 and hidden, as are the HIV diagnoses of US counties."""
    tables = [counties(rng, median_count=7) for rng in generators()]
    models = [area_model("hiv-svar", data.assign(cases=data["cases"].mask(data["cases"] < 5))) for data in tables]
    assert_caught("cells with no count", [model.checks_of_data() for model in models])


def test_a_prevalence_of_one_in_five_is_caught():
    checks = []
    for rng in generators():
        data = counties(rng, median_count=0.01)
        prevalence = expit(rng.normal(-1.4, 0.3, AREAS))[data["area"]]
        data["cases"] = rng.binomial(data["population"].astype(int), prevalence)
        checks.append(area_model("hiv-mixed", data, likelihood="poisson").checks_of_data())
    assert_caught("share", checks)


@pytest.mark.slow
def test_moving_averages_fail_the_calibration():
    """Small areas' counts are often published as three-year averages, which vary less than Poisson counts."""
    checks = []
    for rng in generators():
        data = counties(rng, median_count=20)
        data["cases"] = data.groupby("area")["cases"].transform(lambda cases: cases.rolling(3).mean().round())
        checks.append(all_checks(area_model("hiv-svar", data.dropna(), likelihood="poisson")))
    assert_caught("calibration", checks)


# covid-richards.


def outbreak(rng, peaks, days=70):
    """Running totals of overdispersed daily counts, in regions whose waves peak on these days."""
    t = np.arange(days + 1)
    sizes = rng.lognormal(np.log(5000), 0.5, (len(peaks), 1))
    means = np.diff(richards_curve(t, sizes, 0.15, np.array(peaks)[:, None], 1.0))
    return long_table(rng.poisson(means * rng.gamma(10, 0.1, means.shape)).cumsum(axis=1), dates(days))


def eight_regions(seed, last_day, **settings):
    """The typical wave peaks on 2020-04-11."""
    table = simulate(MODELS["covid-richards"], {"errors": "drift"}, seed).data
    rows = (table["region"] <= "Region 08") & (table["date"] <= last_day)
    return zoo.build("covid-richards", table.loc[rows, ["region", "date", "cases"]], robust=True, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("last_day", ["2020-04-29", "2020-05-19"], ids=["declining", "ended"])
def test_sound_outbreaks_seldom_fail_with_robust(last_day):
    assert_seldom_fail((eight_regions(seed, last_day) for seed in range(FITS)), FULL_LENGTH)


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["independent", "drift"])
def test_a_region_that_is_a_week_from_its_peak_is_caught(errors):
    models = [zoo.build("covid-richards", outbreak(rng, [35, 40, 45, 77]), errors=errors) for rng in generators()]
    assert_caught("bent curves", map(all_checks, models))


@pytest.mark.slow
def test_the_final_size_of_a_lone_region_before_its_peak_is_caught_leaning_on_its_prior():
    models = [zoo.build("covid-richards", outbreak(rng, [77]), errors="drift", pooling="none") for rng in generators()]
    assert_caught("prior sensitivity", (all_checks(model, FULL_LENGTH) for model in models))


@pytest.mark.parametrize(("sd", "passed"), [(10, True), (4000, False)])
def test_a_final_size_that_leans_on_its_prior_fails_only_if_the_shift_matters(sd, passed):
    model = zoo.build("covid-richards", outbreak(np.random.default_rng(0), [35]), errors="drift", pooling="none")
    z = np.random.default_rng(0).normal(size=(2, 1000, 1))
    dims = ("chain", "draw", "unit")
    idata = xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"final_size": (dims, 40_000 + sd * z)}, coords={"unit": ["0"]}),
            "log_prior": xr.Dataset({"xi": (dims, stats.norm.logpdf(z, loc=2))}),
        }
    )
    (check,) = check_prior_sensitivity(model, idata, pd.DataFrame({"ess_bulk": [2000]}, index=["final_size[0]"]))
    assert check.passed == passed


# Trials that randomise clinics.


def clinics(rng, clinic_sd, patient_sd):
    """20 clinics of 25 patients with 4 visits each, and each visit's linear predictor."""
    patient, week = np.divmod(np.arange(2000), 4)
    clinic = patient // 25
    eta = rng.normal(0, clinic_sd, 20)[clinic] + rng.normal(0, patient_sd, 500)[patient]
    return pd.DataFrame({"id": patient, "week": week, "clinic": clinic, "arm": clinic % 2}), eta


def own_checks(model):
    run = fit(model, Sampling("gibbs", chains=1, cores=1, seed=1, tune=50, draws=100, thin=1), False, checked=False)
    return model.checks(run.draws, run.rng())


@pytest.mark.slow
def test_clinics_are_caught_in_binary_outcomes():
    """The intraclass correlation is 0.08 on the logit scale."""
    checks = []
    for rng in generators():
        data, eta = clinics(rng, clinic_sd=0.7, patient_sd=1.5)
        data["y"] = rng.binomial(1, expit(eta))
        checks.append(own_checks(zoo.build("binary-mixture", data, covariates="arm")))
    assert_caught("clustering", checks)


@pytest.mark.slow
def test_clinics_are_caught_in_continuous_outcomes():
    """The intraclass correlation is 0.07."""
    checks = []
    for rng in generators():
        data, eta = clinics(rng, clinic_sd=0.4, patient_sd=1.0)
        data["y"] = eta + rng.normal(size=len(eta))
        checks.append(own_checks(zoo.build("grouped-covariance", data)))
    assert_caught("clustering", checks)


# glmm, and the two checks that all models get.


def trial(rng, likelihood):
    """40 patients with 5 visits each. The treatment's effect is 0.5, with a standard error of about 0.2."""
    patient, week = np.divmod(np.arange(200), 5)
    data = pd.DataFrame({"patient": patient, "week": week, "treated": patient % 2})
    eta = 0.5 * data["treated"] - 0.1 * week + rng.normal(0, 0.5, 40)[patient]
    match likelihood:
        case "gaussian":
            return data.assign(y=rng.normal(10 + eta))
        case "poisson":
            return data.assign(y=rng.poisson(np.exp(2 + eta)))
        case "negative-binomial":
            return data.assign(y=rng.negative_binomial(3, 3 / (3 + np.exp(2 + eta))))
    return data.assign(y=rng.binomial(10, expit(eta)), n=10)


def mixed_model(data, likelihood, **options):
    if likelihood == "binomial":
        options["trials"] = "n"
    return zoo.build("glmm", data, formula="y ~ treated + week + (1|patient)", likelihood=likelihood, **options)


def with_a_typo(data, column, rng):
    """One value has its decimal point one place too far to the right."""
    data.loc[rng.integers(len(data)), column] *= 10
    return data


@pytest.mark.slow
def test_sound_mixed_models_seldom_fail():
    likelihoods = ["gaussian", "poisson", "negative-binomial", "binomial"] * 5
    pairs = zip(generators(len(likelihoods)), likelihoods, strict=True)
    models = (mixed_model(trial(rng, likelihood), likelihood) for rng, likelihood in pairs)
    assert_seldom_fail(models, FULL_LENGTH)


@pytest.mark.slow
def test_a_sceptical_prior_as_strong_as_the_data_is_caught():
    prior = {"beta[treated]": "normal(0, 0.2)"}
    models = [mixed_model(trial(rng, "gaussian"), "gaussian", prior=prior) for rng in generators()]
    assert_caught("prior sensitivity", map(all_checks, models))


@pytest.mark.slow
def test_a_typo_is_caught_in_a_mixed_model():
    models = [mixed_model(with_a_typo(trial(rng, "gaussian"), "y", rng), "gaussian") for rng in generators()]
    assert_caught("leave-one-out", map(all_checks, models))


@pytest.mark.slow
def test_a_typo_is_caught_in_an_area_model():
    tables = [with_a_typo(counties(rng, median_count=100), "cases", rng) for rng in generators()]
    assert_caught("leave-one-out", (all_checks(area_model("hiv-svar", data)) for data in tables))
