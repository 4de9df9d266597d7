"""How `binary-mixture` reads its table, options and priors, and what it refuses or warns of."""

import shutil

import numpy as np
import pytest

import zoo
from tests.helpers import ROOT, SHORT, assert_same_draws, reopened_as_format
from tests.models.binary.helpers import REAL, SPEC, clustered, small_table
from zoo.models.binary.cells import count_outcomes
from zoo.workflow.inputs.request import gather


def labelled(non_event, event):
    table = small_table()
    return table.assign(y=table["y"].map({0: non_event, 1: event}))


@pytest.mark.parametrize(
    ("non_event", "event", "settings"),
    [
        (False, True, {}),
        (-1, 1, {}),
        ("N", "Y", {}),
        ("No", "yes", {}),
        ("None", "Mild", {}),
        ("control", "case", {}),
        ("not cured", "cured", {}),
        ("non-responder", "responder", {}),
        ("No relapse", "Early relapse", {}),
        ("normal", "abnormal", {}),
        ("well", "ill", {"event": "ILL"}),
        ("continent", "incontinent", {"event": "incontinent"}),
        (1, 0, {"event": 0}),
    ],
)
def test_a_plain_or_chosen_event_is_named_without_a_warning(non_event, event, settings):
    model = zoo.build("binary-mixture", labelled(non_event, event), covariates="x", **settings)

    np.testing.assert_array_equal(model.response, zoo.build("binary-mixture", small_table(), covariates="x").response)
    assert any(f"y = {event}, against {non_event}" in note for note in model.notes)
    assert not model.warnings


@pytest.mark.parametrize(
    ("non_event", "event"),
    [
        ("left", "right"),
        ("f", "m"),
        (1, 2),
        (9, 10),
        (0, 9),
        ("incontinent", "continent"),
        ("unvaccinated", "vaccinated"),
        ("disabled", "abled"),
        ("no show", "attended"),
    ],
)
def test_an_event_that_the_labels_leave_in_doubt_gets_a_warning(non_event, event):
    model = zoo.build("binary-mixture", labelled(non_event, event))

    np.testing.assert_array_equal(model.response, zoo.build("binary-mixture", small_table()).response)
    (warning,) = model.warnings
    assert warning.startswith(f"'{event}'")
    assert "--event" in warning


