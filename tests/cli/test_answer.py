"""What a fit prints, and the table of its headline quantities."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SAVED, SHORT, SHORT_FLAGS, draws_of, saved_fit
from tests.toy import toy_data
from zoo.cli import answer
from zoo.models import MODELS
from zoo.workflow.sampling.diagnostics import judge
from zoo.workflow.sampling.settings import Sampling

ENOUGH = ["--draws", 500, "--cores", 1, "--seed", 1, "--no-report"]


def test_a_good_fit_is_brief_and_verbose_has_the_rest(toy, cli):
    toy_data(n_units=12, n_periods=20).to_csv("data.csv", index=False)
    status, out, errors = cli("fit", "toy", "--data", "data.csv", *ENOUGH, "--out", "brief")
    lasting_lines = [line for line in (out + errors).splitlines() if not line.startswith("... ")]  # not progress
    assert status == 0 and len(lasting_lines) <= 25
    assert out.index("Median (90% interval)") < out.index("Converged.") < out.index("Checks passed.")
    assert "8 of the 13 rows in results.csv" in out and "The noise variance" in out
    assert "ess_bulk" not in out and "Read 240 rows" not in errors

    _, out, errors = cli("fit", "toy", "--data", "data.csv", *ENOUGH, "--verbose", "--out", "verbose")
    assert "ess_bulk" in out and "level[U12]" in out and "Read 240 rows" in errors


def test_warnings_and_the_meaning_of_robust_are_always_printed(cli):
    errors = cli("fit", "hiv-svar", "--covariates", "C(year)", *SHORT_FLAGS, "--no-report")[2]
    assert "Warning: This fit will not be able to forecast" in errors and "Read 536 rows" not in errors
    assert "--robust stands for" in cli("fit", "poisson-panel", "--robust", *SHORT_FLAGS, "--no-report")[2]


@pytest.mark.parametrize("name", SAVED)
def test_every_model_has_an_answer_and_a_doubt_comes_before_it(name, capsys):
    run = saved_fit(name)._run
    answer.show(run)
    out = capsys.readouterr().out
    assert out.startswith("WARNING: NOT CONVERGED") and run.answer[0] in out and "[T." not in out


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_each_first_command_is_brief_and_ends_well(name, cli):
    words = ["fit", name, "--seed", 1, "--cores", 1, "--no-report"]
    status, out, _ = cli(*words)
    assert status == 0 and len(out.splitlines()) <= 25 and "Converged." in out
    if name == "poisson-panel":
        assert out.startswith("WARNING: CHECKS FAILED") and "Plassmann (1997)" in out
        out = cli(*words, "--robust")[1]
    assert "Checks passed." in out and out.index("interval") < out.index("Converged.")


def test_the_area_models_results_are_their_forecasts_and_effects():
    fit = saved_fit("hiv-mixed")
    results = fit.results().set_index("term")
    forecasts = results[results["quantity"].str.startswith("Forecast")]
    predicted = fit.predict().set_index("name").loc[forecasts.index, ["rate", "rate_lower", "rate_upper"]]
    assert len(forecasts) == 4 and forecasts["estimate"].is_monotonic_decreasing
    np.testing.assert_array_equal(forecasts[["estimate", "lower", "upper"]], predicted)

    ratios = results.loc[results["quantity"] == "Rate ratio", "estimate"]
    np.testing.assert_allclose(np.log(ratios), np.median(draws_of(fit)["beta_std"][:, 1:], axis=0))


def test_users_text_stays_text_in_the_results(toy, tmp_path):
    data = toy_data().replace({"unit": {"U1": "=1+1", "U2": r"\input{a}_5%"}})
    fit = zoo.fit("toy", data, out=tmp_path, **SHORT)
    written = pd.read_csv(tmp_path / "results.csv")
    assert list(written)[:6] == ["quantity", "term", "estimate", "lower", "upper", "level"]
    assert "'=1+1" in set(written["term"]) and (written["converged"] == "no").all()
    np.testing.assert_allclose(written["estimate"], fit.results()["estimate"])

    latex = fit.results(level=0.95, formatted=True).to_latex(index=False, escape=True)
    assert r"Median (95\% interval)" in latex and r"\_5\%" in latex and r"\input" not in latex


def test_a_results_file_of_the_users_is_kept_and_stops_no_fit(toy, cli):
    toy_data().to_csv("results.csv", index=False)
    mine = Path("results.csv").read_text()
    status, out, errors = cli("fit", "toy", "--data", "results.csv", *SHORT_FLAGS, "--no-report", "--out", ".")
    assert status == 0 and Path("results.csv").read_text() == mine and Path("summary.csv").exists()
    assert "so it is kept" in errors and "results.csv" not in out.splitlines()[-1]


def test_predict_takes_a_frame_first():
    fit = saved_fit("glmm")
    frame = fit.model.dataset.table.frame.head(3)
    predictions = fit.predict(frame)
    assert len(predictions) == 3
    pd.testing.assert_frame_equal(predictions, fit.predict(data=frame))
    with pytest.raises(zoo.InputError, match="Give one of them"):
        fit.predict(frame, frame)


@pytest.mark.parametrize("stopped_by", ["time", "memory", "interrupt"])
def test_a_converged_run_is_not_told_to_run_longer(stopped_by, toy):
    fit = zoo.fit("toy", draws=500, cores=1, seed=1)
    fit.idata["posterior"].attrs["stopped_by"] = stopped_by
    verdict = judge(fit.summary(), fit.idata, Sampling("gibbs", 4, 1, 1))
    assert verdict.converged and "enough to use" in verdict.detail and "enough to use" in verdict.brief_detail
    assert "--max-time" not in verdict.detail and "--target-ess" not in verdict.detail


@pytest.mark.parametrize(("n_units", "is_cut"), [(8, False), (9, True)])
def test_a_table_is_never_cut_by_just_one_row(n_units, is_cut, toy, capsys):
    answer.show(zoo.fit("toy", toy_data(n_units=n_units), **SHORT)._run)
    out = capsys.readouterr().out
    assert ("rows in results.csv" in out) == is_cut
    table_rows = [line for line in out.splitlines() if line.rstrip().endswith(")") and " to " in line]
    assert len(table_rows) == (8 if is_cut else 9)


def test_the_sentence_that_names_the_model_leaves_room_for_three_findings(cli):
    out = cli("fit", "glmm", *SHORT_FLAGS, "--no-report")[1]
    assert "Model: ticks ~" in out and "Where altitude is higher by 10" in out and "groups of location" not in out
