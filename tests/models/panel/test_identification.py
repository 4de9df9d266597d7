"""`poisson-panel` within units and by cluster, and the dates and doses of its policy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.helpers import assert_quantiles, draws_of, prior_draw, reopened_as_format, repeated
from tests.models.panel.panels import BRIEF, in_states, staggered
from zoo.io.tables.table import Table
from zoo.models import lookup
from zoo.models.base import Question
from zoo.models.panel.placebo import Trials
from zoo.workflow.inputs.request import gather
from zoo.workflow.scoring.joint import Joint
from zoo.workflow.scoring.verify import tiny_model

SPEC = lookup("poisson-panel")


@pytest.fixture
def states():
    return in_states(np.random.default_rng(1))


def build(data, **settings):
    return zoo.build("poisson-panel", data, **{"covariates": "law"} | settings)


def prepared(data, **settings):
    return gather(SPEC, data, {"covariates": "law"} | settings).prepared()


def expected_at_one_draw(model, table, point):
    question = Question(table=Table.of_frame(table))
    return model.predict(repeated(point, 1), question, np.random.default_rng(1))["expected"].to_numpy()


def test_the_density_with_means_clusters_and_a_share_is_the_pages():
    model = tiny_model(SPEC, SPEC.cases[-1])
    joint = Joint(model, np.random.default_rng(1))
    batch = joint.forward(1)
    logp = dict(zip(joint.names, joint.factors(batch)[0], strict=True))
    v = {name: values[0] for name, values in batch.items()}

    def named(variable, dim):
        return pd.Series(v[variable], index=list(model.pymc.coords[dim]))

    rows = model.counts.table.frame.astype({"year": int, "share": float, "other": float})
    means = rows.groupby("municipality")[["share", "other"]].mean()
    between = stats.zscore(means.to_numpy()) @ v["between_coefficient"]
    start = rows["municipality"].map(rows[rows["share"] > 0].groupby("municipality")["year"].min())
    log_rate = model.counts.x @ v["coefficient"] + (v["unit_level"] + between)[model.counts.unit]
    log_rate += v["time_level"][model.counts.time]
    for k, row in enumerate(rows.itertuples()):
        log_rate[k] += named("cell_effect", "cell")[f"{row.municipality} {row.year}"]
        log_rate[k] += named("cluster_level", "cluster")[row.county]
        log_rate[k] += named("cluster_error", "cluster_cell")[f"{row.county} {row.year}"]
        if row.share:
            since = row.year - int(start[k])
            departure = named("cohort_effect", "cohort_cell")[f"{start[k]:.0f} +{since}"]
            log_rate[k] += row.share * (v["effect_path"][since] + departure)

    mean = model.counts.exposure * np.exp(log_rate)
    assert logp["count"] == pytest.approx(stats.poisson(mean).logpmf(v["count"]).sum())
    assert logp["between_coefficient"] == pytest.approx(stats.norm(0, 0.3).logpdf(v["between_coefficient"]).sum())
    levels = stats.norm(0, v["cluster_precision"] ** -0.5)
    assert logp["cluster_level"] == pytest.approx(levels.logpdf(v["cluster_level"]).sum())
    lag = np.abs(np.subtract.outer(np.arange(3), np.arange(3)))
    errors = stats.multivariate_normal(cov=v["rho_cluster"] ** lag / v["cluster_error_precision"])
    assert logp["cluster_error"] == pytest.approx(errors.logpdf(v["cluster_error"].reshape(2, 3)).sum())
    np.testing.assert_allclose(expected_at_one_draw(model, rows, prior_draw(model, np.random.default_rng(1)) | v), mean)


def test_a_new_unit_shares_the_effects_of_its_cluster_or_draws_a_new_clusters():
    model = tiny_model(SPEC, {"cluster": "county", "covariates": "1"})
    rng = np.random.default_rng(1)
    v = prior_draw(model, rng)
    rows = pd.DataFrame({"municipality": ["a", "b"], "county": ["west", "north"], "year": 1972})
    question = Question(table=Table.of_frame(rows.assign(months=1, population=1)), level=0.8)
    found = model.predict(repeated(v, 20_000), question, rng)[["expected_lower", "expected", "expected_upper"]]

    mean = v["coefficient"][0] + v["unit_mean"] + v["time_level"][0]
    mean = mean + np.array([v["cluster_level"][1] + v["cluster_error"][3], 0])
    variance = 1 / v["unit_precision"] + np.array([0, 1 / v["cluster_precision"] + 1 / v["cluster_error_precision"]])
    assert_quantiles(np.log(found.T), stats.norm(mean, np.sqrt(variance)), [0.1, 0.5, 0.9], 20_000)


def test_the_clustered_error_is_that_of_the_states_totals(states):
    """Without exposures, fixed effects see a law of the state only through the state's totals."""
    totals = states.groupby(["state", "year"], as_index=False).agg({"count": "sum", "law": "max"})
    by_county = build(states, unit="unit", cluster="state").fixed_effects.iloc[0]
    by_state = build(totals).fixed_effects.iloc[0]

    def small_sample_factor(rows):
        return np.sqrt((rows - 1) / (rows - 1 - 8))

    assert by_county["effect"] == pytest.approx(by_state["effect"])
    assert by_county["se"] / small_sample_factor(512) == pytest.approx(by_state["se"] / small_sample_factor(128))
    assert by_county[["units", "clusters", "treated_clusters"]].tolist() == [64, 16, 8]


