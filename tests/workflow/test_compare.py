import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT, SHORT_FLAGS
from zoo.models import lookup
from zoo.workflow.inputs.simulate import simulate

CANDIDATES = {
    "svar": ("hiv-svar", {"lag": 0}),
    "space": ("hiv-mixed", {"effects": "space"}),
    "time": ("hiv-mixed", {"effects": "time"}),
    "full": ("hiv-mixed", {}),
}


@pytest.mark.parametrize(
    ("true", "rivals"), [("svar", ["space", "time"]), ("full", ["svar", "space"]), ("space", ["svar", "time"])]
)
@pytest.mark.slow
def test_the_model_behind_the_data_is_preferred(true, rivals):
    model, options = CANDIDATES[true]
    data = simulate(lookup(model), options, seed=1)
    how = {"draws": 400, "tune": 200, "chains": 2, "cores": 1, "seed": 1} | data.settings | data.files
    fits = {name: zoo.fit(CANDIDATES[name][0], data.data, **CANDIDATES[name][1], **how) for name in [*rivals, true]}
    assert zoo.compare(fits).index[0] == true


@pytest.mark.slow
def test_the_command_writes_a_table_and_a_plot(toy, cli, tmp_path):
    for name, prior in (("a", "level_variance=1e4"), ("b", "level_variance=1")):
        cli("fit", "toy", "--prior", prior, *SHORT_FLAGS, "--no-report", "--out", name)
    status, out, err = cli("compare", "a", "b", "--out", "c")
    assert status == 0 and out.startswith("WARNING: a: NOT CONVERGED") and "no conclusion" in out
    assert "Pareto k above" in err
    table = pd.read_csv("c/compare.csv", index_col="run")
    assert table["elpd"].is_monotonic_decreasing and not table["converged"].any()
    assert zoo.compare("a", zoo.load("b"))["elpd"].tolist() == pytest.approx(table["elpd"].tolist())
    assert (tmp_path / "c" / "compare.png").read_bytes().startswith(b"\x89PNG")
    assert cli("compare", "a")[0] == cli("compare", "a", "absent")[0] == cli("compare", "a", "b", "--out", "c")[0] == 2


@pytest.mark.slow
def test_runs_that_are_not_comparable_are_refused(florida):
    def fit(frame=florida, **settings):
        return zoo.fit("hiv-svar", frame, **SHORT, **settings)

    plain = fit()
    for other, reason in (
        (fit(weights="observed"), "see the value they are meant to predict.*backtest"),
        (fit(to=2014), "different observations.*12001 2015"),
        (fit(florida.assign(cases=florida["cases"] + 1)), "values of their observations differ"),
    ):
        with pytest.raises(zoo.InputError, match=reason):
            zoo.compare(plain, other)
