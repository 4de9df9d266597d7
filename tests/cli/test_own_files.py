"""A command replaces and removes only the files that it wrote."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT, SHORT_FLAGS, assert_same_draws
from tests.toy import Toy, toy_data
from zoo.models import MODELS
from zoo.workflow.folder import areas, outputs, storage
from zoo.workflow.folder.naming import folder_names
from zoo.workflow.folder.outputs import RECORD, Outputs
from zoo.workflow.sampling.rounds import Sampler

pytestmark = pytest.mark.usefixtures("toy")

MINE = "my,own\n1,2\n"
FIT = ["fit", "toy", *SHORT_FLAGS, "--no-report", "--data", "estimates.csv"]
TABLES = {f"{name}.csv" for spec in MODELS.values() for name in spec.tables}
# Each command, and the files that it writes in the current folder.
COMMANDS = {
    "fit": ([*FIT, "--out", "."], ["posterior.nc", "summary.csv"]),
    "by": ([*FIT, "--by", "part", "--out", "."], ["by.json", "fits.csv", "summary.csv", "a/summary.csv"]),
    "predict": (["predict", "one", "--out", "next.csv"], ["next.csv"]),
    "backtest": (["backtest", *FIT[1:], "--out", "."], ["scores.csv", "forecasts.csv", "origins.csv"]),
    "compare": (["compare", "one", "two", "--out", "."], ["compare.csv", "compare.png"]),
    "simulate": (["simulate", "hiv-svar", "--out", "."], ["data.csv", "truth.csv", "adjacency.csv"]),
    "report": (["report", "one"], ["one/report.html"]),
}


@pytest.fixture
def small(cli):
    """The current folder, with data under the name of some model's table."""
    toy_data().to_csv("estimates.csv", index=False)


@pytest.fixture
def saved(small):
    fit = zoo.fit("toy", "estimates.csv", **SHORT)
    fit.save("one")
    fit.save("two")
    return fit


def plant(*names):
    for path in map(Path, names):
        path.parent.mkdir(exist_ok=True)
        path.write_text(MINE)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def forget():
    """Leave the folders as the first release did."""
    for record in Path().rglob(RECORD):
        record.unlink()


def forbid_sampling(monkeypatch):
    monkeypatch.setattr(Sampler, "run", lambda *_: pytest.fail("it sampled"))


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.slow
def test_no_command_changes_a_file_that_it_did_not_write(command, saved, cli, monkeypatch, request):
    if command == "report":  # not for `compare`, which knows its own picture by its content
        request.getfixturevalue("undrawn")
    words, written = COMMANDS[command]
    force = [] if command == "report" else ["--force"]
    others = {name for _, names in COMMANDS.values() for name in names} | TABLES | {"report.html", ".lock"}
    others |= {"checkpoint/weights.npz", "a/totals.csv", "a/report.html"}
    plant(*others - {*written, "estimates.csv"})
    before = {path: content for path, content in contents().items() if path.name != RECORD}
    assert cli(*words)[0] == 0
    assert cli(*words, *force)[0] == 0
    forget()
    assert cli(*words, *force)[0] == 0
    if words[0] == "fit":
        assert cli(*(50 if word == SHORT["draws"] else word for word in words), "--resume")[0] == 0
    assert before.items() <= contents().items()

    forbid_sampling(monkeypatch)
    for name in set(written) - {"by.json"}:
        original = Path(name).read_bytes()
        Path(name).write_bytes(original + b"my remark\n")
        edited = contents()
        status, _, err = cli(*words, *force)
        assert status == 2 and "was changed after zoo wrote it" in err and contents() == edited
        Path(name).write_bytes(original)
    forget()
    for name in written:
        original = Path(name).read_bytes()
        plant(name)
        planted = contents()
        status, _, err = cli(*words, *force)
        assert status == 2 and "did not write it" in err and contents() == planted
        Path(name).write_bytes(original)


@pytest.mark.parametrize("name", ["checkpoint", "checkpoint/state.json", "checkpoint/request.json", "totals.csv"])
def test_a_users_file_in_the_way_is_refused_before_sampling(name, small, cli, monkeypatch):
    plant(name)
    before = contents()
    forbid_sampling(monkeypatch)
    for flags in ([], ["--force"], ["--resume"]):
        status, _, err = cli(*FIT, "--totals", "--out", ".", *flags)
        assert status == 2 and name in err and contents() == before


def test_no_flag_overwrites_an_input_however_it_is_spelled(saved, cli):
    assert cli("predict", "one", "--out", "next.csv")[0] == 0
    Path("link.csv").symlink_to("next.csv")
    Path("there").symlink_to("one")
    before = contents()
    for words in (
        ["predict", "one", "--data", "link.csv", "--out", "one/../next.csv"],
        ["predict", "one", "--data", "nex*.csv", "--out", "next.csv"],
        ["predict", "one", "--out", "there/posterior.nc"],
    ):
        status, _, err = cli(*words, "--force")
        assert status == 2 and "is an input" in err
    assert cli("predict", "one", "--out", "one/summary.csv", "--force")[0] == 2
    for path in ("estimates.csv", "one/posterior.nc"):
        with pytest.raises(zoo.InputError, match="o flag replaces"):
            saved.report(path)
    assert contents() == before


