"""Other systems, consoles, scripts and versions, and requests that would never end."""

import io
import multiprocessing
import os
import signal
import sys
import threading
import tomllib
import warnings
from types import SimpleNamespace

import pandas as pd
import pytest
from packaging.requirements import Requirement

import zoo
from tests.helpers import ROOT, SHORT, assert_same_draws
from zoo.cli import main
from zoo.io.limits import group_limits
from zoo.models.content import canvas
from zoo.report.labels import make_legible
from zoo.workflow.sampling import executor, progress
from zoo.workflow.sampling.chains import Stepper
from zoo.workflow.sampling.rounds import Sampler

FIXTURES = ROOT / "tests" / "fixtures"
SMALL = SHORT | {"rho": "independent", "where": {"fips": [12001, 12011, 12031]}}


@pytest.mark.parametrize(("name", "failing"), [("xarray", "2025.8.0"), ("numpy", "2.1.3"), ("scipy", "1.17.0")])
def test_the_bounds_exclude_versions_that_fail(name, failing):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (requirement,) = [own for own in map(Requirement, listed) if own.name == name]
    assert failing not in requirement.specifier


@pytest.mark.parametrize(
    "name", ["hiv-svar", "hiv-mixed", "poisson-panel", pytest.param("covid-richards", marks=pytest.mark.slow)]
)
def test_a_huge_horizon_is_refused(name):
    with pytest.raises(zoo.InputError, match="too far ahead"):
        zoo.load(FIXTURES / f"format1-{name}.nc").predict(horizon=100_000)


def test_a_far_off_time_in_the_data_is_refused():
    fit = zoo.load(FIXTURES / "format1-hiv-svar.nc")
    roles, row = fit.model.dataset.roles, fit.predict().iloc[0]
    with pytest.raises(zoo.InputError, match=r"too far ahead.*check the times"):
        fit.predict(data=pd.DataFrame({roles["unit"]: [row["unit"]], roles["time"]: [row["time"] + 20_000]}))


def test_a_cp1252_console_shows_what_it_can_and_piped_data_keep_their_names(florida, tmp_path, monkeypatch):
    frame = florida[florida["fips"] < "12008"].assign(fips=lambda own: "東京" + own["fips"])
    zoo.fit("hiv-svar", frame, rho="independent", out=tmp_path, **SHORT)
    out, err = (io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2))
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", err)
    progress.tell("Київ")
    assert main(["predict", str(tmp_path)]) == 0
    assert pd.read_csv(io.BytesIO(out.buffer.getvalue()))["unit"][0] == "東京12001"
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
    (own := tmp_path / top / "job/step").mkdir(parents=True)
    (own / name).write_text(f"{none}\n")
    (own.parent / name).write_text("4000\n")
    (tmp_path / "cgroup").write_text(f"1:pids:/other\n{line}\n")
    assert min(group_limits(tmp_path / "cgroup", tmp_path)) == 4000


def test_windows_gets_at_most_61_workers(monkeypatch):
    monkeypatch.setattr(executor, "sys", SimpleNamespace(platform="win32"))
    with executor.workers(None, 128) as pool:
        assert pool.size == 61


def test_a_worker_ends_with_its_parent_although_the_parents_id_stays(monkeypatch):
    monkeypatch.setattr(executor, "_START", "spawn")
    monkeypatch.setattr(os, "_exit", sys.exit)
    with pytest.raises(SystemExit):
        executor._follow(SimpleNamespace(pid=os.getppid(), is_alive=iter([True, False]).__next__))


def test_spawned_workers_do_the_work(monkeypatch):
    monkeypatch.setattr(executor, "_START", "spawn")
    assert executor.run_tasks(divmod, 7, [2, 3], 2) == [(3, 1), (2, 1)]


@pytest.mark.skipif(sys.platform != "linux", reason="it forks, and sends a signal")
@pytest.mark.slow
def test_sigterm_waits_neither_for_a_stretch_nor_for_the_summary(tmp_path):
    whole, advance = zoo.fit("hiv-svar", **SMALL), Stepper.advance

    def endless(self, order):
        if (tmp_path / "begun").exists():
            signal.raise_signal(signal.SIGTERM)
            threading.Event().wait()
        (tmp_path / "begun").touch()
        return advance(self, order)

    def child():
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        Stepper.advance, Sampler.summary, progress.GRACE_SECONDS = endless, lambda *_: threading.Event().wait(), 0.5
        zoo.fit("hiv-svar", out=tmp_path, **SMALL)

    (process := multiprocessing.get_context("fork").Process(target=child)).start()
    process.join(300)
    process.kill()
    assert process.exitcode == 128 + signal.SIGTERM
    assert_same_draws(zoo.fit("hiv-svar", out=tmp_path, resume=True, cores=1), whole)
