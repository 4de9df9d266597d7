"""The typed keywords are those that the flags and the specs have, and a type checker holds users to them."""

import re
from dataclasses import fields, replace
from importlib.resources import files
from pathlib import Path

import pytest
from mypy import api as mypy

import zoo
from scripts import make_keywords
from zoo.cli import flags
from zoo.models import MODELS
from zoo.models.spec import Option
from zoo.workflow.inputs.keywords import DataKeywords, DataSettings, FitKeywords
from zoo.workflow.sampling.settings import Sampling, SamplingKeywords

PROGRAM = """import zoo
zoo.fit("hiv-svar", "a.csv", draws=100, rho="common", where={"state": "FL"}, to=2015, out="run").converged
zoo.fit("hiv-svar", by="state", resume=True, max_time="2h").status
zoo.fit("hiv-svar", draws="many")  # wrong
zoo.backtest("covid-richards", cumulate="yes")  # wrong
zoo.build("hiv-svar", draws=100)  # wrong
zoo.fit("hiv-svar", resume="yes")  # wrong
"""


def test_the_keywords_are_those_of_the_specs_and_the_flags():
    assert make_keywords.TARGET.read_text() == make_keywords.source(), "Run scripts/make_keywords.py."
    of_fit = {flag.name for spec in MODELS.values() for flag in flags.for_fit(spec)}
    of_fit.remove("no_cumulate")  # the unlisted spelling of cumulate=False
    of_the_command_alone = {"data", "by", "out", "resume", "force", "no_report", "dry_run", "verbose"}
    assert set(FitKeywords.__annotations__) == of_fit - of_the_command_alone
    assert set(SamplingKeywords.__annotations__) == {field.name for field in fields(Sampling)}
    assert set(DataKeywords.__annotations__) == {field.name for field in fields(DataSettings)} - {
        "data",
        "roles",
        "keys",
    }


def test_a_keyword_that_the_model_lacks_is_refused_by_name():
    with pytest.raises(zoo.InputError, match=r"no setting 'drwas'\. Did you mean 'draws'"):
        zoo.fit("hiv-svar", drwas=10)
    for name in ("rho", "adjacency", "draws"):
        with pytest.raises(zoo.InputError, match=f"covid-richards has no setting '{name}'"):
            zoo.build("covid-richards", **{name: 10})


def test_a_new_option_needs_only_its_spec(monkeypatch):
    spec = MODELS["covid-richards"]
    monkeypatch.setitem(MODELS, "new", replace(spec, name="new", options=(*spec.options, Option("waves", 1, ""))))
    assert zoo.build("new", waves=2).options["waves"] == 2


def test_mypy_rejects_the_wrong_calls_and_no_others(tmp_path):
    """It reads only the modules of the signatures, which takes a second or two."""
    assert files("zoo").joinpath("py.typed").is_file()
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {Path(zoo.__file__).parents[1]}\nfollow_imports = skip\nno_site_packages = true\n"
        "[mypy-zoo,zoo.api.*,zoo.*.keywords,zoo.workflow.sampling.settings]\nfollow_imports = silent\n"
    )
    arguments = ["--config-file", tmp_path / "mypy.ini", "--cache-dir", tmp_path / "cache", tmp_path / "program.py"]
    out, _, _ = mypy.run([str(argument) for argument in arguments])
    wrong = {str(number) for number, line in enumerate(PROGRAM.splitlines(), start=1) if line.endswith("# wrong")}
    assert set(re.findall(r"program\.py:(\d+): error", out)) == wrong, out
