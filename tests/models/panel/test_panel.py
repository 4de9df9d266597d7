"""`poisson-panel`: its input, errata, predictions and check values."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import zoo
from tests.helpers import SHORT, assert_published, assert_within_error, draws_of, repeated
from zoo.io.bundled import bundled
from zoo.latent import prediction
from zoo.models import lookup
from zoo.models.base import Question
from zoo.numerics.poisson import Counts, lognormal_log_pmf
from zoo.steps import AdaptiveRejectionStep, GibbsStep, NormalStep
from zoo.steps.compound import Sweeps
from zoo.workflow.scoring.verify import check_conditionals, tiny_model

SPEC = lookup("poisson-panel")


@pytest.fixture
def table():
    return pd.DataFrame(
        {
            "unit": np.repeat(["a", "b", "c"], 4),
            "year": [1, 2, 3, 3] * 3,
            "count": [5, 7, 0, 9, 12, 3, 8, 6, 0, 0, 0, 0],
            "months": [12, 6, 0, 12] + [12] * 8,
            "people": [10, 11, 12, 13] * 3,
            "tax": [0, 0, 1, 1, 0, 1, 1, 0, 0, 0, 1, 1],
        }
    )


@pytest.fixture(scope="module")
def traffic():
    with pytest.warns(zoo.DataWarning, match="overdispersed: they vary 5.0 times"):
        return zoo.fit("poisson-panel", seed=1)


def test_rows_are_kept_left_out_and_multiplied(table):
    model = zoo.build(
        "poisson-panel", table.sample(frac=1, random_state=1), exposure="months * people", covariates="tax"
    )
    assert model.counts.exposure[:3].tolist() == [120, 66, 156] and len(model.counts.y) == 11
    assert "Left out 1 row with zero exposure" in " ".join(model.notes) and "stays in the fit: c." in " ".join(
        model.notes
    )
    assert model.observations[5:7] == ["b 3", "b 3 #2"]


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"count": 1}, {"exposure": "months"}, "row 2: '1' in column 'count' is a positive count with zero exposure"),
        ({"count": 1.5}, {}, "not a whole number"),
        ({"count": -1}, {}, "negative count"),
        ({}, {"exposure": "months*peple"}, "Did you mean 'people'"),
        ({}, {"covariates": "tax", "policy": "tx"}, "Did you mean 'tax'"),
        ({}, {"covariates": "C(tax)", "without": "7"}, "no effect for the category 7"),
    ],
)
def test_bad_input(table, change, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build("poisson-panel", table.assign(**change), **settings)


def test_the_default_counterfactual_stays_near_the_data(table):
    table = table.assign(age=18 + table["tax"], law=np.where(table["tax"], "after", "before"))
    found = [zoo.build("poisson-panel", table, covariates=name).counts.policy.without for name in ("tax", "age", "law")]
    assert found == [0, 18, "before"]


def test_changed_rows_are_paired_with_the_fitted_ones(table):
    table = table.assign(count=table["count"].mask(table.index == 0), sex=[0, 0, 0, 1] * 3)
    fit = zoo.fit("poisson-panel", table, covariates="tax + sex", **SHORT)
    found = fit.predict(data=table.assign(tax=0))
    assert np.isnan(found.at[0, "difference"]) and "include them: a 1" in found.attrs["notes"][-1]
    assert ((found["difference"] != 0) == (table["tax"] == 1))[1:].all()


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_separation_is_named_and_sampled(table, seed):
    table["ban"] = (table["count"] == 0) & (table["year"] == 3)
    with pytest.warns(zoo.DataWarning, match=r"Separation by ban: True v False:"):
        fit = zoo.fit("poisson-panel", table, covariates="tax + ban", draws=500, chains=2, cores=1, seed=seed)
    assert fit.summary().at["beta[ban[T.True]]", "eti89_ub"] < -3
    assert not any("Separation" in w for w in zoo.build("poisson-panel", table, covariates="tax").warnings)


@pytest.mark.parametrize("sampler", ["paper", "gibbs"])
@pytest.mark.slow
def test_rounding_in_huge_counts_is_not_taken_for_a_density_that_is_not_log_concave(table, sampler):
    rates = 1e9 * np.exp(0.3 * table["tax"] + table["year"] / 10)
    huge = table.assign(count=np.random.default_rng(1).poisson(rates * table["people"]))
    model = zoo.build("poisson-panel", huge, exposure="people", covariates="tax")
    sweep, rng = Sweeps(model.steps(sampler), model=model.pymc), np.random.default_rng(2)
    sweep.setup_chain(rng, 1, 1)
    assert np.isfinite(sweep.draws(model.start(rng), 1, 5000)[0]["unit_level"]).all()


def test_a_line_that_carries_the_prior_means_matches_the_density(table):
    table["ban"] = 1.0 * ((table["count"] == 0) & (table["year"] == 3))
    model = zoo.build("poisson-panel", table, covariates="tax + ban", prior={"preset": "moderate"})
    (step,) = [step for step in model.steps() if step.name == "lines"]
    assert check_conditionals(model, [step], np.random.default_rng(1))[0].passed


def caught(model, step):
    return not check_conditionals(model, [step], np.random.default_rng(1))[0].passed


@pytest.mark.parametrize("printed", [False, True])
def test_the_errata_are_caught(printed):
    """Each conditional as it should be passes, and as it is printed fails."""
    model = tiny_model(SPEC, {})
    counts, n = model.counts, len(model.counts.units)

    def mean(v):  # erratum 1: no factor k
        return np.array([[10 + (1 if printed else n) * v["unit_precision"]]]), np.array(
            [v["unit_precision"] * v["unit_level"].sum()]
        )

    def precision(v):  # erratum 2: a sum from 0
        levels = np.r_[[0.0] * printed, v["unit_level"]]
        return stats.gamma(10 + n / 2, scale=1 / (1 + np.sum((levels - v["unit_mean"]) ** 2) / 2))

    def units(v):  # erratum 3: sums over units instead of periods
        index, apart = counts.time if printed else counts.unit, v["unit_level"] - v["unit_mean"]
        log_mean = (
            np.log(counts.exposure)
            + counts.x @ v["coefficient"]
            + v["time_level"][counts.time]
            + v["unit_level"][index]
        )
        slope = np.bincount(index, counts.y - np.exp(log_mean), n) - v["unit_precision"] * apart
        return counts.y @ log_mean - np.exp(log_mean).sum() - v["unit_precision"] * apart @ apart / 2, slope

    with model.pymc:
        steps = [
            NormalStep("unit_mean", mean),
            GibbsStep(
                "unit_precision",
                lambda v, rng: {"unit_precision": precision(v).rvs(random_state=rng)},
                lambda v: precision(v).logpdf(v["unit_precision"]),
            ),
            AdaptiveRejectionStep("unit_level", units),
        ]
    assert [caught(model, step) for step in steps] == [printed] * 3


@pytest.mark.parametrize("sd", [0.05, 1.0])
def test_a_rows_own_effect_is_integrated_out(sd):
    y, centre = np.array([0.0, 0.0, 3.0, 900.0]), np.array([-2.0, 3.0, 1.0, 6.7])
    found = lognormal_log_pmf(Counts.exact(y), centre[None], np.full((1, 4), sd))[0]
    u = np.linspace(-12, 12, 40_001)[:, None]
    exact = integrate.trapezoid(stats.poisson.pmf(y, np.exp(centre + sd * u)) * stats.norm.pdf(u), u, axis=0)
    np.testing.assert_allclose(found, np.log(exact), atol=1e-6)


def test_the_traffic_deaths_give_the_check_value(traffic):
    assert traffic.converged
    assert_published(traffic.summary(), {"beta[beertax]": ("-0.28", "0.037")})
    overdispersed = zoo.fit("poisson-panel", overdispersion=True, seed=1)
    assert overdispersed.converged and overdispersed.model.warnings == []
    assert zoo.compare({"plain": traffic, "overdispersed": overdispersed}).index[0] == "overdispersed"


@pytest.mark.slow
def test_the_ships_give_the_check_value(real_data):
    roles = {"unit": "type", "time": "year", "response": "incidents", "exposure": "service"}
    fit = zoo.fit("poisson-panel", real_data / "panel" / "ships.csv", covariates="C(period)", seed=1, **roles)
    assert fit.converged
    assert_published(fit.summary(), {"beta[C(period)[T.75]]": ("0.40", "0.12")})


@pytest.mark.slow
def test_adaptive_rejection_needs_six_evaluations_or_fewer():
    found = zoo.fit("poisson-panel", sampler="paper", **SHORT | {"tune": 200}).idata.sample_stats.to_dataset().mean()
    assert set(found) == {"evaluations_coefficients", "evaluations_units", "evaluations_periods"}
    assert all(2 <= value <= 6 for value in found.values())


def test_what_is_reported_gives_the_fitted_means(traffic):
    draws, counts = draws_of(traffic), traffic.model.counts
    reported = draws["intercept"][:, None] + draws["beta"] * counts.columns["beertax"].to_numpy()
    reported += draws["unit_effect"][:, counts.unit] + draws["time_effect"][:, counts.time]
    expected = stats.poisson.logpmf(counts.y, counts.exposure * np.exp(reported))
    np.testing.assert_allclose(
        traffic.idata.log_likelihood["count"].values.reshape(expected.shape), expected, rtol=1e-7
    )


def test_the_counterfactual_by_row_unit_and_in_total(traffic, monkeypatch):
    monkeypatch.setattr(prediction, "VALUES_PER_BATCH", 20_000)  # so that units straddle batches
    data, draws = pd.read_csv(bundled("traffic_deaths.csv")), draws_of(traffic)
    log_rate = (
        draws["intercept"][:, None] + np.repeat(draws["unit_effect"], 7, axis=1) + np.tile(draws["time_effect"], 48)
    )
    data = data.sort_values(["state", "year"])
    without = data["pop"].to_numpy() * np.exp(log_rate)
    difference = without - without * np.exp(draws["beta"] * data["beertax"].to_numpy())
    for by, sums in (
        (None, difference),
        ("unit", difference.reshape(-1, 48, 7).sum(2)),
        ("all", difference.sum(1, keepdims=True)),
    ):
        found = traffic.predict(data=data.assign(beertax=0), total_by=by)
        np.testing.assert_allclose(found["difference_upper"], np.quantile(sums, 0.95, axis=0, method="nearest"))
    table = traffic.tables()["counterfactual"]
    assert table["level"].tolist() == ["total"] + ["unit"] * 48 and table.at[0, "observed"] == data["fatal"].sum()
    assert table.at[0, "difference"] == pytest.approx(
        -np.quantile(difference[::2].sum(1), 0.5, method="nearest"), rel=1e-3
    )
    assert "difference" not in traffic.predict(data=data)


def test_new_units_and_periods_draw_their_effects(traffic):
    point = {name: values[0] for name, values in draws_of(traffic).items()}
    rows = zoo.io.tables.table.Table.of_frame(
        pd.DataFrame({"state": "new", "year": [1990, 1991], "pop": 1e6, "beertax": 0.0})
    )
    found = traffic.model.predict(repeated(point, 40_000), Question(table=rows), np.random.default_rng(1))
    base = point["intercept"] - point["unit_level"].mean() - point["time_level"].mean()
    spread = stats.norm(
        np.log(1e6) + base + point["unit_mean"] + point["time_mean"], np.hypot(point["sd_unit"], point["sd_time"])
    )
    error = np.sqrt(0.05 * 0.95 / 40_000) / spread.pdf(spread.ppf(0.95))
    assert_within_error(np.log(found[["expected_lower", "expected_upper"]]), spread.ppf([0.05, 0.95]), error)
    assert traffic.predict(horizon=2)["time"].tolist() == [1989, 1990] * 48


def test_the_backtest_scores_every_method_on_the_same_rows():
    scores = zoo.backtest("poisson-panel", holdout=2, **SHORT)
    assert scores["method"].tolist() == ["model", "last_rate", "mean_rate"] and (scores["n"] == 96).all()