def test_a_law_of_the_state_is_not_headlined_until_the_state_is_the_cluster(states):
    settings = {"unit": "unit", "covariates": "law", "robust": True} | BRIEF
    by_county = zoo.fit("poisson-panel", states, **settings)
    assert by_county.checks.set_index("check").at["clustering", "remedy"] == "Give --cluster state."
    assert by_county.model.answer(draws_of(by_county), by_county.tables())[0].startswith("Do not quote")

    by_state = zoo.fit("poisson-panel", states, cluster="state", **settings)
    estimate, _, comparison = by_state.model.answer(draws_of(by_state), by_state.tables())
    assert estimate.startswith("With law") and "clustered by state" in comparison
    assert "only 8 treated clusters" in comparison
    assert draws_of(by_state)["beta"].std() > 1.3 * draws_of(by_county)["beta"].std()


def test_placebo_trials_copy_the_real_design(states):
    states["law"] *= states["state"] < "s10"
    dataset, _, description = Trials(build(states, unit="unit", cluster="state")).draw(np.random.default_rng(1))
    trial = dataset.table.frame.astype({"law": int, "year": int})

    def starts(frame):
        return sorted(frame[frame["law"] == 1].groupby("state")["year"].min())

    assert len(trial) == (states["law"] == 0).sum()
    assert starts(trial) == starts(states) and description["treated_clusters"] == 5
    assert trial.groupby(["state", "year"])["law"].nunique().max() == 1


@pytest.mark.parametrize("covariates", ["1", "law"])
def test_a_column_of_first_periods_gives_the_same_policy(states, covariates):
    states["first"] = states["first"].mask(states["state"] == "s00")
    dated = prepared(states, unit="unit", covariates=covariates, policy_start="first")
    np.testing.assert_array_equal(dated.x, prepared(states, unit="unit").x)
    assert dated.design.names[1] == ("policy" if covariates == "1" else "law") and not dated.warnings