def test_a_table_of_the_earlier_run_goes_unless_it_is_now_the_data(small, monkeypatch):
    totals = toy_data()
    monkeypatch.setattr(Toy, "tables", lambda model, _: {"totals": totals} if model.options["totals"] else {})
    keywords = SHORT | {"out": "run", "force": True}
    zoo.fit("toy", "estimates.csv", totals=True, **keywords)
    zoo.fit("toy", "estimates.csv", **keywords)
    assert not Path("run/totals.csv").exists()

    zoo.fit("toy", "estimates.csv", totals=True, **keywords)
    content = Path("run/totals.csv").read_bytes()
    with pytest.raises(zoo.InputError, match="is an input"):
        zoo.fit("toy", "run/totals.csv", totals=True, **keywords)
    zoo.fit("toy", "run/totals.csv", **keywords)
    zoo.fit("toy", out="run", resume=True, draws=50, cores=1)
    assert Path("run/totals.csv").read_bytes() == content


def test_a_folder_with_no_record_loses_nothing(small):
    keywords = SHORT | {"out": "run"}
    zoo.fit("toy", "estimates.csv", totals=True, **keywords)
    forget()
    edited = Path("run/totals.csv").read_text() + "my remark\n"
    Path("run/totals.csv").write_text(edited)
    plant("run/ranking.csv")
    Path("run/areas.geojson").write_text(areas.OPENING)
    zoo.fit("toy", "estimates.csv", force=True, **keywords)
    left = {path.name for path in Path("run").iterdir()}
    new = {RECORD, "posterior.nc", "summary.csv", "checks.csv", "results.csv"}
    assert left == new | {"ranking.csv", "totals.csv.bak", "areas.geojson.bak"}
    assert Path("run/totals.csv.bak").read_text() == edited


def test_a_record_names_nothing_outside_its_folder(saved):
    plant("outside.csv")
    with Path("one", RECORD).open("a") as record:
        for name in ("../outside.csv", str(Path("outside.csv").absolute())):
            record.write(
                "\n" + json.dumps({"file": name, "command": "fit", "sha256": outputs.digest(Path("outside.csv"))})
            )
        record.write('\n[1]\n{"file": "cut sh')
    saved.save("one", force=True)
    Path("two", RECORD).unlink()
    Path("two", RECORD).symlink_to("../outside.csv")
    with pytest.raises(zoo.InputError, match="is a link"):
        saved.save("two", force=True)
    assert Path("outside.csv").read_text() == MINE


def test_a_file_that_appears_after_the_claim_is_not_replaced(tmp_path):
    backtest = Outputs(tmp_path, "backtest")
    backtest.claim(["scores.csv"], force=True)
    plant(tmp_path / "scores.csv")
    with pytest.raises(zoo.InputError, match="did not write it"):
        backtest.write_text("scores.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == [MINE]


def test_stored_files_do_not_say_where_to_run(small, monkeypatch):
    monkeypatch.setattr(
        "zoo.workflow.sampling.cluster.connect", lambda address: pytest.fail(f"it connected to {address}")
    )
    keywords = {"by": "part", "out": "run", "cores": 1}
    first = zoo.fit("toy", "estimates.csv", **SHORT | keywords)
    ledger, where = json.loads(Path("run/by.json").read_text()), {"scheduler": "elsewhere", "max_time": 0}
    Path("run/by.json").write_text(json.dumps(ledger | {"sampling": ledger["sampling"] | where, "finished": []}))
    assert_same_draws(zoo.fit("toy", "estimates.csv", resume=True, **keywords)["a"], first["a"])
    record = storage.record(first["a"].model, first["a"]._run.sampling)
    stored = storage.request_of(record | {"sampling": record["sampling"] | where}, "")[1]
    assert stored.scheduler is None and stored.max_time is None


def test_folder_names_are_legible_and_distinct():
    names = {
        "New York": "New_York",
        "関東": "関東",
        "दिल्ली": "दिल्ली",
        "ภูเก็ต": "ภูเก็ต",
        "<15": "lt_15",
        ">15": "gt_15",
        "..": "dot_dot",
        "Nul": "Nul_",
        "A": "A",
        "a": "a-10",
    }
    assert folder_names(list(names)) == names


def test_a_by_folder_of_the_first_release_resumes_under_its_old_names(small, monkeypatch):
    frame = pd.read_csv("estimates.csv").replace({"part": {"a": "<15", "b": ">15"}})
    keywords = SHORT | {"by": "part", "out": "run"}
    first = zoo.fit("toy", frame, **keywords)
    shutil.move("run/lt_15", "run/_15")
    shutil.move("run/gt_15", "run/_15-2")
    ledger = json.loads(Path("run/by.json").read_text())
    del ledger["naming"]
    Path("run/by.json").write_text(json.dumps(ledger))
    forget()
    forbid_sampling(monkeypatch)
    resumed = zoo.fit("toy", frame, resume=True, **keywords)
    assert list(resumed.status["folder"]) == ["_15", "_15-2"]
    assert_same_draws(resumed[">15"], first[">15"])