def test_a_run_saved_under_the_first_rules_keeps_its_event():
    request = gather(SPEC, labelled("control", "case"), {})
    model = reopened_as_format(request, 1).build()

    assert model.outcomes.event == "y = control"
    assert "--event" in model.warnings[0]


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"y": [0, 1] * 4 + [2, 1]}, {}, r"'1' \(5 rows\), '0' \(4 rows\), '2' \(1 row\).*row 8"),
        ({"y": 1}, {}, "always 1"),
        ({}, {"event": "yes"}, "Choose from: 0, 1"),
        ({"trials": 0}, {}, "more than the row's trials"),
        ({"trials": 1.5}, {}, "not a whole number"),
        ({"id": "a"}, {}, "two or more"),
        ({}, {"link": "logistic"}, "Did you mean 'logit'"),
        ({}, {"link": "0.5:0:1,0.4:0:2"}, "add up to 0.9"),
        ({}, {"link": "1:0:-1"}, "positive weights and variances"),
    ],
)
def test_bad_input_is_refused_with_its_reason(change, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build("binary-mixture", small_table().assign(**change), **settings)


def test_binomial_rows_count_as_bernoulli_rows():
    rows = small_table()
    rows["x"] %= 2
    grouped = rows.groupby(["id", "x"], as_index=False)["y"].agg(y="sum", trials="size")
    binomial = zoo.build("binary-mixture", grouped, covariates="x", components=1)
    bernoulli = zoo.build("binary-mixture", rows, covariates="x", components=1)

    np.testing.assert_allclose(binomial.outcomes.design.to_user_units, bernoulli.outcomes.design.to_user_units)
    np.testing.assert_equal(
        count_outcomes(binomial.outcomes, binomial.cells), count_outcomes(bernoulli.outcomes, bernoulli.cells)
    )


def test_a_frequency_table_fitted_as_single_trials_gets_a_warning():
    rows = clustered(8, 20, 0.5)
    frequencies = rows.groupby(["id", "arm", "y"]).size().rename("Freq").reset_index()

    (warning,) = zoo.build("binary-mixture", frequencies, covariates="arm").warnings
    assert "--trials Freq" in warning


@pytest.mark.parametrize("n", [np.full(160, 20), np.arange(160) % 20 + 1, np.arange(160), np.arange(160) + 1])
def test_a_column_of_cluster_sizes_or_row_numbers_is_no_frequency(n):
    assert not zoo.build("binary-mixture", clustered(8, 20, 0.5).assign(n=n), covariates="arm").warnings


@pytest.mark.slow
def test_a_users_link_and_any_row_order_give_the_same_draws(tmp_path):
    shuffled = small_table().sample(frac=1, random_state=1)
    by_name = zoo.fit("binary-mixture", small_table(), covariates="x", link="probit", **SHORT)
    by_triples = zoo.fit("binary-mixture", shuffled, covariates="x", link=[(1, 0, 1)], **SHORT)

    assert_same_draws(by_name, zoo.load(by_triples.save(tmp_path)))


def test_priors_on_the_links_own_scale_keep_their_meaning():
    weak = SPEC.check_priors({"preset": "weak"})

    assert [weak[name] for name in ("sd_scale", "mean_variance", "variance_scale")] == ["none", 25, 2]
    assert SPEC.check_priors({"variance_shape": 3}) == weak | {"variance_shape": 3}
    assert SPEC.check_priors({"beta_variance": 4})["sd_scale"] == 2


@pytest.mark.slow
def test_a_released_run_keeps_its_prior_when_its_command_is_repeated(tmp_path):
    shutil.copy(ROOT / "tests" / "fixtures" / "format1-binary-mixture.nc", tmp_path / "posterior.nc")
    old = zoo.load(tmp_path)
    dataset = old.model.dataset
    settings = dataset.roles | old.model.options | {"covariates": dataset.covariates}
    draws = old.idata["posterior"].sizes["draw"] + 10

    new = zoo.fit("binary-mixture", dataset.table.frame, **settings, out=tmp_path, resume=True, draws=draws, cores=1)

    assert new.model.priors == old.model.priors
    assert new.model.priors["sd_scale"] == "none"
    assert "overall_sd" not in new.idata["posterior"]


@pytest.mark.parametrize("site", ["site", "k"])
@pytest.mark.slow
def test_ids_that_restart_are_found_and_can_be_joined(site):
    data = clustered(120, 6, 2.0)
    data = data.assign(**{site: data["id"] // 6}, id=data["id"] % 6, visit=np.arange(720) % 6)
    (warning,) = zoo.build("binary-mixture", data, covariates="arm").warnings
    assert "120 clusters" in warning
    assert f'--unit "{site}*id"' in warning

    fit = zoo.fit("binary-mixture", data, unit=f"{site}*id", covariates=".", **SHORT)
    assert len(fit.model.outcomes.units) == 120
    assert not fit.model.warnings
    assert fit.model.outcomes.design.names == ["Intercept", "arm", "visit"]

    rows = data.head(2).drop(columns="y").assign(**{site: ["03", "99"]}, id=2)
    assert fit.predict(data=rows)["prediction_for"].tolist() == ["cluster", "population"]


@pytest.mark.parametrize("sd", [0.0, 2.0])
def test_columns_that_vary_within_real_clusters_split_nothing(sd):
    data = clustered(60, 12, sd)
    row = np.arange(len(data))
    data = data.assign(site=data["id"] // 10, eye=row % 2, condition=row // 4 % 3, visit=row % 12, copy=data["y"])

    assert not zoo.build("binary-mixture", data, covariates="arm + condition").warnings


@pytest.mark.parametrize("name", [*REAL, "schizophrenia"])
def test_the_real_data_get_no_warning(name, real_data):
    settings = REAL.get(name, {"response": "imps79b"})
    assert not zoo.build("binary-mixture", real_data / "binary" / f"{name}.csv", **settings).warnings
