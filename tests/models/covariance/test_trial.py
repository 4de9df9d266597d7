"""`grouped-covariance` as a trial's analysis: covariates, contrasts, visit labels and checks."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import zoo
from tests.helpers import assert_within_error, repeated
from zoo.models.base import Question
from zoo.models.covariance import checks, results
from zoo.models.covariance.simulate import sample, trial
from zoo.workflow.scoring.verify import Joint

NAME = "grouped-covariance"
WEEKS = ["Baseline", "Week 2", "Week 4", "Week 12"]


def labelled(visits=WEEKS, size=8):
    """With gaps, a covariate of the subject and one of the visit."""
    rng = np.random.default_rng(0)
    data = trial(rng, size)[0]
    return data.assign(
        id=data["id"].str.lstrip("S0"),
        group=data["group"].map({"G1": "PBO", "G2": "High", "G3": "Low"}),
        time=np.array(visits)[data["time"] - 1],
        y=data["y"].mask(data.index.isin([1, 6, 41])),
        age=rng.normal(50, 9, 3 * size).repeat(4),
        dose=rng.uniform(size=len(data)),
    )


@pytest.mark.parametrize(
    "visits",
    [
        WEEKS,
        ["Screening", "Baseline", "VIS2", "VIS10"],
        ["Day 10", "Week 2", "Month 1", "Year 1"],
        ["Day -7", "Day 1", "Day 8", "Day 15"],
        ["Cycle 1 Day 1", "Cycle 1 Day 15", "Cycle 2 Day 1", "Cycle 10 Day 1"],
        ["baseline", "2", "4", "12"],
    ],
)
def test_the_numbers_in_labels_give_their_order(visits):
    model = zoo.build(NAME, labelled(visits).sample(frac=1, random_state=1))
    assert model.visits.times == visits
    assert model.visits.units[:11] == [str(k) for k in range(1, 12)]


@pytest.mark.parametrize(
    "visits",
    [["Pre", "Mid", "Post", "Late"], ["Visit 1", "Visit 2", "Follow-up 1", "Follow-up 2"], [*WEEKS[:3], "Day 14"]],
)
def test_other_labels_need_their_order(visits):
    with pytest.raises(zoo.InputError, match="--visits"):
        zoo.build(NAME, labelled(visits))
    assert zoo.build(NAME, labelled(visits), visits=visits).visits.times == visits
    with pytest.raises(zoo.InputError, match="is not among --visits"):
        zoo.build(NAME, labelled(visits), visits=",".join(visits[1:]))


def test_labels_can_be_chosen_and_set_a_polynomials_times():
    assert zoo.build(NAME, labelled(), from_="week 2", to="Week 4").visits.times == WEEKS[1:3]
    with_labels, with_numbers = (zoo.build(NAME, labelled(own), mean="linear") for own in (WEEKS, [0, 2, 4, 12]))
    np.testing.assert_allclose(with_labels.visits.basis, with_numbers.visits.basis)


def test_the_reference_is_a_placebo_unless_it_is_named():
    for settings, expected in (({}, "PBO"), ({"reference": "low"}, "Low")):
        v = zoo.build(NAME, labelled(), **settings).visits
        assert v.groups[v.reference] == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariates": "base"}, 'follows from the covariates.*--from "Week 2"'),
        ({"covariates": "age + I(2 * age)"}, "collinear"),
        ({"covariates": "age", "mean": "zero"}, "needs a mean"),
        ({"reference": "PB0"}, "Did you mean 'PBO'"),
        ({"from_": "Week 3"}, "not one of the visits"),
    ],
)
def test_bad_input(settings, message):
    data = labelled()
    with pytest.raises(zoo.InputError, match=message):
        zoo.build(NAME, data.assign(base=data.groupby("id")["y"].transform("first")), **settings)


def test_terms_that_the_means_hold_and_rows_without_a_covariate_are_noted():
    data = labelled()
    model = zoo.build(NAME, data.assign(age=data["age"].mask(data.index == 0)), covariates="age + group*time")
    assert model.visits.covariates.names == ["age"]
    assert not model.visits.seen[0, 0]
    assert "already hold group: Low v High" in " ".join(model.notes)
    assert "Left out 1 row with no age" in " ".join(model.notes)


def test_the_density_the_adjusted_means_and_the_predictions_are_the_regressions():
    """Each subject's mean is worked out from the user's own columns."""
    data, rng = labelled(), np.random.default_rng(1)
    model = zoo.build(NAME, data, covariates="dose + age:group", garp_prior="common-flat", prior={"preset": "moderate"})
    v, batch = model.visits, (joint := Joint(model, rng)).forward(1)
    point = {rv: batch[rv.name][0] for rv in model.pymc.free_RVs}
    draw = {
        name: model.pymc[name].eval(point, on_unused_input="ignore", mode="FAST_COMPILE")
        for name in ("mean", "beta", "covariance")
    }
    seen = data.dropna(subset="y")
    average = seen.groupby("id")[["dose", "age"]].mean().mean()
    slope = dict(zip(v.covariates.names, draw["beta"], strict=True))
    frame = model.predict(repeated(draw, 2000), Question(), rng).set_index("unit")
    densities = []
    for unit, m in zip(v.units, v.group, strict=True):
        rows, covariance = data[data["id"] == unit], draw["covariance"][m]
        apart = rows[["dose", "age"]] - average
        mean = draw["mean"][m] + apart.to_numpy() @ [slope["dose"], slope[f"age:group[{v.groups[m]}]"]]
        y, own = rows["y"].to_numpy(), rows["y"].notna().to_numpy()
        densities.append(stats.multivariate_normal(mean[own], covariance[own][:, own]).logpdf(y[own]))
        gain = np.linalg.solve(covariance[own][:, own], covariance[own]).T
        sd = np.sqrt(np.diag(covariance - gain @ covariance[own]).clip(0))
        assert_within_error(frame.loc[unit, "value"], mean + gain @ (y - mean)[own], sd * 1.26 / np.sqrt(2000) + 1e-7)
    np.testing.assert_allclose(model.pointwise(repeated(draw, 1), slice(None)).log_density[0], densities)
    assert joint.factors(batch | {"y": np.nan_to_num(v.y)[None]})[0, -1] == pytest.approx(sum(densities))


def test_a_contrast_is_empty_where_a_group_has_left():
    data = labelled()
    v = zoo.build(NAME, data[(data["group"] != "Low") | (data["time"] != "Week 12")]).visits
    mean = np.random.default_rng(1).normal(np.arange(3)[:, None], 0.1, (500, 3, 4))
    found = results.contrasts(v, {"mean": mean}).set_index(["group", "time"])
    assert found.loc[("Low", "Week 12")].drop("reference").isna().all()
    assert found.loc[("High", "Week 2"), "difference"] == np.median(mean[:, 0, 1] - mean[:, 2, 1])
    assert found["probability_positive"].dropna().tolist() == [0] * 7


def least_squares_draws(v, rng, size=60):
    """From the posterior of one covariance, for complete data about a fitted mean."""
    about = v.scale * v.residuals
    covariance = stats.invwishart(len(about) - len(v.groups), about.T @ about).rvs(size, random_state=rng)
    fitted = v.centre + v.scale * v.fitted @ v.basis.T
    noise = (np.linalg.cholesky(covariance)[:, None] @ rng.standard_normal((size, *fitted.shape, 1)))[..., 0]
    mean = fitted + noise @ v.basis @ linalg.pinv(v.basis) / np.sqrt(v.present)
    return {"mean": mean, "covariance": np.repeat(covariance[:, None], len(v.groups), axis=1)}


FAULTS = {
    None: lambda f, rng: f,
    "normality": lambda f, rng: f.assign(y=np.exp(0.6 * f["y"])),
    "mean": lambda f, rng: f.assign(y=f["y"] + 0.4 * (f["time"] - 2.5) ** 2),
    "dropout": lambda f, rng: f[(f["time"] < 4) | (rng.random(len(f)) > np.where(f["group"] == "G1", 0.55, 0.1))],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_check_finds_its_fault_and_seldom_any_other(fault):
    failures = []
    for rng in np.random.default_rng(1).spawn(30):
        data = FAULTS[fault](sample(np.tile(0.5 + 0.5 * np.eye(4), (2, 1, 1)), [50, 50], rng), rng)
        v = zoo.build(NAME, data, mean="linear").visits
        made = checks.dropout(v) if fault == "dropout" else checks.checks(v, "poly:1", least_squares_draws(v, rng), rng)
        if fault is None:
            made += checks.dropout(zoo.build(NAME, data[(data["time"] < 4) | (rng.random(400) > 0.3)]).visits)
        failures.append(any(not check.passed and fault in (None, check.name) for check in made))
    assert np.mean(failures) >= 0.9 if fault else np.mean(failures) <= 0.1


@pytest.mark.slow
def test_the_lung_function_trial_gives_the_contrasts_of_reml(real_data, tmp_path):
    settings = {"response": "FEV1", "covariates": "RACE + SEX", "garp_prior": "common-flat", "seed": 1}
    assert zoo.fit(NAME, real_data / "longitudinal" / "fev.csv", out=tmp_path, **settings).converged
    found = pd.read_csv(tmp_path / "contrasts.csv")
    estimate, error = np.array([[3.774, 3.732, 3.081, 4.399], [1.074, 0.859, 0.690, 1.681]])
    assert (np.abs(found["difference"] - estimate) < error / 4).all()
    assert ((found["difference_upper"] - found["difference_lower"]) / (2 * 1.645 * error)).between(0.95, 1.2).all()


@pytest.mark.slow
def test_a_saved_trial_reports_and_diagnoses_its_sharing(tmp_path):
    zoo.fit(NAME, labelled(size=15), covariates="age", seed=1, out=tmp_path / "run")
    fit = zoo.load(tmp_path / "run")
    chances = fit.tables()["sharing"].query("parameter == 'garp'")["probability_equal"]
    np.testing.assert_allclose(fit.summary().filter(like="garp_shared", axis=0)["mean"], chances)
    fit.report(tmp_path / "report.html")
    assert "At Week 12, the mean y of High less that of PBO" in (tmp_path / "report.html").read_text()
