"""Disease maps: one period, strata, binomial counts and uneven times."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special, stats

import zoo
from tests.helpers import SHORT, assert_same_posterior, assert_within_error, draws_of
from zoo.distributions import CensoredBinomial
from zoo.models.hiv.mixed.simulate import lattice_map
from zoo.numerics import poisson
from zoo.workflow.scoring.verify import check_conditionals, check_joint

NAME = "hiv-mixed"
BRIEF = SHORT | {"draws": 150, "tune": 50}


def drawn(seed=0, side=5, **settings):
    return lattice_map(side, np.random.default_rng(seed), **settings)


def over(years, side=4):
    data, edges, _ = drawn(side=side)
    rng = np.random.default_rng(1)
    return pd.concat([data.assign(year=y, cases=rng.poisson(data["expected"])) for y in years]), edges


def split(years=(2001, 2002)):
    """Rows by sex and age, and the same added up by hand."""
    rng = np.random.default_rng(2)
    index = pd.MultiIndex.from_product(
        [list("ABCDE"), years, ["F", "M"], ["young", "old"]], names=["area", "year", "sex", "age"]
    )
    rows = index.to_frame(index=False).assign(population=rng.integers(500, 5000, len(index)))
    rows["cases"] = rng.poisson(rows["population"] * np.where(rows["age"] == "old", 0.02, 0.004))
    totals = rows.groupby(["sex", "age"])[["cases", "population"]].transform("sum")
    expected = rows.assign(expected=rows["population"] * totals["cases"] / totals["population"])
    return rows, expected.groupby(["area", "year"], as_index=False)[["cases", "expected"]].sum()


def test_one_period_is_mapped_saved_and_predicted(tmp_path):
    data, edges, _ = drawn()
    data.loc[3, "cases"] = np.nan
    fit = zoo.fit(NAME, data, adjacency=edges, robust=True, out=tmp_path / "run", **BRIEF)
    assert {name: fit.model.options[name] for name in ("effects", "likelihood", "trend")} == {
        "effects": "space",
        "likelihood": "poisson",
        "trend": False,
    }
    fit = zoo.load(tmp_path / "run")
    seen = data.dropna()
    cells = fit.tables()["cells"]
    rates = np.exp(draws_of(fit)["log_rate"])
    np.testing.assert_allclose(cells["raw_rate"], seen["cases"] / seen["expected"])
    overall = rates @ seen["expected"].to_numpy() / seen["expected"].sum()
    np.testing.assert_allclose(cells["chance_above_overall"], (rates > overall[:, None]).mean(axis=0))
    predicted = fit.predict()
    assert predicted["note"].tolist() == ["", "", "", "no data for this area", *[""] * 21]
    np.testing.assert_allclose(predicted["rate"].drop(3), cells["rate"])
    assert "The smoothed relative risk ranges from" in fit.report(tmp_path / "report.html").read_text()
    with pytest.raises(zoo.InputError, match="no --horizon"):
        fit.predict(1)


@pytest.mark.parametrize(
    ("spoil", "settings", "message"),
    [
        (lambda f: f, {"trend": True}, "--trend needs data of two or more periods"),
        (lambda f: f.assign(year=2020), {"likelihood": "gaussian"}, "have one period"),
        (lambda f: pd.concat([f.assign(visit=1), f.assign(visit=2)]), {}, "Name the period with --time"),
        (lambda f: f, {"likelihood": "binomial"}, "not a whole number of trials"),
        (lambda f: f.assign(expected=3), {"likelihood": "binomial"}, "is more than its expected"),
    ],
)
def test_bad_maps(spoil, settings, message):
    data, edges, _ = drawn()
    with pytest.raises(zoo.InputError, match=message):
        zoo.build(NAME, spoil(data), adjacency=edges, **settings)


@pytest.mark.parametrize("years", [(2001,), (2001, 2002, 2003)])
def test_strata_give_the_fit_to_expected_counts_worked_out_by_hand(years):
    (rows, by_hand) = split(years)
    settings = SHORT | {"effects": "none", "likelihood": "poisson"}
    ours = zoo.fit(NAME, rows, strata="sex*age", **settings)
    theirs = zoo.fit(NAME, by_hand, **settings)
    np.testing.assert_allclose(draws_of(ours)["log_rate"], draws_of(theirs)["log_rate"], atol=1e-6)
    if len(years) > 1:
        later = rows[rows["year"] == 2003].assign(year=2004, population=lambda f: 2 * f["population"])
        np.testing.assert_allclose(ours.predict(data=later)["exposure"], 2 * by_hand["expected"][2::3])
        scores = zoo.backtest(NAME, rows, strata="sex*age", **settings)
        assert (scores["n"] == 5).all()


def test_a_stratum_with_no_count_is_left_out_and_a_suppressed_one_gives_a_range():
    rows, _ = split([2001])
    known = rows["cases"].copy()
    rows["cases"] = ["", *known[1:4], "1-4", "1-4", *known[6:]]
    panel = zoo.build(NAME, rows, strata="sex*age", effects="none").panel
    assert panel.counts.value[0] == known[1:4].sum()
    assert panel.exposure[0, 0] == pytest.approx(
        rows["population"][1:4] @ panel.standardisation.rates[["F, old", "M, young", "M, old"]].values
    )
    assert (panel.counts.low[1], panel.counts.high[1]) == (known[6:8].sum() + 2, known[6:8].sum() + 8)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, r'--strata "(sex\*age|age\*sex)"'),
        ({"strata": "sex"}, "Name every column that splits the rows"),
        ({"strata": "sex*age", "covariates": "age"}, "adjusts for age already"),
        ({"strata": "sex*age", "covariates": "x"}, "x differs between the strata"),
        ({"strata": "sex*age", "likelihood": "binomial"}, "cannot go with"),
    ],
)
def test_bad_strata(settings, message):
    rows = split()[0]
    with pytest.raises(zoo.InputError, match=message):
        zoo.build(NAME, rows.assign(x=np.arange(len(rows)) / 7), effects="none", **settings)


def test_binomial_counts_and_their_ranges_have_scipys_probabilities():
    trials = np.array([40.0, 3, 7, 900])
    low = np.array([1, 1, 1, 20])
    high = np.array([4, 4, 0, 90])
    observed = poisson.Counts(np.array([np.nan, np.nan, 7, np.nan]), low, high, np.zeros(4), trials)

    def exact(z):
        counts = stats.binom(trials, special.expit(z))
        return np.where(
            np.isnan(observed.value), sum(counts.pmf(k) * (low <= k) * (k <= high) for k in range(91)), counts.pmf(7)
        )

    a, b = np.array([[-2.0, 0.5, 1.0, -3.0], [-4.0, 3.0, -1.0, -2.5]])
    density = pm.logp(CensoredBinomial.dist(trials, a, low, high), observed.value).eval()
    np.testing.assert_allclose(density, np.log(exact(a)))
    assert poisson.log_likelihood(observed, a) - poisson.log_likelihood(observed, b) == pytest.approx(
        np.log(exact(a) / exact(b)).sum()
    )
    np.testing.assert_allclose(
        poisson.gradient(observed, a), np.log(exact(a + 1e-6) / exact(a - 1e-6)) / 2e-6, rtol=1e-5
    )
    mixed = integrate.quad_vec(lambda z: exact(z) * stats.norm.pdf(z, a, 0.3), -8, 6)[0]
    np.testing.assert_allclose(
        poisson.lognormal_log_pmf(observed, a[None], np.full((1, 4), 0.3))[0], np.log(mixed), atol=1e-3
    )
    filled = poisson.draw_hidden(observed, np.tile(a, (4000, 1)), np.random.default_rng(1))
    k = np.arange(91)[:, None]
    weights = stats.binom.pmf(k, trials, special.expit(a)) * (low <= k) * (k <= high)
    suppressed = [0, 1, 3]
    assert_within_error(
        filled.mean(0)[suppressed],
        (k * weights)[:, suppressed].sum(0) / weights[:, suppressed].sum(0),
        filled.std(0)[suppressed] / 4000**0.5,
    )


def test_a_large_share_is_sent_to_the_binomial_whose_prevalence_stays_below_one(tmp_path):
    data, edges = over([2015, 2016, 2017])
    data = data.drop(columns="expected").assign(tested=40, cases=np.random.default_rng(1).binomial(40, 0.95, len(data)))
    given = {"adjacency": edges, "exposure": "tested"}
    with pytest.warns(zoo.FitWarning, match="--likelihood binomial"):
        zoo.build(NAME, data, likelihood="poisson", **given)
    fit = zoo.fit(NAME, data, likelihood="binomial", **given, **BRIEF)
    assert "share" not in fit.checks["check"].tolist()
    for table in (fit.predict(), fit.tables()["cells"]):
        assert (table["rate"] > 0.8).all()
        assert (table["rate_upper"] < 1).all()
        assert (table["count_upper"] <= 40).all()
    assert "prevalence" in fit.report(tmp_path / "report.html").read_text()
    assert (zoo.backtest(NAME, data, likelihood="binomial", **given, **SHORT)["mse"] < 0.02).all()


@pytest.mark.slow
def test_uneven_times_pass_both_checks_of_the_samplers():
    data, edges = over([2000, 2004, 2009], side=2)
    settings = {"adjacency": edges, "likelihood": "poisson", "prior": {"preset": "moderate"}}
    model = zoo.build(NAME, data, **settings)
    rng = np.random.default_rng(1)
    assert (model.panel.layout.spacing, model.panel.time[:3].tolist()) == (4.5, [0, 4, 9])
    for steps in (model.steps("gibbs"), model.steps("paper")):
        results = [*check_conditionals(model, steps, rng), check_joint(model, steps, rng)]
        assert [result for result in results if not result.passed] == []


def test_a_mistyped_year_is_not_an_uneven_time():
    data, edges = over([2001, 2002, 2003])
    data.iloc[0, data.columns.get_loc("year")] = 2030
    with pytest.raises(zoo.InputError, match="If it is mistyped"):
        zoo.build(NAME, data, adjacency=edges)


@pytest.mark.parametrize(("lam", "effects"), [(0.0, "none"), (0.99, "none"), (0.99, "space")])
@pytest.mark.slow
def test_a_pattern_that_is_left_out_fails_the_check_of_neighbours(lam, effects):
    failed = []
    for seed in range(10):
        data, edges, _ = drawn(seed, 12, variance=0.3, lam=lam)
        checks = zoo.fit(NAME, data, adjacency=edges, effects=effects, **BRIEF).checks.set_index("check")
        failed.append(checks["passed"] == "no")
    failed = pd.DataFrame(failed)
    assert failed["neighbours"].mean() >= 0.9 if lam and effects == "none" else failed.any(axis=1).mean() <= 0.1


@pytest.mark.slow
@pytest.mark.numba
def test_scotlands_lip_cancer(real_data):
    areas = real_data / "areas"
    given = {
        "unit": "county.names",
        "adjacency": areas / "scotland.geojson",
        "covariates": "AFF",
        "seed": 1,
        "cores": 1,
    }
    apart = zoo.fit(NAME, areas / "scotland.csv", effects="none", **given)
    assert abs(apart.summary().loc["beta[AFF]", "mean"] - 6.83) < 1.39 / 4
    assert apart.checks.set_index("check").loc["neighbours", "passed"] == "no"
    gibbs = zoo.fit(NAME, areas / "scotland.csv", **given).summary()
    assert gibbs.loc["beta[AFF]", "mean"] < apart.summary().loc["beta[AFF]", "mean"]
    nuts = zoo.fit(NAME, areas / "scotland.csv", sampler="nuts", chains=2, draws=1000, **given).summary()
    assert_same_posterior(gibbs, nuts)