@pytest.mark.parametrize("settings", [{}, {"covariates": "1", "policy_start": "first"}])
def test_anticipation_starts_the_effect_early_in_the_fit_and_in_predictions(states, settings):
    model = build(states, unit="unit", event_study=True, anticipation=1, prior={"preset": "moderate"}, **settings)
    early = (states["first"] > 0) & (states["year"] >= states["first"] - 1)
    assert model.counts.adoption.treated.tolist() == early.tolist()
    assert model.pymc.coords["since"][0] == -1

    point = prior_draw(model, np.random.default_rng(1))
    fitted = model.terms.fitted_rows.mean(repeated(point, 1))[0]
    for rows in (states.index, states.index[states["year"] == 2002]):
        np.testing.assert_allclose(expected_at_one_draw(model, states.loc[rows], point), fitted[rows])


def awkward_adoption():
    """The first treated row of u00 has no count, and u01 is treated throughout."""
    data = staggered(np.random.default_rng(1), units=12, periods=8)
    data.loc[(data["unit"] == "u00") & (data["year"] == 2002), "count"] = np.nan
    data.loc[data["unit"] == "u01", "law"] = 1
    return data


def test_adoption_is_dated_by_unusable_rows_too_and_the_always_treated_are_left_out():
    data = prepared(awkward_adoption(), event_study=True)
    assert data.adoption.start[0] == 2 and "u01" not in data.units
    assert any("u01" in warning and "leaves out 1 unit" in warning for warning in data.warnings)
    assert "u01" in prepared(awkward_adoption()).units


def test_a_saved_event_study_keeps_its_rows_and_dates():
    request = gather(SPEC, awkward_adoption(), {"covariates": "law", "event_study": True})
    data = reopened_as_format(request, 4).prepared()
    assert data.adoption.start[:2].tolist() == [3, 0] and data.units[1] == "u01"


def test_only_a_proportion_that_starts_at_zero_is_a_share(states):
    share = states["law"] * np.where(states["year"] == states["first"], 0.3, 1)
    adoption = prepared(states.assign(law=share), unit="unit").adoption
    np.testing.assert_allclose(adoption.dose, share)
    assert prepared(states.assign(law=0.1 + share / 2), unit="unit").policy.switch is None


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({}, {"covariates": "law + C(unit)"}, r"C\(unit\) in --covariates repeats the unit effects.*--within"),
        ({}, {"covariates": "law + C(year)"}, "repeats the period effects"),
        ({}, {"covariates": "law + state * C(year)"}, r"--cluster state, or .*glmm with \(1 \| state:year\)"),
        ({}, {"cluster": "law"}, "is a second cluster for that unit"),
        ({"state": "s"}, {"cluster": "state"}, "two or more clusters"),
        ({"first": lambda d: d["first"] + d["law"]}, {"policy_start": "first"}, "differs from another row"),
        ({"first": "2003-01"}, {"policy_start": "first"}, "not written like the times"),
        ({"first": 3}, {"policy_start": "first"}, "every row is treated"),
        ({"first": 2004}, {"policy_start": "first", "policy": "law"}, "Give --policy or --policy-start"),
        ({"law": lambda d: d["law"] * d["year"]}, {"anticipation": 1}, "--anticipation needs a policy"),
        ({"law": lambda d: 1 * (d["first"] > 0)}, {"event_study": True}, "both before and after"),
    ],
)
def test_refusals(states, change, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        prepared(states.assign(**change), unit="unit", **settings)


def test_the_papers_sampler_refuses_clusters(states):
    with pytest.raises(zoo.InputError, match="cannot fit --cluster"):
        build(states, unit="unit", cluster="state").steps("paper")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "estimate", "se"),
    [
        ({"covariates": "post"}, 0.079, 0.031),
        ({"covariates": "post", "event_study": True}, 0.062, 0.029),
        ({"covariates": "cdl"}, 0.083, 0.032),
    ],
)
def test_the_castle_doctrine_gives_the_check_values(real_data, settings, estimate, se):
    castle = real_data / "panel" / "castle.csv"
    fit = zoo.fit("poisson-panel", castle, response="homicide_c", robust=True, cores=1, seed=1, **settings)
    assert fit.converged and abs(draws_of(fit)["beta"].mean() - estimate) < se
