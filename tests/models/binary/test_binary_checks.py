"""`binary-mixture`'s checks: how often they fail with a fault and without one, and whether their remedies hold."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import zoo
from zoo.workflow.run import fit
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring.checks import make_checks

FITS = 10
BRIEF = Sampling("gibbs", chains=1, cores=1, seed=1, tune=80, draws=250, thin=1)


def trial(rng, clusters=120, visits=6, sd=1.5, sd_slope=0.0, trials=1):
    """Simulate a trial. `sd_slope` is per SD of time, and in the schizophrenia and toenail trials it is over 1.3."""
    unit, t = np.divmod(np.arange(clusters * visits), visits)
    z = (t - t.mean()) / t.std()
    level, slope = rng.standard_normal((2, clusters))
    eta = sd * level[unit] + z * (sd_slope * slope[unit] - 0.6 - 0.4 * (unit % 2))
    data = pd.DataFrame({"id": unit, "t": t, "arm": unit % 2, "y": rng.binomial(trials, expit(eta))})
    return data.assign(trials=trials) if trials > 1 else data


def failed(data, every=False, **options):
    """Return the remedy of each failed check, among the model's own checks or among `every` check."""
    model = zoo.build("binary-mixture", data, **{"covariates": "arm * t", "components": 1} | options)
    run = fit(model, BRIEF, progress=False, checked=False)
    checks = make_checks(run) if every else model.checks(run.draws, run.rng())
    return {check.name: check.remedy for check in checks if not check.passed}


FAULTS = {  # the data, the options that fail, the check, what its remedy says, and the options that follow it
    "small clusters": (lambda rng: trial(rng, sd_slope=1.3), {}, "slopes", "Add --slopes t.", {"slopes": "t"}),
    "large clusters": (lambda rng: trial(rng, 15, 4, 1.0, 0.5, 50), {}, "slopes", "Add --slopes t.", {"slopes": "t"}),
    "alike": (lambda rng: trial(rng, 40, sd=0.0), {"prior": "preset=weak"}, "cluster SD", "preset=scaled", {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_fails_its_check_and_the_remedy_passes_it(fault):
    make, options, check, words, remedy = FAULTS[fault]
    tables = [make(rng) for rng in np.random.default_rng(1).spawn(FITS)]
    remedies = [failed(data, **options).get(check, "") for data in tables]
    assert sum(words in text for text in remedies) >= 0.9 * FITS
    assert check not in failed(tables[0], **remedy)


@pytest.mark.slow
def test_false_alarms_are_rare():
    kinds = [
        ({}, {}),
        ({"sd": 0.0}, {}),
        ({"clusters": 15, "visits": 4, "sd": 1.0, "trials": 50}, {}),
        ({}, {"components": 3}),
        ({"sd_slope": 0.8}, {"slopes": "t"}),
    ]
    rng = np.random.default_rng(1)
    alarms = [failed(trial(rng, **truth), every=True, **options) for truth, options in kinds for _ in range(2)]
    assert sum(map(bool, alarms)) <= len(alarms) / 10, alarms


@pytest.mark.slow
def test_the_schizophrenia_trial_needs_slopes(real_data):
    remedies = failed(real_data / "binary" / "schizophrenia.csv", response="imps79b", covariates="TxDrug * sqrt(Week)")
    assert remedies["slopes"] == "Add --slopes 'sqrt(Week)'."


@pytest.mark.parametrize("fault", [False, True])
def test_separation_is_checked_without_a_posterior(fault):
    for rng in np.random.default_rng(1).spawn(FITS):
        data = trial(rng, clusters=30)
        if fault:
            data.loc[data["arm"] * data["t"] > 0, "y"] = 0
        (check,) = zoo.build("binary-mixture", data, covariates="arm * t").checks_of_data()
        assert check.passed != fault
