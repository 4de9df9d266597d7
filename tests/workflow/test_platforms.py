"""Other systems, consoles, scripts and versions, and requests that would never end."""

import io
import os
import sys
import tomllib
import warnings
from types import SimpleNamespace

import pandas as pd
import pytest
from packaging.requirements import Requirement

import zoo
from tests.helpers import ROOT, SHORT
from tests.toy import toy_data
from zoo.cli import main
from zoo.io.limits import group_limits
from zoo.models.content import canvas
from zoo.report.labels import make_legible
from zoo.workflow.sampling import executor, pools, progress

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.mark.parametrize(("name", "failing"), [("xarray", "2025.8.0"), ("numpy", "2.1.3"), ("scipy", "1.17.0")])
def test_the_bounds_exclude_versions_that_fail(name, failing):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (requirement,) = [each for each in map(Requirement, listed) if each.name == name]
    assert failing not in requirement.specifier


def test_a_huge_horizon_is_refused(toy):
    with pytest.raises(zoo.InputError, match="too far ahead"):
        zoo.fit("toy", **SHORT).predict(horizon=100_000)


def test_a_far_off_time_in_the_data_is_refused():
    fit = zoo.load(FIXTURES / "format1-hiv-svar.nc")
    roles, row = fit.model.dataset.roles, fit.predict().iloc[0]
    with pytest.raises(zoo.InputError, match=r"too far ahead.*check the times"):
        fit.predict(data=pd.DataFrame({roles["unit"]: [row["unit"]], roles["time"]: [row["time"] + 20_000]}))


def test_a_cp1252_console_shows_what_it_can_and_piped_data_keep_their_names(toy, tmp_path, monkeypatch):
    frame = toy_data().assign(unit=lambda data: "東京" + data["unit"])
    zoo.fit("toy", frame, out=tmp_path, **SHORT)
    out, err = (io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2))
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", err)
    progress.tell("Київ")
    assert main(["predict", str(tmp_path)]) == 0
    assert pd.read_csv(io.BytesIO(out.buffer.getvalue()))["unit"][0] == "東京U1"
    assert main(["describe", "東"]) == 2 and rb"\u6771" in err.buffer.getvalue()
    assert main(["fit", "hiv-svar", "--help"]) == main(["list"]) == 0


def test_labels_that_the_font_lacks_are_respelled_and_stay_distinct():
    figure, axes = canvas("서울")
    axes.set_yticks(range(4), ["京", "経", "Київ", "Jing"])
    assert make_legible(figure) == {"SeoUl": "서울", "Jing (2)": "京", "Jing (3)": "経"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # Matplotlib warns of each glyph that it lacks
        figure.savefig(io.BytesIO(), format="png")
    assert [label.get_text() for label in axes.get_yticklabels()] == ["Jing (2)", "Jing (3)", "Київ", "Jing"]


@pytest.mark.parametrize(
    ("line", "top", "name", "none"),
    [("0::/job/step", "", "memory.max", "max"), ("4:cpu,memory:/job/step", "memory", "memory.limit_in_bytes", 2**63)],
)
def test_the_memory_limit_of_an_enclosing_group_counts(line, top, name, none, tmp_path):
    group = tmp_path / top / "job/step"
    group.mkdir(parents=True)
    (group / name).write_text(f"{none}\n")
    (group.parent / name).write_text("4000\n")
    (tmp_path / "cgroup").write_text(f"1:pids:/other\n{line}\n")
    assert min(group_limits(tmp_path / "cgroup", tmp_path)) == 4000


def test_windows_gets_at_most_61_workers(monkeypatch):
    monkeypatch.setattr(pools, "sys", SimpleNamespace(platform="win32"))
    with executor.open_pool(None, 128) as pool:
        assert pool.size == 61


def test_a_worker_ends_with_its_parent_although_the_parents_id_stays(monkeypatch):
    monkeypatch.setattr(pools, "START_METHOD", "spawn")
    monkeypatch.setattr(os, "_exit", sys.exit)
    with pytest.raises(SystemExit):
        pools.exit_with_parent(SimpleNamespace(pid=os.getppid(), is_alive=iter([True, False]).__next__))


def test_spawned_workers_do_the_work(monkeypatch):
    monkeypatch.setattr(pools, "START_METHOD", "spawn")
    assert executor.run_tasks(divmod, 7, [2, 3], 2) == [(3, 1), (2, 1)]
