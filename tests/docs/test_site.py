"""The site builds with no broken link, and its reference has every public name."""

import subprocess
import sys

import yaml

import zoo
import zoo.distributions
import zoo.latent
import zoo.steps
from tests.helpers import ROOT
from zoo.models import MODELS, lookup


def test_the_site_builds_and_covers_the_public_names(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "reference.html").read_text(encoding="utf-8")
    modules = zoo, zoo.steps, zoo.distributions, zoo.latent
    names = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    assert [name for name in names if f'id="{name}"' not in page] == []  # one with no docstring is left out


def test_the_citation_has_this_version_and_every_models_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == zoo.__version__
    for name in MODELS:
        (paper,) = [paper for paper in citation["references"] if name in paper["notes"]]
        assert f"({paper['year']}). {paper['title']}." in lookup(name).citation
