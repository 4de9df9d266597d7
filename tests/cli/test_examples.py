"""`zoo examples`, which gives an installed package the files that the manual reads."""

import os
from pathlib import Path

from tests.helpers import ROOT
from zoo.models import MODELS

READ = ("fit", "poisson-panel", "--data", "data/traffic_deaths.csv", "--response", "fatal", "--dry-run")


def test_a_missing_example_names_the_command_that_writes_it(cli):
    status, _, errors = cli(*READ)
    assert status == 2 and "zoo examples" in errors
    assert "zoo examples" not in cli("fit", "poisson-panel", "--data", "data/mine.csv")[2]
    assert cli("examples")[0] == 0 and cli(*READ)[0] == 0


def test_every_example_comes_with_its_terms(cli):
    cli("examples", "--out", "here")
    examples = [example for spec in MODELS.values() for example in spec.examples]
    wanted = {"README.md"} | {own.file for own in examples} | {own.settings.get("join", own.file) for own in examples}
    wanted |= {"flu_simulated.csv", "flu_locations.csv"}  # for docs/surveillance.md
    assert set(os.listdir("here")) == wanted
    assert all(Path("here", name).read_bytes() == (ROOT / "data" / name).read_bytes() for name in wanted)


def test_it_adds_what_is_missing_and_replaces_nothing(cli):
    cli("examples")
    Path("data/soybean.csv").unlink()
    assert "Wrote 1 file in" in cli("examples")[1]
    Path("data/soybean.csv").unlink()
    Path("data/README.md").write_text("mine")
    status, _, errors = cli("examples")
    assert status == 2 and "README.md already exists" in errors
    assert Path("data/README.md").read_text() == "mine" and not Path("data/soybean.csv").exists()


def test_a_file_is_no_folder(cli):
    Path("data").write_text("mine")
    status, _, errors = cli("examples")
    assert status == 2 and "Cannot write in data" in errors
