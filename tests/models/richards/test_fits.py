"""Whole fits with independent errors: their claims on simulated data, and the check values on the paper's data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.helpers import SHORT, assert_published, assert_within_error, draws_of
from tests.models.richards.tables import SPEC, plate
from zoo.models.richards.curve import CURVE_PARAMETERS
from zoo.models.richards.simulate import NOISE_SD
from zoo.workflow.inputs.simulate import simulate

pytestmark = pytest.mark.slow


def test_the_true_covariates_are_found_and_the_intervals_cover():
    coverage_by_unit = []
    for seed in range(5):
        simulated = simulate(SPEC, {}, seed)
        sampling = {"draws": 600, "tune": 300, "thin": 2, "chains": 1, "seed": seed}
        fit = zoo.fit("covid-richards", simulated.data, **simulated.settings, **sampling)

        best = fit.tables()["ranking"].query("rank == 1")
        assert best["covariate"].tolist() == ["x1", "x2", "x3"]
        assert (best["beta_lower"] * best["beta_upper"] > 0).all()

        rows = fit.summary().filter(regex="^(theta|xi)", axis=0)
        is_covered = pd.Series(simulated.truth)[rows.index].between(rows["eti89_lb"], rows["eti89_ub"])
        coverage_by_unit.extend(is_covered.to_numpy().reshape(4, -1).mean(axis=0))

    # The units are independent, but the parameters of one unit are not.
    assert_within_error(np.mean(coverage_by_unit), 0.89, stats.sem(coverage_by_unit))


def test_the_papers_data_give_the_check_values(real_data):
    wide = pd.read_csv(real_data / "covid" / "bhrm_time_series.csv", index_col="country_region").drop(columns="i")
    wide.columns = pd.date_range("2020-01-22", periods=114, name="date")
    table = wide.rename_axis("country").stack().rename("cases").reset_index()
    covariates = real_data / "covid" / "bhrm_design_matrix.csv"
    fit = zoo.fit("covid-richards", table, join=covariates, covariates=". - i", seed=1)
    assert fit.converged
    assert len(fit.model.series.covariates) == 45

    summary = fit.summary()
    rounded_to = {"theta1[US]": 100, "theta1[Russia]": 1000, "sigma2": 10_000}
    for name, multiple in rounded_to.items():
        summary.loc[name, ["mean", "sd", "mcse_mean", "mcse_sd"]] /= multiple
    published = {
        "US": [("17604", "33"), ("0.0507", "0.0001"), ("85.55", "0.05"), ("0.0012", "0.0004")],
        "Russia": [("712", "86"), ("0.048", "0.006"), ("116.5", "2.2"), ("0.18", "0.07")],
    }
    for country, means_and_sds in published.items():
        names = [f"{name}[{country}]" for name in CURVE_PARAMETERS]
        assert_published(summary, dict(zip(names, means_and_sds, strict=True)))
    assert_published(summary, {"sigma2": ("430", "9")})
    assert fit.checks.set_index("check").loc["runs", "passed"] == "no"


def test_the_example_runs_without_pooling():
    """Its noise has an SD of 300 in every region. Each has over 70 days, less four for its curve."""
    fit = zoo.fit("covid-richards", pooling="none", **SHORT | {"tune": 100, "thin": 4})
    assert fit.model.series.covariates == []
    assert len(fit.predict()) == 24
    assert_within_error(np.log(draws_of(fit)["sigma2"]).mean(axis=0), np.log(NOISE_SD**2), np.sqrt(2 / 66))


@pytest.mark.parametrize("pooling", ["hierarchical", "none"])
def test_a_baseline_recovers_the_blank_and_the_rate(pooling):
    sampling = {"draws": 300, "tune": 150, "chains": 2, "cores": 1, "seed": 1}
    fit = zoo.fit("covid-richards", plate(np.random.default_rng(4)), robust=True, pooling=pooling, **sampling)
    for name, truth in (("theta0", 0.15), ("theta2", 0.6)):
        rows = fit.summary().filter(regex=f"^{name}", axis=0)
        assert_within_error(rows["mean"], truth, rows["sd"])
        assert rows["sd"].max() < truth / 10
    assert {"flat_time[0, 0.9]", "final_size[0]"} <= set(fit.summary().index)
    assert fit.checks.set_index("check").loc[["runs", "one wave", "bent curves"], "passed"].eq("yes").all()
