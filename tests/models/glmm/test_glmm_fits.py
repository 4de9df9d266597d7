"""Default fits of real data, against published estimates."""

import numpy as np
import pytest

import zoo
from scripts.mixed_models import CASES, compared, pennsylvania

pytestmark = pytest.mark.slow


def test_the_example_passes_its_checks_and_agrees_with_glmmtmb(tmp_path):
    fit = zoo.fit("glmm", seed=1, cores=1, progress=False, out=tmp_path)
    assert fit.converged and (fit.checks["passed"] == "yes").all()
    assert compared(fit, CASES["grouseticks"])["holds"].all()
    np.testing.assert_array_equal(zoo.load(tmp_path).predict()["mean"], fit.predict()["mean"])


def test_smoking_in_pennsylvania_agrees_with_inla(real_data):
    case = CASES["pennLC"]
    counties = pennsylvania(real_data)
    fit = zoo.fit("glmm", counties, formula=case.formula, likelihood=case.likelihood, seed=1, cores=1, progress=False)
    assert fit.converged
    assert compared(fit, case)["holds"].all()
