"""The manual's commands and snippets run, on short chains, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from glob import glob

import pandas as pd
import pymc as pm
import pytest

from scripts.run_guides import ZOO_COMMAND
from tests.helpers import ROOT
from tests.io.publishers.test_hiv_and_covid import OLD, aidsvu
from zoo.models.base import Effort
from zoo.workflow.sampling import settings
from zoo.workflow.sampling.rounds import Sampler

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    """Not those of a batch script, which needs a cluster."""
    text = "".join(block for block in blocks(page, "sh") if "#SBATCH" not in block).replace("\\\n", "")
    return [shlex.split(line, comments=True) for line in ZOO_COMMAND.findall(text)]


@pytest.fixture
def reader(cli, undrawn, tmp_path, monkeypatch):
    """A folder with the examples and small stand-ins for the publishers' files, where a fit is one short round."""
    cli("examples")
    for year in (2013, 2014, 2015):
        file = aidsvu(tmp_path, OLD, year, [(20, year - 2000), (50, 7), (30, 2020 - year)])
        file.rename(f"AIDSVu_County_NewDX_{year}.xlsx")
    days = pd.date_range("2020-04-25", "2020-05-20")
    jhu = pd.DataFrame({"Province/State": "", "Country/Region": ["Italy", "Spain", "France"], "Lat": 0, "Long": 0})
    counts = {
        f"{day.month}/{day.day}/20": [size * k * k // (99 + k * k) for size in (900, 700, 500)]
        for k, day in enumerate(days)
    }
    jhu.assign(**counts).to_csv("time_series_covid19_confirmed_global.csv", index=False)

    run, sample = Sampler.run, pm.sample

    def short(self, progress):
        monkeypatch.setattr(type(self.model), "effort", lambda *_: Effort(100, 20, 1))
        return run(self, progress)

    monkeypatch.setattr(Sampler, "run", short)
    monkeypatch.setattr(Sampler, "review", lambda self, _, posterior: ("draws", self.summary(posterior)))
    monkeypatch.setattr(settings, "available_cores", lambda: 1)
    monkeypatch.setattr(pm, "sample", lambda **given: sample(20, tune=20, cores=1, quiet=True, **given))
    return cli


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_commands_run(page, reader):
    for words in commands(page):
        status, _, errors = reader(*(found for word in words for found in sorted(glob(word)) or [word]))
        assert status == 0, f"{shlex.join(words)}\n{errors}"


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_snippets_run(page, reader):
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), scope := {})
        assert {"fit", "idata"} & set(scope)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_placeholder_is_left(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    assert not re.findall(r"^[A-Z_]{4,}$", prose, re.MULTILINE)


def test_the_readme_lists_every_page():
    assert all(page.relative_to(ROOT).as_posix() in PAGES[0].read_text() for page in PAGES[1:])


@pytest.mark.slow
def test_a_new_model_is_one_folder_and_one_line(tmp_path):
    """Follows docs/adding-a-model.md in a copy of the project, and runs the shared suites there."""
    for name in ("zoo", "tests", "data"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("*.nbc", "*.nbi"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    shutil.copytree(ROOT / "docs" / "unit_means", tmp_path / "zoo" / "models" / "unit_means")
    (diff,), registry = blocks(ROOT / "docs" / "adding-a-model.md", "diff"), tmp_path / "zoo" / "models" / "registry.py"
    before, added = (line[1:] for line in diff.splitlines(keepends=True)[:2])
    registry.write_text(registry.read_text().replace(before, before + added))

    suites = ["tests/models/test_correctness.py", "tests/models/test_contract.py", "-k", "unit-means", "-q"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *suites], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0 and "12 passed" in done.stdout, done.stdout
